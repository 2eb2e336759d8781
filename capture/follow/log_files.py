"""Follows all the log files that the user's paths and patterns name."""

import glob
import os
import re
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache

import msgspec

from ...events import Lines
from .file_reader import Cursor, read_problem
from .rotated_log import RotatedLog

MAX_LOGS = 500  # each keeps a file open, and a process may usually have 1,024
SCAN_SECONDS = 1.0
MIN_READ_BYTES = 2**14

# A date anywhere, or a number at the end. Another number, as in access-8080.log, is part of the log's name.
_ROTATION = re.compile(
    r"[._-]\d{4}-?\d\d-?\d\d(?:[T._:-]?\d)*(?=\.|$)|(?:\.\d{1,3}|\.old)?(?:\.(?:gz|bz2|xz|zstd?))?$"
)

Positions = dict[bytes, list[Cursor]]  # by the log's path, which need not be valid text


def without_rotation(path: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, _ROTATION.sub("", name) or name)


class LogFiles:
    """`saved` is an earlier `position()`. A log that is not in it starts with the files that are named."""

    def __init__(
        self,
        patterns: Sequence[str],
        saved: Positions,
        counters: Counter[str],
        notice: Callable[[str], None],
    ) -> None:
        self.patterns = patterns
        self.positions = saved
        self.counters = counters
        self.notice = notice
        self.logs: dict[str, RotatedLog] = {}
        self.caches: dict[str, str] = {}  # the name of each log's cache
        self.ended: list[Lines] = []
        self.absent: list[str] = []  # patterns that match nothing
        self.problems: list[str] = []
        self.scanned_at = 0.0
        self.is_behind = False  # the last read left some of what had been written before it

    @property
    def backlog(self) -> int:
        return sum(log.backlog for log in self.logs.values())

    def position(self) -> bytes:
        return msgspec.msgpack.encode(self.positions)

    def scan(self, from_end: bool = False) -> None:
        self.scanned_at, self.problems = time.monotonic(), []
        named = self._named()
        rotated = cache(_files_by_log)
        names: dict[str, str] = {}
        for path in dict.fromkeys([*self.logs, *named]):
            files = set(named.get(path, ()))
            if path not in named or path in named[path]:
                files.update(rotated(os.path.dirname(path))[path])
            key, skipped = os.fsencode(path), set()
            if path not in self.logs:
                if len(self.logs) >= MAX_LOGS:
                    self.problems.append(f"more than {MAX_LOGS} logs match, and the rest are not read")
                    break
                if key not in self.positions:
                    skipped = files if from_end else files - named[path].keys()
                self.logs[path] = RotatedLog(path, self.positions.get(key, []), self.counters, self.notice)
                names = names or _cache_names(named)
                self.caches[path] = names[path]
            log = self.logs[path]
            log.scan(files, skipped)
            self.problems += log.problems
            self.positions[key] = log.cursors
            if not (path in named or log.files or log.readers):
                del self.logs[path]
                self.ended.append(Lines(path, 1, [], self.caches.pop(path), is_last=True))
        for key in [key for key in self.positions if os.fsdecode(key) not in self.logs][:-MAX_LOGS]:
            del self.positions[key]

    def read(self, size: int) -> Iterator[Lines]:
        """Reads about `size` bytes. Each log's share follows its backlog, which keeps their times close."""
        is_due = time.monotonic() - self.scanned_at >= SCAN_SECONDS
        if is_due or any(log.needs_scan for log in self.logs.values()):
            self.scan()
        while self.ended:
            yield self.ended.pop()
        backlogs = {path: log.backlog for path, log in self.logs.items()}
        total, self.is_behind = max(1, sum(backlogs.values())), False
        for path, log in self.logs.items():
            share = max(MIN_READ_BYTES, size * backlogs[path] // total)
            for first, lines in log.read(share):
                yield Lines(path, first, lines, self.caches[path])
            self.is_behind |= backlogs[path] > MIN_READ_BYTES and log.backlog > MIN_READ_BYTES

    def close(self) -> None:
        for log in self.logs.values():
            log.close()

    def _named(self) -> dict[str, dict[str, str]]:
        """For each log, the real path of each file that is named, with the name that it was given."""
        named: dict[str, dict[str, str]] = defaultdict(dict)
        self.absent = []
        for pattern in self.patterns:
            is_literal = os.path.lexists(pattern) or not glob.has_magic(pattern)
            paths = [pattern] if is_literal else list(filter(os.path.isfile, sorted(glob.glob(pattern))))
            for path in paths:
                try:
                    if os.stat(path) and not os.path.isfile(path):
                        self.problems.append(f"{path} is not a file. For a folder, give '{path}/*.log'")
                        continue
                except FileNotFoundError:
                    self.absent.append(pattern)
                except OSError as error:
                    self.problems.append(read_problem(path, error))
                    continue
                real = os.path.realpath(path)  # rotation happens beside a link's target
                named[without_rotation(real)].setdefault(real, path)
            if not paths:
                self.absent.append(pattern)
                folder = os.path.dirname(pattern) or "."
                if os.path.isdir(folder) and not os.access(folder, os.R_OK):
                    self.problems.append(read_problem(folder, PermissionError(0, "Permission denied")))
        return dict(named)


def _files_by_log(folder: str) -> dict[str, list[str]]:
    found = defaultdict(list)
    with suppress(OSError), os.scandir(folder) as entries:
        for entry in entries:
            if entry.is_file():
                found[without_rotation(entry.path)].append(entry.path)
    return found


def _cache_names(named: dict[str, dict[str, str]]) -> dict[str, str]:
    """Each log's file name, with its folder if another log has the same."""
    given = {log: without_rotation(next(iter(files.values()))) for log, files in named.items()}
    uses = Counter(map(os.path.basename, given.values()))
    return {log: name if uses[name := os.path.basename(path)] == 1 else path for log, path in given.items()}
