"""Metrics over time: periods, windows and history."""
