"""The formats in which a header line names the fields: W3C extended, and CSV."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from itertools import groupby

from ..base import SKIP, ParsedLine
from ..fields.binding import Overrides
from ..fields.entries import Row
from ..fields.layout import FieldLayout
from .base import ColumnLog

MAX_COLUMNS = 500

_NAME = re.compile(r"(?:[A-Za-z_@][\w .()@-]{0,80})?")
_USUAL_NAME = re.compile("status|code|url|uri|path|request|byte|size|time", re.IGNORECASE)


class TableLog(ColumnLog):
    """A header line may come again, as in files that were joined, and may then differ."""

    def __init__(self, overrides: Overrides | None = None) -> None:
        super().__init__(overrides)
        self.names: list[str] = []
        self.split: Callable[[str], list[str]] = str.split

    def read_header(self, line: str) -> list[str] | None:
        """Returns the names if it is a header line, and then sets `split`."""
        raise NotImplementedError

    def may_be_header(self, line: str) -> bool:
        raise NotImplementedError

    def parse(self, lines: list[str], first_number: int) -> list[ParsedLine]:
        results: list[ParsedLine] = []
        for may_be_header, group in groupby(lines, self.may_be_header):
            for part in ([line] for line in group) if may_be_header else [list(group)]:
                if may_be_header and (names := self.read_header(part[0])) and len(names) <= MAX_COLUMNS:
                    if names != self.names:
                        self.layouts[:] = [FieldLayout([(name, name) for name in names], self.overrides)]
                    self.names = names
                    results.append(SKIP)
                elif self.layouts:
                    results += self.layouts[0].entries(
                        partial(map, self._row, part), first_number + len(results)
                    )
                else:
                    results += [None] * len(part)
        return results

    def _row(self, line: str) -> Row | None:
        values = self.split(line)
        if line.startswith("#") or not len(self.names) // 2 < len(values) or any(values[len(self.names) :]):
            return None
        if len(values) < len(self.names) and "\t" not in line:  # only blanks between tabs get stripped
            return None
        return values + [""] * (len(self.names) - len(values))


class W3cLog(TableLog):
    title = "W3C extended"

    def may_be_header(self, line: str) -> bool:
        return line.startswith("#Fields:")

    def read_header(self, line: str) -> list[str] | None:
        self.split = lambda row: row.split("\t") if "\t" in row else _cells(re.sub(" +", " ", row), " ")
        return line.removeprefix("#Fields:").split()


class CsvLog(TableLog):
    title = "CSV"
    is_fallback = True

    def may_be_header(self, line: str) -> bool:
        return not self.names or line.lstrip('"').startswith(self.names[0] or "\0")

    def read_header(self, line: str) -> list[str] | None:
        for delimiter in ",;\t|":
            names = _cells(line, delimiter) if delimiter in line else []
            if all(map(_NAME.fullmatch, names)) and sum(bool(_USUAL_NAME.search(each)) for each in names) > 2:
                self.split = lambda row: _cells(row, delimiter)  # noqa: B023, the loop ends here
                return names
        return None


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    with suppress(csv.Error):
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    return []
