"""Replays origin fetches as they would go after a change, and records the evidence for and against it.

A change turns some fetches into hits and leaves the hits as they are, so only the fetches are replayed.
"""
