"""Counters, and the metrics computed from them."""
