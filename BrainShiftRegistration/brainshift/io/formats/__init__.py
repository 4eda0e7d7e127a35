"""Private: a reader for each family of image files. `io.scans` chooses among them."""
