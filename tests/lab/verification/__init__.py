"""The ground truth of a run, and the checks of cachetap's output against it."""
