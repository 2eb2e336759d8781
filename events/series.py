"""Metrics over time, and the alarms that they raise."""

from typing import Literal

from .base import Event, Record

Grouping = Literal["all", "cache", "site"]
AlarmState = Literal["ok", "raised", "no_data"]


class Sample(Event):
    """One metric's value over the `seconds` that end at `ts`, overall or for one group."""

    ts: float
    seconds: float
    metric: str
    by: Grouping
    group: str | None  # the cache or site; None overall
    value: float | None  # None where nothing was measured
    weight: float = 0.0  # its weight in a mean over several periods: a ratio's denominator
    count: int = 0  # the requests, or other observations, behind it
    fold: str = "mean"  # aggregate function: mean (weighted), sum, min, max, last, or a percentile (p95)
    buckets: dict[int, int] | None = None  # a percentile's histogram, which windows merge


class Span(Record):
    """Each metric's recent values. Value `i` covers `step` seconds from `start + i * step`; None is a gap."""

    name: Literal["hour", "day", "week", "year"]
    start: float
    step: float
    overall: dict[str, list[float | None]]
    caches: dict[str, dict[str, list[float | None]]]


class History(Event):
    """Each series up to `ts`, for charts. Counts are per second. A later one replaces an earlier one."""

    ts: float
    spans: tuple[Span, ...]


class Alarm(Event):
    """The state that one rule has entered, overall or for one group. `previous` is None at first."""

    ts: float
    rule: str
    metric: str
    by: Grouping
    group: str | None
    state: AlarmState
    previous: AlarmState | None
    message: str  # one sentence, for people
    severity: Literal["warning", "critical"] = "warning"
    value: float | None = None
    threshold: float | None = None  # the value at which the alarm is raised
