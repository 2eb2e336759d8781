"""The events that make a followed log count exactly once."""

import msgspec

from .base import Event
from .chains import Chain
from .metrics import Measure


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
