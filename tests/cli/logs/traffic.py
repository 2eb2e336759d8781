"""Four known requests, to be written in any format and read back."""

import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from ..running import records_of
from .lines import START, saved

ALL_FIELDS = ("ts", "client", "url", "status", "outcome", "response_bytes", "rtt")


def _request(number, path, query, is_hit, ms, size):
    start, end = START + 2 * number + 0.25, START + 2 * number + 0.25 + ms / 1000
    began, ended = (datetime.fromtimestamp(each, UTC) for each in (start, end))
    return SimpleNamespace(
        ip=f"10.0.0.{number + 1}",
        path=path,
        query=query,
        uri=f"{path}?{query}" if query else path,
        url=f"http://a.example{path}?{query}" if query else f"http://a.example{path}",
        is_hit=is_hit,
        word="HIT" if is_hit else "MISS",
        lower="hit" if is_hit else "miss",
        ms=ms,
        us=ms * 1000,
        s=f"{ms / 1000:.3f}",
        size=size,
        start=start,
        end=end,
        began=began,
        ended=ended,
        clf=f"{ended:%d/%b/%Y:%H:%M:%S +0000}",
        iso=ended.isoformat(timespec="milliseconds"),
        iso_start=began.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
    )


REQUESTS = [
    _request(0, "/a.js", "v=1", False, 120, 5000),
    _request(1, "/", "", False, 80, 700),
    _request(2, "/a.js", "v=1", True, 2, 5000),
    _request(3, "/", "", True, 1, 700),
]


def lines_of(form):
    """`form` is a format string over `r`, or a function that returns a line or a JSON object."""
    made = [form(each) if callable(form) else form.format(r=each) for each in REQUESTS]
    return [each if isinstance(each, str) else json.dumps(each) for each in made]


def check(lines, *flags, without=()):
    """Asserts that the lines are read as `REQUESTS`. A field that they are `without` must be unknown."""
    records = records_of("trace", *flags, saved(lines))
    assert len(records) == len(REQUESTS)
    for record, each in zip(records, REQUESTS, strict=True):
        record["url"] = record["url"].replace("https:", "http:")
        assert {name: record[name] for name in ALL_FIELDS} == {
            "ts": pytest.approx(each.start, abs=0.5 if {"fraction", "rtt"} & set(without) else 0.0011, rel=0),
            "client": "-" if "client" in without else each.ip,
            "url": each.uri if "host" in without else each.url,
            "status": 200,
            "outcome": each.lower,
            "response_bytes": each.size,
            "rtt": None if "rtt" in without else each.ms / 1000,
        }
    return records
