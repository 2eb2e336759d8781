"""Groups capture files by the point where they were recorded."""
