"""The interface and registry of findings, and the code that runs detectors and ranks their results."""
