"""The traffic by path prefix, content type, status, reason, origin, client and user agent."""
