"""Parses the timestamps of access logs."""

import re
from datetime import UTC, datetime
from functools import lru_cache

CLF_TIME = r"\d\d?/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d(?:\.\d{1,9})?(?: [+-]\d\d:?\d\d)?"
ISO_TIME = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,]\d{1,9})?(?:Z| ?[+-]\d\d:?\d\d)?"

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_DATE = re.compile(r"(\d+)/(\w+)/(\d+):(.*)")


@lru_cache(maxsize=256)
def log_time(text: str) -> float | None:
    """Returns seconds since the epoch, or None for an invalid date. A time with no zone is read as UTC."""
    try:
        if match := _DATE.match(text):
            day, month, year, rest = match.groups()
            text = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{rest}"
        time = datetime.fromisoformat(text.replace(" +", "+").replace(" -", "-"))
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
