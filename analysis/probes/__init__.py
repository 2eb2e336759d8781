"""Decides which hits to probe, when and by which route."""
