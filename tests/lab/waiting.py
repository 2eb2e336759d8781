"""Polling with a deadline, for the lab and for other tests."""

import time

from .errors import LabError


def wait_until(condition, what, timeout_s=30):
    """Poll until `condition()` returns a true value, and return that value."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout_s} s for {what}")
        time.sleep(0.05)
    return result
