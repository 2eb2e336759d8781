"""The `size` study, which compares cache sizes and replacement policies."""
