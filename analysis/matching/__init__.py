"""Joins client requests with upstream fetches, and gives each its outcome."""
