"""Alarms and their notifications."""
