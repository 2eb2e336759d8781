"""Stages that run the parsers and the analyses."""
