"""One arrangement of a log's columns, which learns their meaning from the first rows."""

from collections.abc import Callable

from ....events import LogEntry
from .binding import Binding, Column, Overrides
from .entries import EntryBuilder, Row, has_value

SAMPLE_ROWS = 200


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
        self.blank: list[int] = []  # the columns that have had no value so far
        self.binding: Binding | None = None
        self.builder: EntryBuilder | None = None  # None while a required field is missing

    def entries(self, rows: list[Row | None], first_number: int) -> list[LogEntry | None]:
        if present := list(filter(None, rows)):
            self._learn(present)
        return [None] * len(rows) if self.builder is None else self.builder.entries(rows, first_number)

    def _learn(self, rows: list[Row]) -> None:
        """Binds the columns again while the sample is small, and whenever one gets its first value."""
        known = len(self.binding.columns) if self.binding else 0
        self.blank += range(known, len(self.columns))
        filled = [index for index in self.blank if has_value(rows, index)]
        if self.builder is None:
            del self.sample[:-SAMPLE_ROWS]
        elif not filled and len(self.sample) >= SAMPLE_ROWS and known == len(self.columns):
            return
        if len(self.sample) < SAMPLE_ROWS or self.builder is None:
            self.sample += rows[:: len(rows) // SAMPLE_ROWS or 1]
        for index in filled:
            self.blank.remove(index)
            if not has_value([row for row in self.sample if index < len(row)], index):
                self.sample += [row for row in rows if has_value([row], index)][:10]
        columns = [
            Column(index, label, name, [row[index] if index < len(row) else None for row in self.sample])
            for index, (label, name) in enumerate(self.columns)
        ]
        self.name_columns(columns)
        self.binding = Binding(columns, self.overrides)
        self.builder = (
            None if self.binding.missing or self.binding.absent_labels else EntryBuilder(self.binding)
        )
