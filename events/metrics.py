"""Traffic counters, their per-second aggregates, component health and the report's summary."""

from collections.abc import Iterable
from operator import add
from typing import Any, Literal

import msgspec

from .base import Event, Record
from .protocols import NoResponse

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

    # Requests that failed, by how
    failed_5xx: int = 0
    reset: int = 0
    abandoned: int = 0
    still_open: int = 0  # not failed, but waiting for a response when the input ended
    open_wait: int = 0
    # Some of all those, by outcome
    failed_hits: int = 0
    failed_errors: int = 0
    failed_unknown: int = 0
    stale_on_error: int = 0  # hits that stood in for a fetch that failed
    never_served: int = 0  # failed or open requests for a site that had served none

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


Dimension = Literal[
    "cache", "site", "prefix", "content_type", "status", "reason", "origin", "client", "user_agent"
]


class Cell(Record, array_like=True):
    """The sums for the requests and fetches that are alike in every dimension. Times are in microseconds."""

    cache: str | None = None
    site: str | None = None
    prefix: str | None = None  # with its site, as in shop.example/product/*
    content_type: str | None = None
    status: str | None = None  # a status code, or "abandoned", "reset" or "open"
    reason: str | None = None
    origin: str | None = None
    client: str | None = None
    user_agent: str | None = None
    outcome: str | None = None
    origin_status: str | None = None  # a status code, or how the fetch failed
    example: str | None = None  # a path

    requests: int = 0
    timed: int = 0
    wait: int = 0
    compared_wait: int = 0  # of the requests that have a baseline
    baseline_wait: int = 0
    origin_bytes: int = 0
    baseline_bytes: int = 0
    fetches: int = 0  # with the connections that could not be opened
    fetches_timed: int = 0
    fetch_wait: int = 0  # for the first byte
    fetch_log_wait: float = 0.0  # the sum of the logarithms of those waits, in seconds
    fetch_log_squares: float = 0.0


class Breakdown(Event):
    """The traffic of the `seconds` from `ts`, by every dimension. Those of several stacks add up."""

    ts: float
    seconds: float
    cells: tuple[Cell, ...]
    open: tuple[NoResponse, ...] = ()  # the waits that were in no cell yet at its end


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
