"""Loads plug-ins, and isolates them from compiled code. It is here because every layer has plug-ins."""
