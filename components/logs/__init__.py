"""Reads access logs and stored traces."""
