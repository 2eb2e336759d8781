"""Frames to TCP segments and UDP datagrams."""
