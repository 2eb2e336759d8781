"""Parses the values in a CSV file of requests, in any common notation. A bad value raises ValueError."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from ..logs.timestamps import log_time

MAX_TIME = 1e11  # seconds. A larger number is in milliseconds or a smaller unit
MAX_BYTES = 10**15
MAX_SECONDS = 1e11
BLANKS = frozenset({"", "-", "na", "n/a", "nan", "null", "none", "\\n"})

_GROUPED = re.compile(r"[0-9]{1,3}(?:([,.' \xa0\u202f])[0-9]{3})(?:\1[0-9]{3})*")


def parse_time(text: str) -> float:
    try:
        time = float(text.replace(",", "."))
    except ValueError:
        found = log_time(text)
        if found is None:
            raise
        return found
    if not abs(time) < MAX_TIME * 1e9:
        raise ValueError(text)
    while abs(time) >= MAX_TIME:
        time /= 1000
    return time


def parse_bytes(text: str, has_decimal_comma: bool = False) -> int:
    if text == "-":  # as logs write an empty body
        return 0
    if (grouped := _GROUPED.fullmatch(text)) and (
        grouped[1] != "." or has_decimal_comma or text.count(".") > 1
    ):
        text = text.replace(grouped[1], "")
    number = float(text.replace(",", "."))
    if not (0 <= number < MAX_BYTES and number.is_integer()):
        raise ValueError(text)
    return int(number)


def _seconds(text: str) -> float:
    seconds = float(text.replace(",", "."))
    if not 0 <= seconds <= MAX_SECONDS:
        raise ValueError(text)
    return seconds


def _status(text: str) -> int | None:
    status = parse_bytes(text.partition(" ")[0])
    if status and not 100 <= status <= 999:
        raise ValueError(text)
    return status or None


def _optional(parse: Callable[[str], Any]) -> Callable[[str], Any]:
    @lru_cache(maxsize=1024)
    def parse_unless_blank(text: str) -> Any:
        return None if text.strip().lower() in BLANKS else parse(text.strip())

    return parse_unless_blank


OPTIONAL_COLUMNS = {
    "client": _optional(str),
    "cache": _optional(str),
    "origin": _optional(str),
    "method": _optional(str.upper),
    "status": _optional(_status),
    "content_type": _optional(str),
    "outcome": _optional(str),
    "lifetime": _optional(_seconds),
    "rtt": _optional(_seconds),
    "origin_rtt": _optional(_seconds),
    "query_wait": _optional(_seconds),
}
