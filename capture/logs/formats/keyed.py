"""The formats in which each line names its fields: JSON, LTSV and key=value."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any

import msgspec

from ..base import ParsedLine
from ..fields.binding import Overrides
from ..fields.entries import Row
from ..fields.layout import FieldLayout
from .base import ColumnLog

MAX_KEYS = 500  # clients choose the names of headers
MAX_DEPTH = 8

_PAIR = re.compile(r'(?<!\S)([\w.@-]++)=(?:"([^"\\]*+(?:\\.[^"\\]*+)*+)"|(\S*+))')
_JSON_ERRORS = (msgspec.MsgspecError, RecursionError, UnicodeError)
_INVALID_ESCAPE = re.compile(r"\\x([0-9A-Fa-f]{2})")

Path = tuple[str, ...]


class KeyedLog(ColumnLog):
    """Each key that has been seen is a column."""

    def __init__(self, overrides: Overrides | None = None) -> None:
        super().__init__(overrides)
        self.keys: list[Path] = []
        self.layouts.append(FieldLayout([], self.overrides))

    def fields_of(self, line: str) -> dict[Path, object]:
        raise NotImplementedError

    def parse(self, lines: list[str], first_number: int) -> list[ParsedLine]:
        return list(self.layouts[0].entries(self.rows_of(lines).__iter__, first_number))

    def rows_of(self, lines: list[str]) -> list[Row | None]:
        records = list(map(self.fields_of, lines))
        known = set(self.keys)
        for record in records:
            if not known.issuperset(record) and len(known) < MAX_KEYS:
                new = [key for key in record if key not in known][: MAX_KEYS - len(known)]
                known.update(new)
                self.keys += new
                self.layouts[0].columns += [(".".join(key),) * 2 for key in new]
        return [list(map(record.get, self.keys)) if record else None for record in records]


class LtsvLog(KeyedLog):
    title = "LTSV"

    def fields_of(self, line: str) -> dict[Path, object]:
        pairs = [field.partition(":") for field in line.split("\t")]
        is_labelled = len(pairs) > 2 and all(colon and key[:1].isalpha() for key, colon, _ in pairs[:3])
        return {(key,): value for key, _, value in pairs} if is_labelled else {}


class KeyValueLog(KeyedLog):
    title = "key=value"
    is_fallback = True  # a combined log may have such fields too

    def fields_of(self, line: str) -> dict[Path, object]:
        return {(key,): quoted or bare.rstrip(",") for key, quoted, bare in _PAIR.findall(line)}


class JsonLog(KeyedLog):
    """Decodes into a struct of the keys seen so far, which is several times quicker than into dicts."""

    title = "JSON"

    def __init__(self, overrides: Overrides | None = None) -> None:
        super().__init__(overrides)
        self.decode: Callable[[str], object] | None = None
        self.values_of: Callable[[object], Row] = lambda record: ()

    def fields_of(self, line: str) -> dict[Path, object]:
        if not line.startswith("{"):
            return {}
        # Without escape=json, nginx writes \x22, which JSON does not allow.
        for text in (line, _INVALID_ESCAPE.sub(r"\\u00\1", line.rstrip(","))):
            try:
                return dict(_flattened(msgspec.json.decode(text), ()))
            except _JSON_ERRORS:
                continue
        return {}

    def parse(self, lines: list[str], first_number: int) -> list[ParsedLine]:
        if self.decode is not None:
            with suppress(*_JSON_ERRORS):
                rows = map(self.values_of, map(self.decode, lines))
                if entries := self.layouts[0].known_entries(rows, first_number):
                    return list(entries)
        return super().parse(lines, first_number)

    def rows_of(self, lines: list[str]) -> list[Row | None]:
        if self.decode is None:
            self._slow_rows(lines[:10])
        known, decode, values_of = len(self.keys), self.decode, self.values_of
        if decode is None:
            return self._slow_rows(lines)
        rows: list[Row | None] = []
        for line in lines:
            try:
                rows.append(values_of(decode(line)))
            except _JSON_ERRORS:
                rows.append(None)
        others = iter(self._slow_rows([line for line, row in zip(lines, rows, strict=True) if row is None]))
        padding = (None,) * (len(self.keys) - known)
        return [next(others) if row is None else (*row, *padding) for row in rows]

    def _slow_rows(self, lines: list[str]) -> list[Row | None]:
        known = len(self.keys)
        rows = super().rows_of(lines)
        if len(self.keys) > max(1, known):
            paths: dict[Path, str] = {}
            self.decode = msgspec.json.Decoder(_struct_for(self.keys, (), "", paths)).decode
            self.values_of = attrgetter(*[paths.get(key, "absent") for key in self.keys])
        return rows


def _flattened(value: object, path: Path) -> Iterator[tuple[Path, object]]:
    if isinstance(value, dict) and len(path) < MAX_DEPTH:
        for key, each in value.items():
            yield from _flattened(each, (*path, key))
    elif path:
        yield path, value


def _struct_for(keys: list[Path], outer: Path, prefix: str, paths: dict[Path, str]) -> type:
    """A struct for the object at `outer`. `paths` gets the attribute path of each key that is in it."""
    inner = [key for key in keys if key[: len(outer)] == outer and len(key) > len(outer)]
    fields: list[tuple[str, Any, Any]] = [("absent", None, msgspec.field(default=None, name="-absent-"))]
    for number, name in enumerate(dict.fromkeys(key[len(outer)] for key in inner)):
        path, attribute = (*outer, name), f"f{number}"
        if not name.isprintable() or '"' in name or "\\" in name or name == "-absent-":
            continue  # msgspec cannot name a field so
        if any(key[: len(path)] == path != key for key in inner):
            nested = _struct_for(keys, path, f"{prefix}{attribute}.", paths)
            fields.append((attribute, nested, msgspec.field(default_factory=nested, name=name)))
        else:
            paths[path] = prefix + attribute
            # Not an object, whose keys would go unnoticed
            kind = str | int | float | bool | list[Any] | None
            fields.append((attribute, kind, msgspec.field(default=None, name=name)))
    return msgspec.defstruct("Record", fields, gc=False, forbid_unknown_fields=len(keys) < MAX_KEYS)
