"""Decides which column of a log holds which field: by its name, the words in its name, or its values.

A column is judged by a sample of its values, so that a user agent named HIT makes no hit, and a `time` that
is a duration is not read as a date.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from ....events import InputError
from . import names
from .names import DURATIONS, LOOKS, NAMES, Codes, Vendor, squashed
from .values import text_of

MAX_EXAMPLE_CHARACTERS = 20
MAX_USUAL_SECONDS = 5.0  # if over a tenth of the values are greater, they may be milliseconds

# A field of a group is looked for only if no other in it has been found.
_ALTERNATIVES = (
    ("time", "start", "day"),
    ("url", "request"),
    ("bytes", "total_bytes"),
    ("client", "endpoint"),
)
# Under a known name these may hold anything, such as a client's host name or a status that we do not know.
_FREE_TEXT = ("url", "request", "host", "method", "client")
_AMBIGUOUS = ("host", "client", "remote", "request", "req", "path", "h")
_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")
_KNOWN = frozenset(name for ranked in NAMES.values() for name in ranked)


class Column:
    """`label` names it to the user. `name` says what it holds, and is empty if nothing does."""

    def __init__(self, index: int, label: str, name: str, values: Sequence[object]) -> None:
        self.index, self.label, self.values = index, label, values
        self.name = name
        self.note: str | None = None  # a guess about it that the user should know of

    @cached_property
    def texts(self) -> list[str]:
        """The values that are not blank."""
        return [text for text in map(text_of, self.values) if text is not None]

    @property
    def words(self) -> str:
        return "_".join(re.findall("[a-z0-9]+", _WORD_START.sub("_", self.name).lower()))

    @property
    def key(self) -> str:
        """The longest end of its dotted name that is known."""
        name = self.name
        while (key := squashed(name)) not in _KNOWN and "." in name:
            outer, _, name = name.partition(".")
            if names.UNRELATED.search(outer.lower()):
                return ""
        return key

    def share(self, pattern: re.Pattern[str]) -> float:
        """Of the values that are not blank, or 0 if there are none."""
        matching = set(filter(pattern.fullmatch, set(self.texts)))
        return sum(text in matching for text in self.texts) / max(1, len(self.texts))


class Source(NamedTuple):
    """Where a field comes from."""

    column: Column
    unit: float = 1.0  # of a duration
    codes: Codes | None = None


class Override(NamedTuple):
    """What the user says with --log-field."""

    label: str  # empty to leave the field out
    unit: float | None


Overrides = Mapping[str, Override]


def parse_overrides(texts: Iterable[str]) -> Overrides:
    """Each is NAME=KEY or NAME=KEY:UNIT. NAME may also be any name that a log gives the field."""
    overrides = {}
    for text in texts:
        name, equals, label = (part.strip() for part in text.partition("="))
        key = squashed(name)
        fields = [field for field in NAMES if squashed(field) == key]
        fields += [field for field, ranked in NAMES.items() if key in ranked]
        if not (equals and fields):
            usual = ", ".join(field for field in NAMES if not field.startswith(("request_", "response_")))
            raise InputError(f"{text!r} should be NAME=KEY, where NAME is one of: {usual}")
        before, _, unit = label.rpartition(":")
        if fields[0] in DURATIONS and unit in names.UNITS and before:
            overrides[fields[0]] = Override(before, names.UNITS[unit])
        else:
            overrides[fields[0]] = Override(label, NAMES[fields[0]].get(key, (0, None))[1])
    return overrides


class Binding:
    """The source of each field that was found. Further cache statuses count where the first is absent."""

    def __init__(self, columns: list[Column], overrides: Overrides) -> None:
        self.columns = columns
        self.sources: dict[str, Source] = {}
        self.more_statuses: list[Source] = []
        self.notices: list[str] = []
        self.has_only_zeros = False  # as some duration
        self.absent_labels: list[str] = []  # that the user named
        self.free = {column: column.key for column in columns}
        self.settled = set(overrides)
        keys = {key for column in columns for key in (squashed(column.name), self.free[column])}
        self.vendor = next((each for key, each in names.VENDORS.items() if key in keys), Vendor())
        for field, override in overrides.items():
            self._bind_given(field, override)
        for field in NAMES:
            self._bind_by_name(field)
        for field, pattern in names.WORDS.items():
            self._bind_first(field, [each for each in self._named(field) if re.search(pattern, each.words)])
        for field in names.BY_VALUE:
            self._bind_first(field, self._named(field))
        self.notices += [each.column.note for each in self.sources.values() if each.column.note]

    @property
    def missing(self) -> list[str]:
        return [field for field in names.REQUIRED if not self.sources.keys() & _group_of(field)]

    @property
    def is_provisional(self) -> bool:
        """Whether the sample was too uniform to show what a duration is, as a run of hits can be."""
        status = self.sources.get("cache_status")
        return self.has_only_zeros or (status is not None and len(set(status.column.texts)) < 2)

    @property
    def has_cache_headers(self) -> bool:
        """A map of all headers leaves out those that are absent. Otherwise each must have a column."""
        control = self.sources.get("response_cache_control")
        return control is not None and (
            "response_set_cookie" in self.sources or "headers." in control.column.name
        )

    def describe(self) -> str:
        return ", ".join(_described(field, self.sources[field]) for field in NAMES if field in self.sources)

    def _bind_given(self, field: str, override: Override) -> None:
        label = override.label
        self.settled.update(_group_of(field) if label else ())
        named = [each for each in self.columns if each.label == label]
        named += [each for each in self.columns if squashed(each.label) == squashed(label)]
        if label and not named:
            self.absent_labels.append(label)
        elif label:
            self._bind(field, named[0], override.unit or NAMES[field].get(named[0].key, (0, None))[1])

    def _bind_by_name(self, field: str) -> None:
        ranked = NAMES[field]
        if field in self.settled:
            return
        candidates = [(ranked[key], each) for each, key in self.free.items() if key in ranked]
        for (_, unit), column in sorted(candidates, key=lambda pair: (pair[0][0], pair[1].name.count("."))):
            is_trusted = field in _FREE_TEXT and self.free[column] not in _AMBIGUOUS
            is_trusted |= field == "cache_status" and self.free[column] not in ("cs", "cached", "cache")
            if not (is_trusted or not column.texts or _fits(field, column, is_lenient=True)):
                continue
            if field not in self.sources:
                self._bind(field, column, unit)
            elif field == "cache_status":
                self.more_statuses.append(Source(column, codes=_codes(field, column)))

    def _named(self, field: str) -> list[Column]:
        """The columns that are left, and whose names do not speak against this field."""
        if self.settled.intersection(_group_of(field)) or self.sources.keys() & _group_of(field):
            return []
        is_exempt = field in ("upstream_time", "user_agent")
        return [
            each for each in self.free if each.name and (is_exempt or not names.UNRELATED.search(each.words))
        ]

    def _bind_first(self, field: str, columns: list[Column]) -> None:
        for column in columns:
            if field not in self.sources and _fits(field, column, is_lenient=False):
                self._bind(field, column, None)

    def _bind(self, field: str, column: Column, unit: float | None) -> None:
        self.free.pop(column, None)
        if field in DURATIONS and (unit := unit or self._unit_of(field, column)) is None:
            return
        self.sources[field] = Source(column, unit or 1.0, _codes(field, column))

    def _unit_of(self, field: str, column: Column) -> float | None:
        for unit, pattern in names.UNIT_WORDS.items():
            if pattern.search(column.words):
                return unit
        numbers = []
        for text in column.texts:
            with suppress(ValueError):
                numbers.append(float(text))
        if column.texts and not numbers:  # each value has its own unit
            return 1.0
        has_decimals = any("." in text for text in column.texts)
        if has_decimals and (column.key in names.IN_SECONDS or self.vendor.duration_unit == 1):
            return 1.0
        if field == "duration" and self.vendor.duration_unit and not has_decimals:
            return self.vendor.duration_unit
        if not any(numbers):
            self.has_only_zeros |= bool(numbers)
            return None
        if has_decimals and sorted(numbers)[len(numbers) * 9 // 10] < MAX_USUAL_SECONDS:
            flag = f"--log-field {field}={column.label}:ms"
            self.notices.append(f"{column.label} is taken to be in seconds. If it is not, give {flag}.")
            return 1.0
        self.notices.append(
            f"the unit of {column.label} cannot be told, so it is not used. "
            f"Give --log-field {field}={column.label}:ms, or :s, :us or :ns."
        )
        return None


def _described(field: str, source: Source) -> str:
    """A column with no key is shown with a value, unless that is about a user."""
    column = source.column
    details = [names.UNIT_NAMES[source.unit]] if field in DURATIONS else []
    if column.label == f"field{column.index + 1}" and column.texts and field not in ("client", "user_agent"):
        details.append(f"as in {column.texts[0][:MAX_EXAMPLE_CHARACTERS]}")
    return f"{field}={column.label}" + (f" ({', '.join(details)})" if details else "")


def _group_of(field: str) -> tuple[str, ...]:
    return next((group for group in _ALTERNATIVES if field in group), (field,))


def _fits(field: str, column: Column, is_lenient: bool) -> bool:
    """`is_lenient` is for a column whose name is known."""
    if field == "cache_status" and _codes(field, column) is not None:
        return is_lenient or bool(re.search(names.WORDS[field], column.words) and "able" not in column.words)
    if field == "host" and is_lenient:
        return True
    if field in DURATIONS and column.share(LOOKS["time"]) > 0.5 and not is_lenient:
        return False
    if field == "status" and not is_lenient and not any(text[0] in "12345" for text in column.texts):
        return False
    return field not in LOOKS or column.share(LOOKS[field]) > (0.2 if is_lenient else 0.5)


def _codes(field: str, column: Column) -> Codes | None:
    if field != "cache_status" and field != "route":
        return None
    is_flag = bool(column.texts) and all(text.lower() in names.FLAGS for text in set(column.texts))
    return names.CODES.get(column.key, names.FLAGS if is_flag else None)
