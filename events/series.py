"""Metrics over time, and the alarms that they raise."""

from typing import Literal

from .base import Event, Record
from .metrics import Dimension

Grouping = Literal["all", Dimension]
Severity = Literal["warning", "critical"]
AlarmState = Literal["ok", "raised", "no_data"]


class Sample(Event):
    """One metric's value over the `seconds` that end at `ts`, overall or for one group."""

    ts: float
    seconds: float
    metric: str
    by: Grouping
    group: str | None  # the cache, site or other group; None overall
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
    severity: Severity = "warning"
    value: float | None = None
    threshold: float | None = None  # the value at which the alarm is raised
    url: str | None = None  # of the status page, for the time of an incident


class Readings(Event):
    """The present state, value and message of some rules. Each `ts` is when its state was entered."""

    alarms: tuple[Alarm, ...]


class Incident(Event):
    """A change for the worse, as known at `ts`. A later one with the same `id` replaces an earlier one."""

    id: str
    ts: float
    start: float
    raised: float  # when it was noticed
    end: float | None  # None while it lasts
    rule: str  # that raised it, or made it critical
    rules: tuple[str, ...]  # all that it has raised, the gravest first
    metric: str
    severity: Severity
    by: Grouping
    group: str | None
    message: str
    before: float | None  # the metric's normal value
    value: float | None  # its latest
    threshold: float
    causes: dict[str, tuple[str, ...]]  # by dimension, the groups that account for the change


class Archived(Event):
    """Says where the periods are stored, for readers in the same process."""

    uri: str  # of an SQLite database
