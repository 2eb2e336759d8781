"""Replays origin fetches as they would go after a change, and advises the changes that are safe and pay.

A change turns some fetches into hits and leaves the hits as they are, so only the fetches are replayed.
"""
