"""Parses the timestamps of access logs."""

import re
from datetime import UTC, datetime
from functools import lru_cache

CLF_TIME = r"\d\d?/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d(?:\.\d{1,9})?(?: [+-]\d\d:?\d\d)?"
ISO_TIME = r"\d{4}[-/]\d\d[-/]\d\d[T \t]\d\d:\d\d:\d\d(?:[.,]\d{1,9})?(?:Z| ?[+-]\d\d:?\d\d| ?UTC| ?GMT)?"

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DATE = re.compile(r"(\d+)/([A-Za-z]+)/(\d+):(.*)")
_ANY_TIME = re.compile(rf"({CLF_TIME}|{ISO_TIME})|(?<![\w.])([12]\d{{9}})(?:\d{{3}}){{0,3}}\b", re.ASCII)


@lru_cache(maxsize=256)
def log_time(text: str) -> float | None:
    """Returns seconds since the epoch, or None for an invalid date. A time with no zone is read as UTC."""
    text = text.strip("[]").removesuffix("UTC").removesuffix("GMT").rstrip()
    try:
        if match := _DATE.match(text):
            day, month, year, rest = match.groups()
            text = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{rest}"
        time = datetime.fromisoformat(text.replace("/", "-").replace(" +", "+").replace(" -", "-"))
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def first_time_in(line: str) -> float | None:
    """The time of a line in any format, good enough to order files and blocks of lines."""
    match = _ANY_TIME.search(line)
    return None if match is None else log_time(match[1]) if match[1] else float(match[2])
