"""The SQLite file of stored periods.

Rows add up. When an hour or a day has passed, its rows are summed into one row of the next tier, and marked
with that row's id. So a long range reads few rows, and finer rows can be deleted first.
"""

import math
import sqlite3
import threading
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

import msgspec

from ...analysis.series.stored_period import PeriodSums, StoredPeriod
from ...events import Incident, InputError, Tally

FORMAT_VERSION = 1
FILE_NAME = "periods.sqlite"
HOUR, DAY = 3600, 86_400
KEPT_SECONDS = (8 * DAY, 70 * DAY, 740 * DAY)  # of periods, hours and days
MAX_INCIDENTS = 10_000
SCHEMA = f"""
    PRAGMA auto_vacuum=FULL;
    CREATE TABLE IF NOT EXISTS periods (
        id INTEGER PRIMARY KEY AUTOINCREMENT, tier INTEGER, start REAL, end REAL, summed_in INTEGER,
        tally BLOB, data BLOB
    );
    CREATE INDEX IF NOT EXISTS by_time ON periods (tier, start, end, summed_in);
    CREATE TABLE IF NOT EXISTS incidents (id TEXT PRIMARY KEY, start REAL, end REAL, data BLOB);
    PRAGMA user_version={FORMAT_VERSION}
"""

Value = TypeVar("Value")
_memory_lock = threading.Lock()  # connections to a database in memory fail instead of waiting for each other


class ArchiveError(InputError):
    pass


class DamagedArchive(ArchiveError):
    pass


def file_uri(path: Path) -> str:
    return path.absolute().as_uri()


@contextmanager
def connected(uri: str, is_writer: bool = False) -> Iterator["Database"]:
    """One transaction."""
    is_in_memory = "mode=memory" in uri
    try:
        with (
            _memory_lock if is_in_memory else threading.Lock(),
            closing(
                sqlite3.connect(uri if is_in_memory or is_writer else f"{uri}?mode=ro", uri=True, timeout=30)
            ) as connection,
            connection,
        ):
            version = connection.execute("PRAGMA user_version").fetchone()[0]
            if version == 0 and is_writer:
                connection.executescript(SCHEMA)
            elif version != FORMAT_VERSION:
                raise ArchiveError(f"it has version {version}; this release reads {FORMAT_VERSION}")
            connection.execute("BEGIN")
            yield Database(connection)
    except (sqlite3.Error, zlib.error, msgspec.DecodeError) as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        is_damaged = code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        raise (DamagedArchive if is_damaged else ArchiveError)(str(error)) from None


def decoded(data: bytes, kind: type[Value]) -> Value:
    try:
        return msgspec.json.decode(zlib.decompress(data), type=kind)
    except (zlib.error, msgspec.DecodeError, TypeError) as error:
        raise DamagedArchive(f"a record is damaged ({error})") from None


def _encoded(value: object) -> bytes:
    """A day's sums can exceed MessagePack's 64 bits. Compression adds the checksum that SQLite lacks."""
    return zlib.compress(msgspec.json.encode(value), 3)


class Database:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self.execute = connection.execute

    def put_period(self, row: int | None, tier: int, start: float, end: float, period: StoredPeriod) -> int:
        """Replaces that row, or adds one. Returns its id."""
        tally = _encoded(Tally.sum(each.tally for each in period.measures))
        values = row, tier, start, end, tally, _encoded(period)
        return self.execute("REPLACE INTO periods VALUES (?, ?, ?, ?, NULL, ?, ?)", values).lastrowid or 0

    def put_incidents(self, incidents: Iterable[Incident]) -> None:
        for each in incidents:
            values = each.id, each.start, each.ts if each.end is None else each.end, _encoded(each)
            self.execute("REPLACE INTO incidents VALUES (?, ?, ?, ?)", values)

    def sum_up(self, now: float) -> None:
        """Sums the hours and days that had ended by `now`."""
        for tier, seconds in ((1, HOUR), (2, DAY)):
            unsummed = "FROM periods WHERE tier = ? AND summed_in IS NULL AND start >= ? AND start < ?"
            until = now // seconds * seconds
            while (
                first := self.execute(
                    f"SELECT min(start) {unsummed}", (tier - 1, -math.inf, until)
                ).fetchone()[0]
            ) is not None:
                start = first // seconds * seconds
                slot, sums, end = (tier - 1, start, start + seconds), PeriodSums(first), first
                for row_end, data in self.execute(f"SELECT end, data {unsummed}", slot):
                    with suppress(DamagedArchive):  # a report that needs the row says so; storing must go on
                        sums.add([decoded(data, StoredPeriod)])
                    end = max(end, row_end)
                row = self.put_period(None, tier, first, end, sums.stored())
                self.execute(
                    f"UPDATE periods SET summed_in = ? WHERE id IN (SELECT id {unsummed})", (row, *slot)
                )

    def prune(self, now: float, max_bytes: int) -> None:
        """Deletes what is too old, and then the oldest rows of the finest tier until the rest fits."""
        for tier, seconds in enumerate(KEPT_SECONDS):
            is_summed = "(summed_in IS NOT NULL OR tier = 2)"
            self.execute(
                f"DELETE FROM periods WHERE tier = ? AND start < ? AND {is_summed}",
                (tier, (now - seconds) // DAY * DAY),
            )
        latest = f"SELECT id FROM incidents WHERE end > ? ORDER BY start DESC LIMIT {MAX_INCIDENTS}"
        self.execute(f"DELETE FROM incidents WHERE id NOT IN ({latest})", (now - KEPT_SECONDS[-1],))
        while self._size() > max_bytes:
            order = "summed_in IS NULL, summed_in IS NOT NULL AND tier, start"
            oldest = f"SELECT id, summed_in FROM periods ORDER BY {order} LIMIT 1"
            if (found := self.execute(oldest).fetchone()) is None:
                return
            self.execute("DELETE FROM periods WHERE id = ? OR summed_in = ?", found)

    def span(self) -> tuple[float, float] | None:
        first, last = self.execute("SELECT min(start), max(end) FROM periods").fetchone()
        return None if first is None else (first, last)

    def rows(
        self, since: float, until: float, max_seconds: float = math.inf
    ) -> list[tuple[int, float, float]]:
        """The id, start and end of the fewest rows that cover the range, with each request in one of them.

        A row that reaches outside it, or is longer than `max_seconds`, is used if it has no finer ones.
        """
        overlapping = (
            "SELECT id, start, end, summed_in FROM periods "
            "WHERE tier = ? AND start >= ? AND start < ? AND end > ?"
        )
        chosen, covered = [], set()
        for tier in (2, 1, 0):
            for row, start, end, summed_in in self.execute(
                overlapping, (tier, since - DAY, until, since)
            ).fetchall():
                if summed_in in covered:
                    covered.add(row)
                elif (
                    tier == 0
                    or (since <= start and end <= until and end - start <= max_seconds)
                    or not self._has_parts(row, tier, start)
                ):
                    covered.add(row)
                    chosen.append((row, start, end))
        return sorted(chosen, key=lambda each: each[1])

    def column(self, name: str, rows: Iterable[tuple[int, float, float]]) -> list[bytes]:
        return [
            self.execute(f"SELECT {name} FROM periods WHERE id = ?", (row,)).fetchone()[0]
            for row, _, _ in rows
        ]

    def incidents(self, since: float, until: float, limit: int) -> list[Incident]:
        """The latest that overlap the range, in order of time."""
        query = "SELECT data FROM incidents WHERE start < ? AND end > ? ORDER BY start DESC LIMIT ?"
        return [decoded(data, Incident) for (data,) in self.execute(query, (until, since, limit))][::-1]

    def _has_parts(self, row: int, tier: int, start: float) -> bool:
        query = "SELECT 1 FROM periods WHERE tier = ? AND start = ? AND summed_in = ?"
        return self.execute(query, (tier - 1, start, row)).fetchone() is not None

    def _size(self) -> int:
        pages, free, size = (
            self.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("page_count", "freelist_count", "page_size")
        )
        return int((pages - free) * size)
