"""Proves the advice: misconfigure a real cache, paste what `advise` prints, and `compare` two recordings."""
