"""Compares two reports, and separates a real change from a different mix of traffic."""
