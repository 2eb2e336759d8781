"""Starts and stops the lab: its network namespaces, its tap and a live monitor."""
