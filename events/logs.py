"""Requests as an access log or a CSV file gives them."""

from typing import Any

from .base import Event, Record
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
    peer: str | None = None  # where Squid sent the request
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
