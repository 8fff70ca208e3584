"""One public selector a file."""
