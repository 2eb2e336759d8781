"""DNS, ICP and HTCP."""
