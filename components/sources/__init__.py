"""Sources of packets: files and interfaces."""
