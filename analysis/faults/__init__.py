"""Detectors of harm that a cache does."""
