"""Reads the logs that cannot be read twice: pipes, and any sockets that register here."""

import os
import selectors
import stat
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack

from ...events import InputError, Lines
from ..files.input_file import STANDARD_INPUT
from .file_reader import read_problem
from .line_buffer import LineBuffer, require_text

READ_BYTES = 2**16


def is_pipe(path: str) -> bool:
    try:
        return path == STANDARD_INPUT or stat.S_ISFIFO(os.stat(path).st_mode)
    except OSError:
        return False


class Streams:
    """Calls each registered file's reader when it has data. A reader passes its lines to `add`."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.selector = selectors.PollSelector()  # epoll refuses standard input if that is a file
        self.exits = ExitStack()
        self.lines: dict[tuple[str, str], list[str]] = defaultdict(list)  # by source and cache
        self.counts: Counter[tuple[str, str]] = Counter()
        self.size = 0
        self.is_behind = False

    @property
    def is_open(self) -> bool:
        return bool(self.selector.get_map())

    def register(self, descriptor: int, read: Callable[[], None]) -> None:
        self.selector.register(descriptor, selectors.EVENT_READ, read)

    def add(self, source: str, cache: str, lines: list[str], size: int) -> None:
        self.size += size
        self.counters["followed_bytes"] += size
        if lines:
            self.lines[source, cache] += lines

    def read(self, size: int, seconds: float) -> Iterator[Lines]:
        """Collects lines for `seconds`, and then while more are ready, up to about `size` bytes."""
        deadline, self.size, was_open = time.monotonic() + seconds, 0, self.is_open
        while self.size < size and self.is_open == was_open:
            ready = self.selector.select(max(0.0, deadline - time.monotonic()))
            if not ready:
                break
            for key, _ in ready:
                self.size += 1  # so that a flood of empty messages ends the loop too
                key.data()
        self.is_behind = self.size >= size
        collected, self.lines = self.lines, defaultdict(list)
        for (source, cache), lines in collected.items():
            yield Lines(source, self.counts[source, cache] + 1, lines, cache)
            self.counts[source, cache] += len(lines)

    def close(self) -> None:
        self.exits.close()
        self.selector.close()


class Pipe:
    """Standard input or another pipe. A named pipe outlasts its writers, and any other ends with them."""

    def __init__(self, path: str, streams: Streams) -> None:
        self.path = path
        self.streams = streams
        self.name = "standard input" if path == STANDARD_INPUT else path
        self.is_named = path != STANDARD_INPUT and os.path.exists(os.path.realpath(path))
        self.buffer = LineBuffer(streams.counters)
        self.is_checked = False
        self.descriptor = self._open()
        streams.exits.callback(lambda: os.close(self.descriptor))

    def _open(self) -> int:
        try:
            is_input = self.path == STANDARD_INPUT
            descriptor = os.dup(0) if is_input else os.open(self.path, os.O_RDONLY | os.O_NONBLOCK)
        except OSError as error:
            raise InputError(read_problem(self.name, error)) from None
        self.streams.register(descriptor, self._read)
        return descriptor

    def _read(self) -> None:
        try:
            data = os.read(self.descriptor, READ_BYTES)
        except BlockingIOError:
            return
        except OSError as error:
            raise InputError(read_problem(self.name, error)) from None
        if not self.is_checked:
            require_text(self.name, data)
            self.is_checked = True
        lines = self.buffer.feed(data) if data else self.buffer.flush()
        self.streams.add(self.name, os.path.basename(self.name), lines, len(data))
        if not data:
            self.streams.selector.unregister(self.descriptor)
            if self.is_named:  # opened again before it is closed, or the next writer could get SIGPIPE
                ended, self.descriptor = self.descriptor, self._open()
                os.close(ended)
