"""Parses the values in a log. Each may be text or any JSON value, and none raises an error.

A number that cannot be read is negative, so that compiled code needs no object for it.
"""

import re
from functools import lru_cache
from urllib.parse import unquote

from ..timestamps import log_time
from .names import THOUSANDS, WHOLE_NUMBER

INVALID = -1.0
MAX_DIGITS = 24
MAX_TIME = 1e11  # seconds. A larger number is in milliseconds or a smaller unit
MIN_TIME = 1e8
MAX_DURATION = 1e8

_NUMBER_WITH_UNIT = re.compile(r"(\d{1,15}(?:\.\d{1,9})?(?:[eE][+-]?\d\d?)?) ?([a-zµ]{0,2})", re.ASCII)
_THOUSANDS = re.compile(THOUSANDS, re.ASCII)
_SPREADSHEET_NUMBER = re.compile(WHOLE_NUMBER, re.ASCII)
_NEGATIVE = re.compile(r"-\d")  # a phase that was not reached, or a clock that was set back
_PER_SECOND = {"h": 1 / 3600, "m": 1 / 60, "s": 1.0, "ms": 1e3, "us": 1e6, "µs": 1e6, "ns": 1e9}
_ESCAPE = re.compile(r'\\(x22|["\\])')


def text_of(value: object) -> str | None:
    """None for a blank, which logs write as a dash or as nothing."""
    if isinstance(value, str):
        text = value
        return text if len(text) > 1 or (len(text) == 1 and text[0] != "-") else None
    if isinstance(value, list):  # a header's values
        return ", ".join([each for each in value if isinstance(each, str)]) or None
    return None if value is None or isinstance(value, dict) else str(value)


def number_of(value: object) -> float:
    """A decimal number that is not negative."""
    if not isinstance(value, str):
        is_number = type(value) is int or type(value) is float
        return value if is_number and 0 <= value < 1e20 else INVALID  # type: ignore[operator, return-value]
    return _decimal(value)


def count_of(value: object) -> float:
    """A status or a size, which is 0 if the log says that there was none."""
    if not isinstance(value, str):
        number = number_of(value)
        return number if number >= 0 and number % 1 == 0 else 0.0 if value in (None, -1) else INVALID
    text, number = value, 0.0
    for character in text:
        if not "0" <= character <= "9":
            break
        number = number * 10 + (ord(character) - ord("0"))
    else:
        return number
    text = text.strip()
    if text in ("", "-", "-1"):
        return 0.0
    if not _SPREADSHEET_NUMBER.fullmatch(text):
        return INVALID
    number = float(re.sub(r"\D", "", text) if _THOUSANDS.fullmatch(text) else text.replace(",", "."))
    return number if number % 1 == 0 else INVALID


def _decimal(text: str) -> float:
    number, scale, digits = 0.0, 0.0, 0
    for character in text:
        if "0" <= character <= "9" and digits < MAX_DIGITS:
            number = number * 10 + (ord(character) - ord("0"))
            scale *= 10
            digits += 1
        elif character in ".," and scale == 0 and digits:
            scale = 1
        elif character != "+" or digits:  # HAProxy marks the figures of an unfinished response so
            return INVALID
    return INVALID if digits == 0 else number / scale if scale else number


def seconds_of(value: object, per_second: float) -> float:
    """A duration. nginx lists those of several upstream attempts, and they are added up."""
    if per_second > 1 and isinstance(value, str) and "," in value and _THOUSANDS.fullmatch(value):
        return count_of(value) / per_second
    seconds = number_of(value) / per_second
    if seconds < 0 and isinstance(value, str) and len(value) > 1 and not _NEGATIVE.match(value):
        parts = _NUMBER_WITH_UNIT.findall(value)
        if parts:
            seconds = sum([float(each) / _PER_SECOND.get(unit, per_second) for each, unit in parts])
    return seconds if seconds < MAX_DURATION else INVALID


def time_of(value: object) -> float:
    """Seconds since the epoch, from a date or from a number in any unit."""
    time = number_of(value)
    if time >= 0:
        while time >= MAX_TIME:
            time /= 1000
        return time if time >= MIN_TIME else INVALID
    return _date(value) if isinstance(value, str) else INVALID


def _date(text: str) -> float:
    """Parses only the seconds, since the rest seldom changes."""
    seconds = 0.0
    start = 18 if len(text) > 19 and text[2] == "/" else 17
    if len(text) >= start + 2 and text[start - 1] == ":" and text[start - 4] == ":":
        end = start + 2
        while end < len(text) and text[end] in "0123456789.,":
            end += 1
        seconds = _decimal(text[start:end])
        text = f"{text[:start]}00{text[end:]}"
    minute = log_time(text)
    return minute + seconds if minute is not None and minute > 0 and 0 <= seconds < 61 else INVALID


@lru_cache(maxsize=4096)
def unescaped(text: str) -> str:
    """A header's value as it was sent. Servers escape quotes with backslashes, and Squid as in a URL."""
    if "%2" in text and " " not in text:
        text = unquote(text)
    return _ESCAPE.sub(lambda match: "\\" if match[1] == "\\" else '"', text) if "\\" in text else text
