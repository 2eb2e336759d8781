"""Finds changes for the worse against each site's own recent past, and says what accounts for them."""
