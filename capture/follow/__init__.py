"""Reads logs while they are written: files through rotation, pipes and syslog."""
