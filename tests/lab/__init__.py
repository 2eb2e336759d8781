"""Real caches, an origin and users in network namespaces. See docs/how-to/develop.md."""
