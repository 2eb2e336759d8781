"""Requests as an access log or a CSV file gives them, and the events that make a followed log count once."""

from typing import Any

import msgspec

from .base import Event, Record
from .chains import Chain
from .metrics import Measure
from .protocols import RequestHeaders, ResponseHeaders


class LogEntry(Record, array_like=True):
    """One request. What the log's format leaves out is None."""

    line: int
    time: float  # as logged: the request's end, unless `is_start`
    client: str
    method: str | None
    target: str | None
    status: int | None
    size: int  # of the response; the format says whether it counts headers
    result: str | None  # the cache status as written, which may be "-"
    route: str | None = None  # Squid's hierarchy code
    peer: str | None = None  # where the cache sent the request
    duration: float | None = None
    content_type: str | None = None
    version: str | None = None
    host: str | None = None
    user_agent: str | None = None
    first_byte: float | None = None
    upstream_time: float | None = None
    is_start: bool = False
    scheme: str | None = None  # of a target that is only a path
    upstream_status: int | None = None
    content_length: int | None = None
    request: RequestHeaders | None = None  # if more than User-Agent is logged
    response: ResponseHeaders | None = None  # if more than Content-Type is logged


class Rows(Event):
    """A block of requests from a CSV file, by column. An optional value that a row lacks is None."""

    file: str
    times: list[float]
    urls: list[str]
    sizes: list[int]
    optional: dict[str, list[Any]]
    bad: int = 0  # rows that could not be read


class Position(Event):
    """All that was read so far has been emitted. A stage that holds sums emits them when it gets this."""

    saved: bytes = b""  # from which the source can resume; only it can decode this
    is_behind: bool = False  # the source has a backlog, so its lines describe the past


class Resumed(Event):
    """This run continues an earlier one. It comes before any `Measure`."""

    history_end: float | None  # the stored history covers the time up to here
    measures: list[Measure]  # count in the totals, but not in periods: history has them already


class LogBatch(Event):
    """What a sensor has read from logs. If it is sent again, it keeps its stream and number."""

    stream: str  # new for each run, so a state folder that is copied or restored reuses no number
    number: int
    chains: list[Chain] = msgspec.field(default_factory=list)
    counters: dict[str, int] = msgspec.field(default_factory=dict)  # their increase since the last batch
    is_behind: bool = False
