"""Wraps a plug-in's log format, so that its mistakes become errors that name it.

Built-in formats are not wrapped, and pay for none of these checks.
"""

import reprlib
from collections.abc import Callable, Mapping
from pathlib import PurePath
from traceback import extract_tb
from typing import Any

import msgspec

from ...capture.logs.base import SKIP, LogFormat, ParsedLine
from ...events import OUTCOMES, InputError, LogEntry
from ...events.plugins.isolation import InvalidField, check

# Exclusive upper limits. They also catch NaN, and a time in milliseconds.
LIMITS = {
    "time": 1e11,
    "status": 1000,
    "size": 1e18,
    "duration": 1e8,
    "first_byte": 1e8,
    "upstream_time": 1e8,
}

_decoder = msgspec.msgpack.Decoder(LogEntry)


class PlugInFormat(LogFormat):
    def __init__(self, name: str, kind: type[LogFormat], file: str) -> None:
        self.name, self.file = name, file
        if not isinstance(kind, type):
            raise self._error("its entry point should name a class, not an instance")
        self.plug_in: LogFormat = self._call(kind)
        self.title = self._attribute("title", str)
        self.is_fallback = self._attribute("is_fallback", bool)
        self._copy_attributes()

    def parse_line(self, line: str, number: int) -> ParsedLine:
        return self._checked(self._call(self.plug_in.parse_line, line, number, number=number), number)

    def parse(self, lines: list[str], first_number: int) -> list[ParsedLine]:
        if self._overrides("parse"):
            results = self._call(self.plug_in.parse, list(lines), first_number)
            if not isinstance(results, list) or len(results) != len(lines):
                raise self._error("parse should return a list with one result for each line")
            results = [self._checked(result, number) for number, result in enumerate(results, first_number)]
        else:  # line by line, so that an error can give the line's number
            results = super().parse(lines, first_number)
        self._copy_attributes()
        return list(results)

    def detect(self, lines: list[str]) -> bool:
        if self._overrides("detect"):
            return bool(self._call(lambda: bool(self.plug_in.detect(list(lines)))))
        return super().detect(lines)

    def size_includes_headers(self, entry: LogEntry) -> bool:
        copy = msgspec.structs.replace(entry)
        return bool(self._call(lambda: bool(self.plug_in.size_includes_headers(copy)), number=entry.line))

    def _copy_attributes(self) -> None:
        """Copies those that the plug-in may change while it parses."""
        self.status_hint = self._attribute("status_hint", str)
        self.notices = tuple(self._attribute("notices", list, tuple))
        if not all(isinstance(text, str) for text in self.notices):
            raise self._error("notices should hold only str")
        self.result_codes = dict(self._attribute("result_codes", Mapping))
        for code, outcome in self.result_codes.items():
            if not isinstance(code, str) or outcome not in OUTCOMES:
                wrong = f"{reprlib.repr(code)} to {reprlib.repr(outcome)}"
                raise self._error(f"result_codes should map str to one of {', '.join(OUTCOMES)}, not {wrong}")

    def _attribute(self, name: str, *kinds: type) -> Any:
        value = self._call(getattr, self.plug_in, name)
        if not isinstance(value, kinds):
            raise self._error(f"{name} should be {kinds[0].__name__}, not {type(value).__name__}")
        return value

    def _overrides(self, method: str) -> bool:
        return getattr(type(self.plug_in), method) is not getattr(LogFormat, method)

    def _call(self, function: Callable[..., Any], *arguments: object, number: int | None = None) -> Any:
        try:
            return function(*arguments)
        except InputError as error:
            raise self._error(str(error), number) from None
        except Exception as error:  # it runs the user's code
            raise self._error(f"{type(error).__name__}: {error!s:.200}{_location(error)}", number) from None

    def _checked(self, result: object, number: int) -> ParsedLine:
        if result is None or result is SKIP:
            return result
        if type(result) is not LogEntry:
            raise self._error(f"it should return LogEntry, SKIP or None, not {type(result).__name__}", number)
        try:
            return _valid_copy(result)
        except InvalidField as error:
            raise self._error(str(error), number) from None

    def _error(self, text: str, number: int | None = None) -> InputError:
        where = self.file if number is None else f"line {number} of {self.file}"
        return InputError(f"the log format {self.name!r} failed on {where}: {text}")


def _location(error: Exception) -> str:
    """Returns the last line of the plug-in's own module in the traceback, not that of a library it called."""
    frames = [each for each in extract_tb(error.__traceback__) if each.filename != __file__]
    own = [each for each in frames if each.filename == frames[0].filename]
    return f" ({PurePath(own[-1].filename).name}:{own[-1].lineno})" if own else ""


_ENCODING_ERRORS = (
    msgspec.MsgspecError,
    AttributeError,
    OverflowError,
    RecursionError,
    TypeError,
    ValueError,
)


def _valid_copy(entry: LogEntry) -> LogEntry:
    """Copies an entry through its encoding, so that nothing can fail later. Raises `InvalidField`."""
    try:
        copy = _decoder.decode(msgspec.msgpack.encode(entry))
    except _ENCODING_ERRORS:
        check(entry, "LogEntry")
        # `check` accepts some values that the encoding does not, such as a float for an int.
        for field in msgspec.structs.fields(LogEntry):
            value = getattr(entry, field.name)
            try:
                msgspec.msgpack.decode(msgspec.msgpack.encode(value), type=field.type)
            except _ENCODING_ERRORS as error:
                raise InvalidField(f"LogEntry.{field.name} is invalid: {error}") from None
        raise
    for name, limit in LIMITS.items():
        if (value := getattr(copy, name)) is not None and not 0 <= value < limit:
            raise InvalidField(f"LogEntry.{name} should be at least 0 and below {limit:g}, not {value}")
    return copy
