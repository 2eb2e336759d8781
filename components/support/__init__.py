"""I/O helpers that several components share."""
