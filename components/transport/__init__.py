"""Reliable, encrypted messages over ZeroMQ."""
