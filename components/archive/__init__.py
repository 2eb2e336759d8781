"""Keeps each period's totals, evidence, groups and incidents, and reports on any range of them."""
