"""Estimates the inputs of the viability model from a trace.

The model's requests are the GETs that delivered a body, and a revalidated copy is a local hit.
"""

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import repeat
from math import nan

from ....events import InputError
from ....events.chains import OUTCOMES
from ..simulator import cache
from ..trace.columns import HEAD, NOT_GET, NOT_MODIFIED, Trace

HIT, PEER_HIT, REVALIDATED, MISS = KNOWN = tuple(
    OUTCOMES.index(name) for name in ("hit", "peer_hit", "revalidated", "miss")
)
BODILESS = NOT_GET | HEAD | NOT_MODIFIED
WITH_BODY = (0, 200, 206)  # 0 if the trace has no status
MAX_COPIES = 40_000_000  # caches times objects. A simulated cache takes about 25 bytes for each object


def _seconds() -> "array[float]":
    return array("f")


@dataclass
class TraceEstimates:
    """The counts and times that one pass over a trace collects."""

    is_simulated: bool  # the trace has no outcomes
    knows_peers: bool  # the contents of the other caches were simulated
    requests: int = 0
    local_hits: int = 0
    early_requests: int = 0  # in the first half of the trace
    early_hits: int = 0
    peer_hits: int = 0
    missed_peer_hits: int = 0  # misses that another cache could have served
    left_out: Counter[str] = field(default_factory=Counter)
    query_wait: float | None = None

    # Of local misses. The first two are without the query wait.
    origin_times: "array[float]" = field(default_factory=_seconds)  # for a peer hit, its baseline
    peer_times: "array[float]" = field(default_factory=_seconds)
    observed_times: "array[float]" = field(default_factory=_seconds)

    # Totals for the peer hits that have a baseline
    paired_origin_time: float = 0.0
    paired_peer_time: float = 0.0
    miss_overhead: float = 0.0  # time of misses beyond their baselines and query waits

    # Totals for all requests, in the model or not
    total_time: float = 0.0
    total_query_wait: float = 0.0
    total_gain: float = 0.0  # of peer hits against their baselines
    peer_hits_with_baseline: int = 0
    peer_hits_without_baseline: int = 0

    @property
    def misses(self) -> int:
        return self.requests - self.local_hits

    @property
    def cooperates(self) -> bool:
        return bool(self.peer_hits) or self.query_wait is not None

    @property
    def seconds_saved(self) -> float | None:
        """The time saved, summed by request with no model. Peer hits with no baseline get the mean gain."""
        if (
            not self.cooperates
            or not self.total_time
            or (self.peer_hits_without_baseline and not self.peer_hits_with_baseline)
        ):
            return None
        return (
            self.total_gain * (1 + self.peer_hits_without_baseline / max(1, self.peer_hits_with_baseline))
            - self.total_query_wait
        )

    def add_to_totals(self, outcome: int, rtt: float, baseline: float, wait: float) -> None:
        if rtt >= 0:
            self.total_time += rtt
            self.total_query_wait += min(wait, rtt)
        if outcome == PEER_HIT:
            if rtt >= 0 and baseline >= 0:
                self.peer_hits_with_baseline += 1
                self.total_gain += baseline - max(0.0, rtt - wait)
            else:
                self.peer_hits_without_baseline += 1

    def add_miss(self, outcome: int, rtt: float, baseline: float, wait: float) -> None:
        """Record a local miss. An unknown time is NaN, which fails every comparison."""
        fetch = nan
        if rtt >= 0:
            fetch = max(0.0, rtt - wait)
            self.observed_times.append(rtt)
        if outcome == PEER_HIT:
            self.peer_hits += 1
            if fetch >= 0:
                self.peer_times.append(fetch)
                if baseline >= 0:
                    self.paired_peer_time += fetch
                    self.paired_origin_time += baseline
        elif fetch >= 0:
            self.origin_times.append(fetch)
            if baseline >= 0:
                self.miss_overhead += fetch - baseline
            return
        if baseline >= 0:
            self.origin_times.append(baseline)


def estimate_inputs(trace: Trace) -> TraceEstimates:
    """Collect the estimates, simulating the caches where the trace lacks outcomes or peers' contents."""
    is_simulated = not any(outcome in trace.outcome for outcome in KNOWN)
    caches = max(1, len(trace.caches))
    fits_in_memory = caches == 1 or caches * trace.objects <= MAX_COPIES
    if is_simulated and not fits_in_memory:
        raise InputError(
            f"{caches:,} caches with {trace.objects:,} objects are too many to simulate. "
            "Give a shorter trace, or one with outcomes"
        )
    # With no lifetimes, every expired copy at a real peer would count as a missed peer hit.
    is_comparable = bool(trace.lifetime) or PEER_HIT not in trace.outcome
    estimates = TraceEstimates(is_simulated, knows_peers=caches > 1 and fits_in_memory and is_comparable)
    half = len(trace) // 2
    rows = zip(
        range(len(trace)),
        trace.flags,
        trace.status or repeat(0),
        trace.outcome or repeat(MISS),
        _simulate_caches(trace, caches) if is_simulated or estimates.knows_peers else repeat((False, False)),
        _or_unknown(() if is_simulated else trace.rtt),  # it may be the time of another outcome
        _or_unknown(trace.origin_rtt),
        _or_unknown(() if is_simulated else trace.query_wait),
        strict=False,
    )
    for index, flags, status, outcome, (is_cached, is_at_peer), rtt, baseline, wait in rows:
        if is_simulated:
            outcome = HIT if is_cached else MISS
        elif outcome not in KNOWN:
            estimates.left_out["unknown outcome"] += 1
            continue
        has_queried = wait >= 0
        wait = wait if has_queried else 0.0
        estimates.add_to_totals(outcome, rtt, baseline, wait)
        if flags & BODILESS or status not in WITH_BODY:
            estimates.left_out["not a GET with a body"] += 1
            continue
        estimates.requests += 1
        estimates.early_requests += index < half
        if has_queried:
            estimates.query_wait = (estimates.query_wait or 0.0) + wait
        if outcome in (HIT, REVALIDATED):
            estimates.local_hits += 1
            estimates.early_hits += index < half
        else:
            # If the real cache missed what its simulation held, the simulated peer is unreliable too.
            estimates.missed_peer_hits += is_at_peer and outcome == MISS and not is_cached
            estimates.add_miss(outcome, rtt, baseline, wait)
    return estimates


def _or_unknown(column: Iterable[float]) -> Iterable[float]:
    return column or repeat(nan)


def _simulate_caches(trace: Trace, count: int) -> Iterator[tuple[bool, bool]]:
    """Yield, for each request, whether its own cache would hold the body, and whether a peer has it fresh.

    The caches never evict, so it is enough to check the one that fetched the object last.
    """
    caches = [cache.Cache(trace) for _ in range(count)]
    newest = array("h", [0]) * trace.objects
    arrived = array("d", [0]) * trace.objects
    rows = zip(trace.ts, trace.object, trace.cache or repeat(0), _or_unknown(trace.rtt), strict=False)
    for index, (ts, item, own, rtt) in enumerate(rows):
        other = newest[item]
        is_at_peer = other != own and ts >= arrived[item] and caches[other].peek(index) == cache.HIT
        outcome = caches[own].request(index)
        if outcome != cache.HIT and caches[own].holds(item):
            newest[item] = own
            if not is_at_peer:
                arrived[item] = ts + rtt if rtt > 0 else ts
        yield outcome != cache.MISS, is_at_peer
