"""Series, history and the state directory."""
