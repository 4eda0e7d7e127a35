"""Private: files in and out. RAS exists only here and in `scene`."""
