"""Reconciles what several sensors observed."""
