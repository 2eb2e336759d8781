"""Sends probes to origins, and recognises them in the traffic."""
