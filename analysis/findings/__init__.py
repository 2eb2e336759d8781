"""Collects evidence and ranks findings."""
