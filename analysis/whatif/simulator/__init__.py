"""A simulated HTTP cache and its eviction policies."""
