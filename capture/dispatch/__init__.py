"""Detects each connection's protocol and selects its parser."""
