"""What the product says of itself."""

VERSION = "0.1.0"
DISCLAIMER = "Research software, not a medical device."
