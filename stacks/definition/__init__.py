"""Reads, edits and validates stack files."""
