"""Sends events between stacks, and merges what senders send."""
