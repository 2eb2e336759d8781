"""What a kind of finding is made of. Built-in kinds and plug-ins use the same classes.

A *detector* sees events in the `faults` stage and records evidence. The evidence travels as `Clue` events
and is summed by kind and subject, perhaps in another process. A kind's `assess` function applies its
thresholds only to those sums, so the result does not depend on how the traffic was partitioned.

A detector is any class that is constructed with a `Context`. It receives the events for which it defines a
method in `EVENT_METHODS`, a batch at a time. If it defines `advance(now)`, that is called before evidence is
emitted: about once a second of packet time, and with infinity at the end.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from ...events import Clue, Tally
from ..http.software import Software

Severity = Literal["saving", "harm"]

EVENT_METHODS = (
    "on_chains",  # from packets, or from a trace of packets
    "on_log_chains",  # from access logs, which show no fetches, and seldom any headers
    "on_hops",  # transactions that belong to no chain, except management requests
    "on_peer_queries",
    "on_gaps",
)


class Evidence(Protocol):
    """Where a detector records what it sees. `subject` is the site, cache or peer that it concerns."""

    def record(
        self,
        kind: str,
        subject: str | None,
        url: str | None = None,
        seconds: float = 0.0,
        size: int = 0,
        requests: int = 1,
        **sums: int,
    ) -> None:
        """Adds to the subject's sums. The URLs with the most `seconds` become the examples."""

    def merge(self, evidence: Clue) -> None:
        """Adds sums that the detector has made itself."""


class Context(NamedTuple):
    """What a detector is constructed with."""

    evidence: Evidence
    counters: Counter[str]  # the stage's, for whatever is skipped or evicted
    max_objects: int  # the cap for a table of URLs


class Snippet(NamedTuple):
    """Text to paste. Each field is a JSON key."""

    target: str  # a cache's software, or "origin"
    where: str
    text: str
    urls: tuple[str, ...] = ()  # that an origin's header is for


class Gain(NamedTuple):
    """What a change would have saved in this traffic. A cost is negative."""

    hits: int
    seconds: float
    bytes: int
    is_upper_bound: bool = False  # a safe change may save only a part of it


class Finding(NamedTuple):
    """A sentence of evidence, one of advice, what the fix would save, and what could go wrong."""

    text: str
    advice: str
    seconds: float | None = None
    bytes: int | None = None
    risk: str | None = None
    # Of built-in kinds only
    snippets: Sequence[Snippet] = ()  # all are needed
    replayed: Gain | None = None
    evidence: Sequence[Clue] = ()  # that it rests on


Assess = Callable[[Clue, Tally], Finding | None]
Advise = Callable[[list[Clue], Tally, list[Software]], Iterable[Finding]]


@dataclass(frozen=True)
class FindingKind:
    """What the registry holds under each name.

    `assess` gets one subject's summed evidence and the counters of all traffic. It returns None below the
    threshold. Kinds that name the same `detector` share one instance of it. A kind has no detector if
    another stage emits its evidence.

    A built-in kind has `advise` in place of `assess`. It gets the evidence of all subjects and the software
    of their caches, so that one cause is one finding. `reads` names the evidence, if several kinds share it.
    """

    title: str
    severity: Severity
    assess: Assess | None = None
    detector: Callable[[Context], object] | None = None
    advise: Advise | None = None
    reads: str | None = None
