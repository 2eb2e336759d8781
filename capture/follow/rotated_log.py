"""Follows one log: the file that is being written, and the files that rotation makes of it.

There is a cursor for each file that has been read. A scan pairs the files that exist now with those cursors,
by content. A file with a cursor is read from there on, and any other from its start, unless it is a copy of
another. That one rule covers renaming, copytruncate and compression, whether they happen now or happened
while nothing was running.
"""

import os
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress

from ...events import InputError
from .file_reader import HEAD_BYTES, Cursor, FileChanged, FileReader, FoundFile, read_problem
from .line_buffer import require_text

MAX_FILES = 1000  # of one log; the newest count
MAX_MISSING = (
    16  # cursors kept after their files are gone, since a scan can miss a file that is being renamed
)

Block = tuple[int, list[str]]  # lines, after the number of the first


class RotatedLog:
    """`path` is the log's name with no rotation suffix. No file need have that name."""

    def __init__(
        self, path: str, cursors: list[Cursor], counters: Counter[str], notice: Callable[[str], None]
    ) -> None:
        self.path = path
        self.cursors = cursors  # the oldest first
        self.counters = counters
        self.notice = notice
        self.newest = cursors[-1] if cursors else None
        self.files: dict[str, FoundFile] = {}
        self.readers: dict[Cursor, FileReader] = {}  # the oldest first
        self.headers: dict[Cursor, list[str]] = {}  # yet to be sent
        self.problems: list[str] = []
        self.needs_scan = False

    @property
    def backlog(self) -> int:
        return sum(reader.backlog for reader in self.readers.values())

    def scan(self, paths: Collection[str], skipped: Collection[str] = ()) -> None:
        """`paths` are the log's files. What those in `skipped` hold so far is not to be read."""
        self.needs_scan, self.problems = False, []
        files = self._find(paths)
        for cursor, reader in list(self.readers.items()):
            if not reader.holds(reader.head, reader.position):
                self._close(cursor)
        paired = self._pair(files)
        heads = [file.head for file in paired] + [each.current_head() for each in self.readers.values()]
        for file in sorted(files, key=lambda file: (file.path != self.path, file.is_compressed)):
            if file not in paired and (file.path == self.path or _is_original(file, heads)):
                with suppress(OSError):
                    paired[file] = file.cursor_at_end() if file.path in skipped else Cursor()
                    heads.append(file.head)
        present = {paired[file]: file for file in files if file in paired}
        moved = [cursor for cursor in self.readers if cursor not in present]
        missing = [each for each in self.cursors if each.offset and each not in present and each not in moved]
        if self.newest in missing:
            self.notice(
                f"{self.path} was truncated or removed, and no rotated copy is beside it. "
                "If it had lines that were not read yet, they are not counted."
            )
        self.cursors = [*missing[-MAX_MISSING:], *moved, *present]
        self.newest = next(reversed(present), None)
        for cursor, file in present.items():
            self._open_if_unread(cursor, file)
        self.readers = {cursor: self.readers[cursor] for cursor in self.cursors if cursor in self.readers}

    def read(self, size: int) -> Iterator[Block]:
        """Reads about `size` bytes, from the oldest file that has any left."""
        for cursor, reader in list(self.readers.items()):
            if header := self.headers.pop(cursor, None):
                yield 1, header
            first = cursor.lines + 1
            try:
                lines = reader.read(size)
            except (FileChanged, OSError):
                self._close(cursor)
                self.needs_scan = True
                return
            has_more = reader.backlog > 0
            if not has_more and reader.is_idle and (cursor is not self.newest or cursor.is_complete):
                lines += reader.read_last_line()
                self._close(cursor)
            if lines:
                yield first, lines
            if has_more:
                return

    def close(self) -> None:
        for cursor in list(self.readers):
            self._close(cursor)

    def _close(self, cursor: Cursor) -> None:
        reader = self.readers.pop(cursor)
        reader.close()
        self.headers.pop(cursor, None)
        if reader.file.is_damaged:
            self.counters["skipped.end_of_damaged_log"] += 1
            self.notice(f"{reader.file.path} is damaged, and was read only up to there.")

    def _find(self, paths: Collection[str]) -> list[FoundFile]:
        """Returns the files, the oldest first. The current one is read last, so no copy of it is longer."""
        known, self.files = self.files, {}
        for path in sorted(paths, key=lambda path: path == self.path):
            try:
                file = known.get(path)
                if file is None or not file.is_unchanged(os.stat(path)):
                    file = FoundFile(path)
                    require_text(path, file.head)
                self.files[path] = file
            except FileNotFoundError:  # it was rotated just now
                continue
            except (OSError, InputError) as error:
                text = read_problem(path, error) if isinstance(error, OSError) else str(error)
                if path == self.path or len(paths) == 1:
                    self.problems.append(text)
                else:
                    self.notice(f"{text}.")
        files = sorted(
            self.files.values(), key=lambda each: (each.path == self.path, each.status.st_mtime_ns)
        )
        if len(files) > MAX_FILES:
            self.notice(f"{self.path} has more than {MAX_FILES:,} rotated files. The oldest are ignored.")
        return files[-MAX_FILES:]

    def _pair(self, files: list[FoundFile]) -> dict[FoundFile, Cursor]:
        """The inode decides first, because a copy has the same content, and so may a very repetitive log."""
        paired: dict[FoundFile, Cursor] = {}
        by_inode = {file.status.st_ino: file for file in files}
        for cursor, reader in self.readers.items():
            if (file := by_inode.get(reader.file.status.st_ino)) is not None:
                paired[file] = cursor
        unpaired = []
        for cursor in (each for each in reversed(self.cursors) if each.offset and each not in self.readers):
            file = by_inode.get(cursor.inode)
            if file and file not in paired and cursor.matches(file.head) and _is_long_enough(file, cursor):
                paired[file] = cursor
            else:
                unpaired.append(cursor)
        for cursor in unpaired:
            for file in sorted(files, key=lambda file: (file.path == self.path, file.is_compressed)):
                # A copy may be shorter than what was read: the log grows between the copy and the truncation.
                is_possible = file.path != self.path or _is_long_enough(file, cursor)
                if file not in paired and is_possible and cursor.matches(file.head):
                    paired[file] = cursor
                    break
        return paired

    def _open_if_unread(self, cursor: Cursor, file: FoundFile) -> None:
        cursor.inode = file.status.st_ino
        if cursor in self.readers or cursor.is_complete:
            return
        if file.is_compressed or file.status.st_size > cursor.offset or file.path == self.path:
            try:
                reader = self.readers[cursor] = FileReader(file, cursor, self.counters)
                self.headers[cursor] = reader.header()
            except (FileChanged, FileNotFoundError):
                self.needs_scan = True
            except OSError as error:
                self.problems.append(read_problem(file.path, error))


def _is_long_enough(file: FoundFile, cursor: Cursor) -> bool:
    return file.is_compressed or file.status.st_size >= cursor.offset


def _is_original(file: FoundFile, heads: list[bytes]) -> bool:
    """False for a copy of another file, which may be half written."""
    has_line = b"\n" in file.head or len(file.head) == HEAD_BYTES
    return has_line and not any(head.startswith(file.head) for head in heads)
