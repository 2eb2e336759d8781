"""Adds cells up into one row for each group of each dimension."""

from array import array
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import get_args

from ...events import Cell
from ...events.metrics import Dimension
from ..http.failures import OPEN, TIMEOUT, is_failed_fetch, is_failed_status
from ..metrics.totals import OTHERS

DIMENSIONS: tuple[Dimension, ...] = get_args(Dimension)
CLASSES = ("1xx", "2xx", "3xx", "4xx", "5xx")
# Stored rows name their columns, so more may be added.
COLUMNS = (
    *("requests", "timed", "wait", "compared_wait", "baseline_wait", "origin_bytes", "baseline_bytes"),
    *("origin_requests", "origin_timed", "origin_wait"),
    *("hits", "counted", "unknown", "failures", "open_requests", "failed_connections"),
    *("origin_failures", "origin_refused", "origin_timeouts", "origin_open"),
    *(f"status_{name}" for name in CLASSES),
    *(f"origin_{name}" for name in CLASSES),
)
WIDTH = len(COLUMNS)
HITS, COUNTED, UNKNOWN, FAILURES, OPEN_REQUESTS, FAILED_CONNECTIONS = range(10, 16)
ORIGIN_FAILURES, ORIGIN_REFUSED, ORIGIN_TIMEOUTS, ORIGIN_OPEN = range(16, 20)
STATUS, ORIGIN_STATUS = 20, 25
ALL = "all"

Sums = dict[str, float]  # by column
NO_SUMS: Sums = dict.fromkeys(COLUMNS, 0.0)
Stored = dict[str, dict[str, list[int]]]  # by dimension and name


class Row:
    def __init__(self) -> None:
        self.values = array("d", bytes(8 * WIDTH))

    def add(self, other: "Row") -> None:
        for column in range(WIDTH):
            self.values[column] += other.values[column]

    def sums(self) -> Sums:
        return dict(zip(COLUMNS, self.values, strict=True))

    def read(self, cell: Cell) -> None:
        for column in range(HITS, WIDTH):
            self.values[column] = 0.0
        requests, fetches, status, outcome = cell.requests, cell.fetches, cell.status, cell.outcome
        self.values[0], self.values[1], self.values[2] = requests, cell.timed, cell.wait
        self.values[3], self.values[4] = cell.compared_wait, cell.baseline_wait
        self.values[5], self.values[6] = cell.origin_bytes, cell.baseline_bytes
        self.values[7], self.values[8], self.values[9] = fetches, cell.fetches_timed, cell.fetch_wait
        if outcome is None:  # a connection, which brought no request
            self.values[0], self.values[FAILED_CONNECTIONS] = 0.0, requests
        elif is_failed_status(status):
            self.values[FAILURES] = self.values[COUNTED] = requests
        elif status == OPEN:
            self.values[OPEN_REQUESTS] = self.values[COUNTED] = requests
        elif outcome == "hit" or outcome == "peer_hit":
            self.values[HITS] = self.values[COUNTED] = requests
        elif outcome == "miss" or outcome == "revalidated":
            self.values[COUNTED] = requests
        elif outcome == "unknown":
            self.values[UNKNOWN] = requests
        self._count_class(STATUS, status, requests)
        status = cell.origin_status
        if status is not None:
            self._count_class(ORIGIN_STATUS, status, fetches)
            if is_failed_fetch(status):
                self.values[ORIGIN_FAILURES] = fetches
                self.values[ORIGIN_REFUSED] = fetches * (status == "refused")
                self.values[ORIGIN_TIMEOUTS] = fetches * (status == TIMEOUT or status == "connect_timeout")
            elif status == OPEN:
                self.values[ORIGIN_OPEN] = fetches

    def _count_class(self, first: int, status: str | None, count: float) -> None:
        if status is not None and len(status) == 3:
            digit = status[0]
            if "1" <= digit <= "5":
                self.values[first + ord(digit) - ord("1")] = count


class GroupTable:
    """Past twice `max_groups` in a dimension, all but the costliest are joined as (others)."""

    def __init__(self, counters: Counter[str], max_groups: int) -> None:
        self.counters = counters
        self.max_groups = max_groups
        self.total = Row()
        self.tables: list[dict[str, Row]] = [{} for _ in DIMENSIONS]
        self.row = Row()  # of the cell that is being added

    def add(self, cells: Iterable[Cell]) -> None:
        for cell in cells:
            self.row.read(cell)
            self.total.add(self.row)
            self._add(0, cell.cache)
            self._add(1, cell.site)
            self._add(2, cell.prefix)
            self._add(3, cell.content_type)
            self._add(4, cell.status)
            self._add(5, cell.reason)
            self._add(6, cell.origin)
            self._add(7, cell.client)
            self._add(8, cell.user_agent)

    def add_stored(self, columns: Sequence[str], stored: Mapping[str, Mapping[str, Sequence[int]]]) -> None:
        places = [(COLUMNS.index(title), at) for at, title in enumerate(columns) if title in COLUMNS]
        for by, rows in stored.items():
            for name, values in rows.items():
                self.row = Row()
                for column, place in places:
                    self.row.values[column] = values[place]
                if by == ALL:
                    self.total.add(self.row)
                elif by in DIMENSIONS:
                    self._add(DIMENSIONS.index(by), name)

    def copy(self) -> "GroupTable":
        clone = GroupTable(self.counters, self.max_groups)
        clone.total.add(self.total)
        for table, copied in zip(self.tables, clone.tables, strict=True):
            for name, row in table.items():
                copied.setdefault(name, Row()).add(row)
        return clone

    def stored(self, limit: int) -> Stored:
        found = {ALL: {"": [int(value) for value in self.total.values]}}
        for by, table in zip(DIMENSIONS, self.tables, strict=True):
            rows = self._costliest(table, limit)
            found[by] = {name: [int(value) for value in row.sums().values()] for name, row in rows.items()}
        return found

    def ranked(self, by: str, limit: int) -> dict[str, Sums]:
        """The costliest groups in order, and then (others)."""
        if by == ALL:
            return {"": self.total.sums()}
        rows = self._costliest(self.tables[DIMENSIONS.index(by)], limit)
        return {name: row.sums() for name, row in rows.items()}

    def _add(self, dimension: int, name: str | None) -> None:
        if name is None:
            return
        table = self.tables[dimension]
        row = table.get(name)
        if row is None:
            if len(table) >= 2 * self.max_groups:
                self.counters["evicted.group"] += len(table) - self.max_groups
                table = self.tables[dimension] = self._costliest(table)
            row = table.setdefault(name, Row())
        row.add(self.row)

    def _costliest(self, table: dict[str, Row], limit: int | None = None) -> dict[str, Row]:
        total = self.total.sums()
        ranked = sorted([(-cost(row.sums(), total), name) for name, row in table.items() if name != OTHERS])
        kept = {name: table[name] for _, name in ranked[: self.max_groups if limit is None else limit]}
        if len(kept) < len(table):
            others = Row()
            for name, row in table.items():
                if name not in kept:
                    others.add(row)
            kept[OTHERS] = others
        return kept


def cost(part: Mapping[str, float], total: Mapping[str, float]) -> float:
    """Its shares of origin bytes and of waiting. Failures count too, as they are cheap in both."""
    shares = [part[name] / max(1.0, total[name]) for name in ("origin_bytes", "wait", "requests")]
    failures = max(part["failures"], part["origin_failures"]) / max(1.0, total["requests"])
    return shares[0] + shares[1] + failures + shares[2] / 1000
