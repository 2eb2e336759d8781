"""One arrangement of a log's columns, which learns their meaning from the first rows."""

import math
from collections.abc import Callable, Iterable

from ....events import LogEntry
from .binding import Binding, Column, Overrides
from .entries import EntryBuilder, Row, has_value

SAMPLE_ROWS = 200
MAX_PAUSE_ROWS = 20_000


class FieldLayout:
    """`columns` holds each one's label and name, and may grow. `name_columns` may name those with none."""

    def __init__(
        self,
        columns: list[tuple[str, str]],
        overrides: Overrides,
        name_columns: Callable[[list[Column]], None] = lambda columns: None,
    ) -> None:
        self.columns = columns
        self.overrides = overrides
        self.name_columns = name_columns
        self.sample: list[Row] = []
        self.bound_columns = 0
        self.rows_until_binding = self.pause = 0.0
        self.blank: list[int] = []  # the columns that have no value in the sample
        self.binding: Binding | None = None
        self.builder: EntryBuilder | None = None  # None while a required field is missing

    def entries(self, split: Callable[[], Iterable[Row | None]], first_number: int) -> list[LogEntry | None]:
        """`split` makes the rows. It is called again if they show that the columns must be bound anew."""
        entries = self.known_entries(split(), first_number)
        if entries is None:
            rows = list(split())
            if present := list(filter(None, rows)):
                self._learn(present)
            if self.builder is not None:
                entries = self.builder.entries(rows, first_number, [])
            return entries or [None] * len(rows)
        return entries

    def known_entries(self, rows: Iterable[Row | None], first_number: int) -> list[LogEntry | None] | None:
        """None if the columns may have to be bound anew. No row need be kept."""
        if self.builder is None or self.rows_until_binding <= 0 or self.bound_columns < len(self.columns):
            return None
        entries = self.builder.entries(rows, first_number, self.blank)
        self.rows_until_binding -= len(entries or ())
        return entries

    def _learn(self, rows: list[Row]) -> None:
        self.blank += range(self.bound_columns, len(self.columns))
        self.bound_columns = len(self.columns)
        filled = [index for index in self.blank if has_value(rows, index)]
        if self.builder is None or self.rows_until_binding <= 0:
            self.sample = self.sample[-SAMPLE_ROWS:] + rows[:: len(rows) // SAMPLE_ROWS or 1]
        for index in filled:
            if not has_value([row for row in self.sample if index < len(row)], index):
                self.sample += [row for row in rows if has_value([row], index)][:10]
        columns = [
            Column(index, label, name, [row[index] if index < len(row) else None for row in self.sample])
            for index, (label, name) in enumerate(self.columns)
        ]
        self.blank = [each.index for each in columns if not each.texts]
        self.name_columns(columns)
        self.binding = Binding(columns, self.overrides)
        self.builder = (
            None if self.binding.missing or self.binding.absent_labels else EntryBuilder(self.binding)
        )
        if len(self.sample) >= SAMPLE_ROWS:  # binding is slow, so each pause is twice the last
            self.pause = 2 * self.pause or SAMPLE_ROWS
            self.rows_until_binding = (
                min(self.pause, MAX_PAUSE_ROWS) if self.binding.is_provisional else math.inf
            )
