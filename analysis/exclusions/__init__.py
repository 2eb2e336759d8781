"""Decides which sites to exclude from caching."""
