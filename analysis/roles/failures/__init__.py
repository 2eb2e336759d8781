"""What failed connections and long waits show about caches, and whom they affect."""
