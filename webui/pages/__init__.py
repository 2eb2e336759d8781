"""Renders the HTML pages."""
