"""The lab's sites, how users connect to them, and what they request."""
