"""Runs stacks."""
