"""Decodes frames into TCP segments and UDP datagrams."""
