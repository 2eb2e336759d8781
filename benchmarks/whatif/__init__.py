"""Benchmarks of the what-if studies."""
