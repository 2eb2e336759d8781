"""The progress bar, on standard error. It is erased before any other output reaches the terminal."""

import io
import os
import stat
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

from ...analysis.common.formatting import size

FIRST_AFTER_SECONDS = 0.7  # a quicker run needs no bar
REDRAW_SECONDS = 0.1
CELLS = 20


class ProgressBar:
    def __init__(self) -> None:
        self.is_enabled = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self.is_showing = False
        self.due = time.monotonic() + FIRST_AFTER_SECONDS

    def show(self, progress: tuple[int, int] | None) -> None:
        if not (self.is_enabled and progress and progress[1] and time.monotonic() >= self.due):
            return
        self.due = time.monotonic() + REDRAW_SECONDS
        share = min(progress[0] / progress[1], 1.0)  # a file can grow as it is read
        cells = "#" * int(share * CELLS)
        self._draw(f"Reading [{cells:-<{CELLS}}] {share:.0%} of {size(progress[1])}")

    def erase(self) -> None:
        if self.is_showing:
            self._draw("")

    def disable(self) -> None:
        self.erase()
        self.is_enabled = False

    @contextmanager
    def until_output(self) -> Iterator[None]:
        """Disables the bar before the first byte of output, which even a pipe may bring to this terminal."""
        try:
            if self.is_enabled and _may_reach_terminal(sys.stdout.fileno()):
                raw = _HookedFile(sys.stdout.fileno(), self.disable)
                text = io.TextIOWrapper(io.BufferedWriter(raw), sys.stdout.encoding, line_buffering=True)
                with redirect_stdout(text):
                    yield
                text.flush()
            else:
                yield
        finally:
            self.disable()

    def _draw(self, text: str) -> None:
        self.is_showing = bool(text)
        print(f"\r{text}\x1b[K", end="", file=sys.stderr, flush=True)


class _HookedFile(io.FileIO):
    def __init__(self, descriptor: int, before_writing: Callable[[], None]) -> None:
        super().__init__(descriptor, "w", closefd=False)
        self.before_writing = before_writing

    def write(self, data: Any, /) -> int:
        self.before_writing()
        return super().write(data)


def _may_reach_terminal(descriptor: int) -> bool:
    mode = os.fstat(descriptor).st_mode
    return os.isatty(descriptor) or stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)
