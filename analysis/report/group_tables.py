"""The columns of a table of groups, shared by the terminal and the pages."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..common.formatting import duration, percent, size
from ..groups.names import HEAVY_SHARE
from ..miss_reasons.titles import TITLES

NOUNS = {
    "prefix": "Path prefix",
    "origin": "Origin",
    "status": "Status",
    "content_type": "Content type",
    "reason": "Reason",
    "client": "Client",
    "user_agent": "User agent",
    "site": "Site",
    "cache": "Cache",
}
PARTLY_NAMED = ("client", "user_agent")
PARTLY_NAMED_NOTE = (
    f"Each is counted only while it makes {percent(1 / HEAVY_SHARE)} of the load, so these are lower bounds."
)


class Column(NamedTuple):
    key: str
    title: str
    format: Callable[[Any], str]
    is_detail: bool = False  # left out on a narrow screen


def _number(count: int) -> str:
    return f"{count:,}"


COLUMNS = (
    Column("requests", "Requests", _number),
    Column("failure_ratio", "Failed", percent),
    Column("hit_ratio", "Hits", percent),
    Column("rtt_saved", "Waiting saved", percent, is_detail=True),
    Column("rtt", "Mean wait", duration, is_detail=True),
    Column("wait", "Total wait", duration),
    Column("origin_bytes", "Origin bytes", size),
)
ORIGIN_COLUMNS = (
    Column("origin_requests", "Fetches", _number),
    Column("origin_latency", "First byte", duration),
    Column("origin_5xx", "5xx", _number),
    Column("origin_refused", "Refused", _number),
    Column("origin_timeouts", "Timed out", _number),
    Column("wait", "Total wait", duration, is_detail=True),
    Column("origin_bytes", "Origin bytes", size),
)


def columns_of(by: str) -> tuple[Column, ...]:
    return ORIGIN_COLUMNS if by == "origin" else COLUMNS


def name_of(by: str, row: Mapping[str, Any]) -> str:
    return str(TITLES.get(row["name"], row["name"]) if by == "reason" else row["name"])


def cell_text(column: Column, row: Mapping[str, Any], estimated: list[str]) -> str:
    """A tilde marks an estimate."""
    metric = "bandwidth_saved" if column.key == "origin_bytes" else column.key
    return "~" * (metric in estimated and row[column.key] is not None) + column.format(row[column.key])
