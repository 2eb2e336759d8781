"""Turns the evidence of the replays into findings: the changes that are safe and worthwhile."""
