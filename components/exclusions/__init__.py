"""Maintains and publishes the list of sites not to cache."""
