"""Joins client requests with upstream fetches, and classifies their outcomes. Start at `matcher`."""
