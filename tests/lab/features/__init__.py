"""Tests of single features against real caches and interfaces."""
