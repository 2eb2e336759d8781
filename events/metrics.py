"""Traffic counters, their per-second aggregates, component health and the report's summary."""

from collections.abc import Iterable
from operator import add
from typing import Any

import msgspec

from .base import Event, Record

RATIO_UNIT = 10**9  # sums of ratios are kept in billionths

MetricSums = dict[str, tuple[float, float, int]]  # by metric: numerator, denominator and requests counted
StratumSums = tuple[int, int, int, int, int, int, int, int, int, int]  # see `analysis.metrics.strata.COLUMNS`


class Tally(Record):
    """The counters behind the built-in metrics. All are integers, so they add up exactly."""

    # Client requests by outcome
    hit: int = 0
    peer_hit: int = 0
    revalidated: int = 0
    miss: int = 0
    tunnel: int = 0
    error: int = 0
    unknown: int = 0
    collapsed: int = 0

    # Requests with both an observed and a baseline time. Sums are in microseconds.
    rtt_count: int = 0
    rtt: int = 0
    rtt_baseline: int = 0
    rtt_gain: int = 0
    latency_count: int = 0
    latency: int = 0
    latency_baseline: int = 0
    latency_gain: int = 0

    # Bytes, headers included, both ways
    client_bytes: int = 0
    hit_bytes: int = 0
    bytes_count: int = 0
    origin_bytes: int = 0
    baseline_bytes: int = 0
    bytes_gain: int = 0
    unattributed_bytes: int = 0  # the part of origin_bytes that is in no request's bytes_gain

    # Requests by the source of their baseline
    baseline_server: int = 0
    baseline_probe: int = 0
    baseline_fetch: int = 0
    baseline_model: int = 0
    baseline_none: int = 0

    stale: int = 0
    fresh: int = 0

    # Cooperation
    queries: int = 0
    hit_replies: int = 0
    miss_replies: int = 0
    unanswered_queries: int = 0
    query_bytes: int = 0
    query_waits: int = 0
    query_wait: int = 0
    digest_bytes: int = 0
    peer_bytes: int = 0
    peer_time_saved: int = 0  # by peer hits, against their baselines, their own query waits not counted

    # Caches' own claims (Cache-Status, X-Cache, X-Varnish)
    claims: int = 0
    claimed_hits: int = 0
    claims_checked: int = 0
    claims_agreed: int = 0

    # Traffic that passed no cache
    direct: int = 0
    direct_bytes: int = 0

    # Requests that were not read from packets
    logged: int = 0
    traced: int = 0

    # Hidden origins
    estimated: int = 0  # requests whose outcome rests on the cache's claim or on timing
    suspected_misses: int = 0  # unknown requests that had no fetch, and were as slow as one

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(add, msgspec.structs.astuple(self), msgspec.structs.astuple(other)))

    @staticmethod
    def sum(tallies: Iterable["Tally"]) -> "Tally":
        """Several times as fast as adding them in turn."""
        return Tally(*map(sum, zip(*map(msgspec.structs.astuple, tallies), strict=True)))


class Measure(Event):
    """One second's aggregate for one cache and one site. Either is None where it does not apply."""

    ts: float
    cache: str | None
    site: str | None
    tally: Tally
    doubts: dict[str, int] = msgspec.field(default_factory=dict)  # unknown requests, by reason
    # Requests by the bucket of their round-trip time
    hit_times: dict[int, int] = msgspec.field(default_factory=dict)
    miss_times: dict[int, int] = msgspec.field(default_factory=dict)
    metric_sums: MetricSums = msgspec.field(default_factory=dict)  # of the metrics that have `from_chain`
    strata: dict[int, StratumSums] = msgspec.field(default_factory=dict)  # for `compare`, by stratum


class Health(Event):
    """One component's counters and notices since it started. A later one replaces an earlier one."""

    component: str
    counters: dict[str, int]
    notices: tuple[str, ...] = ()
    troubles: tuple[str, ...] = ()  # active health problems
    ts: float | None = None  # how far the sources had read


class Summary(Event):
    """The results for all traffic so far, as `report --json` prints it."""

    figures: dict[str, Any]
