"""Follows logs, and saves each position together with what the lines before it produced."""
