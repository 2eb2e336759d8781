"""Access-log entries to chains."""
