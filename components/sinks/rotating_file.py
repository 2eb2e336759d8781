"""A file of lines that is rotated as logrotate would: FILE is the newest, then FILE.1, FILE.2 and so on."""

import os
import stat
from contextlib import suppress
from itertools import count

from ...events import InputError

MAX_DISORDER_SECONDS = 3600.0  # lines come a little out of order; further back, the clock has stepped
FILE_MODE = 0o640  # the lines say who requested what


class RotatingFile:
    """The file is opened for each write, so others may move or delete it. Only whole lines are left in it."""

    def __init__(self, path: str, max_bytes: int, period_seconds: float, keep: int) -> None:
        self.path = path
        self.max_bytes = max_bytes
        self.period_seconds = period_seconds
        self.keep = keep
        self.lines_written = 0
        self.latest = 0.0
        try:
            descriptor = self._open()
            status = os.fstat(descriptor)
            os.close(descriptor)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        if not stat.S_ISREG(status.st_mode) or os.path.islink(path):
            raise InputError(f"{path} is not a regular file, so it cannot be rotated")
        self.period = self._period_of(status.st_mtime)

    def append(self, lines: bytes, now: float) -> None:
        """Appends whole lines. After an `OSError`, `lines_written` counts those that were written."""
        if 0 < self.latest - now < MAX_DISORDER_SECONDS:
            now = self.latest
        self.latest = now
        while lines:
            descriptor = self._open()
            try:
                size = os.fstat(descriptor).st_size
                bytes_that_fit = lines.rfind(b"\n", 0, max(self.max_bytes - size, 0)) + 1
                if size and (not bytes_that_fit or self._period_of(now) != self.period):
                    self._rotate()
                    continue
                self.period = self._period_of(now)
                end = bytes_that_fit or lines.index(b"\n") + 1
                self._write(descriptor, size, lines[:end])
                lines = lines[end:]
            finally:
                os.close(descriptor)

    def _open(self) -> int:
        return os.open(self.path, os.O_RDWR | os.O_APPEND | os.O_CREAT | os.O_NONBLOCK, FILE_MODE)

    def _period_of(self, time: float) -> float:
        return time // self.period_seconds if self.period_seconds else 0.0

    def _write(self, descriptor: int, size: int, lines: bytes) -> None:
        if size and os.pread(descriptor, 1, size - 1) != b"\n":  # a crash truncated the last line
            size += os.write(descriptor, b"\n")
        done = 0
        try:
            while done < len(lines):
                done += os.write(descriptor, lines[done:])
        except OSError:
            with suppress(OSError):
                os.ftruncate(descriptor, size + lines.rfind(b"\n", 0, done) + 1)
            raise
        finally:
            self.lines_written += lines.count(b"\n", 0, done)

    def _rotate(self) -> None:
        free = next(number for number in count(1) if not os.path.lexists(self._name(number)))
        for number in reversed(range(free)):
            if number >= self.keep:
                os.unlink(self._name(number))
            else:
                os.replace(self._name(number), self._name(number + 1))

    def _name(self, number: int) -> str:
        return f"{self.path}.{number}" if number else self.path
