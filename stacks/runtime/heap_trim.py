"""Returns the free pages of the C heap to the system.

Evicted table entries leave free blocks there, which glibc keeps, so a monitor would seem to leak.
"""

import time

TRIM_SECONDS = 30.0  # a trim takes a few milliseconds


class HeapTrimmer:
    """Does nothing where the C library cannot trim."""

    def __init__(self) -> None:
        try:
            import ctypes

            self.trim = ctypes.CDLL(None).malloc_trim
        except (ImportError, AttributeError, OSError, TypeError):
            self.due = float("inf")
        else:
            self.trim.argtypes = [ctypes.c_size_t]
            self.due = time.monotonic() + TRIM_SECONDS

    def trim_if_due(self) -> None:
        if time.monotonic() >= self.due:
            self.trim(0)
            self.due = time.monotonic() + TRIM_SECONDS
