"""Private: joint registration and resection estimation (Chitphakdithai and Duncan, 2010)."""
