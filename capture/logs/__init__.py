"""Access-log parsers."""
