"""Private: the figures and the HTML page."""
