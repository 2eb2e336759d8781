"""Tells a user who runs interpreted on large input how to get the compiled modules."""

import os
import time
from collections.abc import Callable

from ...capture import is_compiled

LARGE_BYTES = 20 * 10**6  # about a second's work, interpreted
LARGE_CPU_SECONDS = 3.0  # for input whose size says little: live traffic, senders, pipes, compressed files


class CompileHint:
    def __init__(self, notice: Callable[[str], None]) -> None:
        self.notice = notice
        self.is_pending = not is_compiled()
        self.started = time.process_time()

    def show_if_due(self, progress: tuple[int, int] | None) -> None:
        """`progress` is the bytes read and the bytes in all."""
        if not self.is_pending:
            return
        size = progress[1] if progress else 0
        if size < LARGE_BYTES and time.process_time() - self.started < LARGE_CPU_SECONDS:
            return
        self.is_pending = False
        if os.environ.get("CACHETAP_INTERPRETED") == "1":
            fix = "unset CACHETAP_INTERPRETED"
        else:
            fix = "with a C compiler and Python's headers, run `make compile` or `pip install .` in the clone"
        self.notice(f"Running interpreted. The compiled modules are several times faster: {fix}.")
