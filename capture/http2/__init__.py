"""The HTTP/2 parser."""
