"""The meaning of HTTP headers for caching."""
