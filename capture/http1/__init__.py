"""The HTTP/1 parser."""
