"""Reads a CSV file of requests. Each row is one line, so an unclosed quote affects only its own row."""

import csv
import re
from collections.abc import Callable
from contextlib import suppress

from ...events import InputError
from ...events.logs import Rows
from .csv_values import MAX_BYTES, MAX_TIME, OPTIONAL_COLUMNS, parse_bytes, parse_time

REQUIRED_COLUMNS = ("ts", "url", "bytes")
ALIASES = {
    **dict.fromkeys(("timestamp", "time", "clock_time", "relative_unix"), "ts"),
    **dict.fromkeys(
        ("uri", "obj_id", "object_id", "object", "hashed_host_path_query", "hashed_path_query"), "url"
    ),
    **dict.fromkeys(("size", "obj_size", "object_size", "response_size"), "bytes"),
}
# Research traces with no header: the pattern of a row, whose group is the delimiter, and the first columns
HEADERLESS = {
    # webcachesim, LRB and libCacheSim: time, object and size, and any further features
    re.compile(r"\d+(?:\.\d+)?([ ,\t])\d+\1\d+(?:\1-?\d+)*"): ("ts", "url", "bytes"),
    # Twitter's cache traces
    re.compile(r"\d+(,)[^,]+,\d+,\d+,\d+,[a-z]+,\d+"): ("ts", "url", "", "bytes"),
}
DELIMITERS = ",;\t| "
MAX_HEADER_CHARACTERS = 20_000


class CsvRequestReader:
    def __init__(self, file: str, delimiter: str, names: list[str]) -> None:
        self.file = file
        self._set_header(delimiter, names)

    def _set_header(self, delimiter: str, names: list[str]) -> None:
        if missing := [name for name in REQUIRED_COLUMNS if name not in names]:
            raise InputError(f"{self.file} needs the columns ts, url and bytes, and lacks {missing[0]}")
        if repeated := [name for name in (*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS) if names.count(name) > 1]:
            raise InputError(f"{self.file} has more than one column named {repeated[0]}")
        self.delimiter, self.width = delimiter, len(names)
        self.required = [names.index(name) for name in REQUIRED_COLUMNS]
        self.optional = {name: names.index(name) for name in OPTIONAL_COLUMNS if name in names}

    def read(self, lines: list[str], on_bad: Callable[[int], None]) -> list[Rows]:
        """Parses the lines. `on_bad` is called with the index of each line that cannot be read."""
        with suppress(ValueError, csv.Error):
            return [self._read_columns(lines)]
        blocks = [self._empty_block()]
        for index, line in enumerate(lines):
            if not line.strip(f' \t\xa0"{self.delimiter}') or line.lstrip().startswith("#"):
                continue
            try:
                self._read_row(line, blocks[-1])
            except (ValueError, csv.Error):
                if (header := parse_csv_header(line)) and set(REQUIRED_COLUMNS) <= set(
                    header[1]
                ):  # concatenated files
                    self._set_header(*header)
                    blocks.append(self._empty_block())
                else:
                    blocks[-1].bad += 1
                    on_bad(index)
        return blocks

    def _empty_block(self) -> Rows:
        return Rows(self.file, [], [], [], {name: [] for name in self.optional})

    def _read_columns(self, lines: list[str]) -> Rows:
        """Parses by column, which is several times quicker. Raises ValueError at any irregular row."""
        rows = list(csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True))
        columns = list(zip(*rows, strict=True))
        if len(rows) != len(lines) or len(columns) != self.width or "#" in "".join(columns[0]):
            raise ValueError
        ts, url, size = (columns[position] for position in self.required)
        try:
            times = list(map(float, ts))
        except ValueError:
            times = list(map(parse_time, ts))
        if not sum(map(abs, times)) < MAX_TIME * len(times) or max(map(abs, times)) >= MAX_TIME:
            times = list(map(parse_time, ts))
        urls, sizes = list(map(str.strip, url)), list(map(int, size))
        if not all(urls) or min(sizes) < 0 or max(sizes) >= MAX_BYTES:
            raise ValueError
        optional = {
            name: list(map(OPTIONAL_COLUMNS[name], columns[position]))
            for name, position in self.optional.items()
        }
        return Rows(self.file, times, urls, sizes, optional)

    def _read_row(self, line: str, rows: Rows) -> None:
        cells = _cells(line, self.delimiter)
        while len(cells) > self.width and not cells[-1]:
            cells.pop()
        if (
            len(cells) > self.width == len(REQUIRED_COLUMNS)
            and self.required[1] == 1
            and not cells[-2].isdigit()
        ):
            cells[1:-1] = [self.delimiter.join(cells[1:-1])]  # a URL that should have been quoted
        if len(cells) > self.width:
            raise ValueError(line)
        cells += [""] * (self.width - len(cells))
        ts, url, size = (cells[position] for position in self.required)
        time, count = parse_time(ts), parse_bytes(size, self.delimiter == ";")
        optional = [OPTIONAL_COLUMNS[name](cells[position]) for name, position in self.optional.items()]
        if not url:
            raise ValueError(line)
        rows.times.append(time)
        rows.urls.append(url)
        rows.sizes.append(count)
        for column, value in zip(rows.optional.values(), optional, strict=True):
            column.append(value)


def parse_csv_header(line: str) -> tuple[str, list[str]] | None:
    """Returns the delimiter and the column names, if the line names at least two required columns."""
    if len(line) > MAX_HEADER_CHARACTERS:
        return None
    for delimiter in DELIMITERS:
        with suppress(csv.Error):
            names = [re.sub(r"[\s-]+", "_", name.lower()) for name in _cells(line.lstrip("# "), delimiter)]
            for alias, name in ALIASES.items():
                if alias in names and name not in names:
                    names[names.index(alias)] = name
            is_prose = delimiter == " " and not set(names) <= {*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS, ""}
            if len(set(REQUIRED_COLUMNS) & set(names)) >= 2 and not is_prose:
                return delimiter, names
    return None


def headerless_columns(line: str) -> tuple[str, list[str]] | None:
    """Returns the delimiter and the column names, if the line is a row of a known research trace."""
    for pattern, names in HEADERLESS.items():
        if match := pattern.fullmatch(line := line.strip()):
            return match[1], [*names, *[""] * (line.count(match[1]) + 1 - len(names))]
    return None


def _cells(line: str, delimiter: str) -> list[str]:
    if line.count('"') % 2 and re.search(f'(^|[{delimiter}]) *"[^"]*$', line):
        raise csv.Error("a quote is not closed")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
