"""Access-log and CSV parsers."""
