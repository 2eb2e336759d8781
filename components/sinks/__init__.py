"""Writes events as JSON Lines or CSV."""
