"""Infers which servers are caches, and each transaction's role. Start at `classifier`."""
