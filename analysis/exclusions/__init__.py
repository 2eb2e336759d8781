"""Decides which sites are not worth caching."""
