"""Opens capture files and logs, and reads them in blocks."""
