"""What the built-in formats share: each splits a line into columns, and `fields` says what those mean."""

from ....events import LogEntry
from ..base import LogFormat
from ..fields.binding import Binding, Overrides
from ..fields.layout import FieldLayout


class ColumnLog(LogFormat):
    is_inferred = True  # the user should be told which column was taken for what
    has_own_codes = False  # its cache statuses show the software, whatever its columns are named
    status_hint = (
        "`cachetap log-format` prints a format that has one. To name a field: --log-field cache_status=KEY."
    )

    def __init__(self, overrides: Overrides | None = None) -> None:
        self.overrides = overrides or {}
        self.layouts: list[FieldLayout] = []  # the most used first

    @property
    def binding(self) -> Binding | None:
        """That of the most used layout, even if a required field is missing."""
        return next((each.binding for each in self.layouts if each.binding), None)

    @property
    def notices(self) -> list[str]:  # type: ignore[override]
        texts = (
            text for each in self.layouts if each.binding and each.builder for text in each.binding.notices
        )
        return list(dict.fromkeys(texts))

    def size_includes_headers(self, entry: LogEntry) -> bool:
        """Squid, which alone logs a hierarchy code, counts them in every format."""
        return entry.route is not None
