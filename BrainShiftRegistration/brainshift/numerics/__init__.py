"""Private: the numerical steps that methods share."""
