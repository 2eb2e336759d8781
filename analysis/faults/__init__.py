"""The built-in findings about harm that a cache or a peer does. Each module has one detector."""
