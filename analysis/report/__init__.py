"""The report's data and text."""
