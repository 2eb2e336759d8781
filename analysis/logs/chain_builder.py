"""Turns log lines into chains, with an estimate of how each request would have gone with no cache.

A log shows nothing of the origins but the misses. So a miss is its own baseline, less the cache's share if
the log gives the upstream time. A hit is compared with the latest miss for its URL, or with its site's.
"""

from collections import Counter, deque
from functools import lru_cache
from statistics import median_low
from typing import NamedTuple

from ...events import Baseline, Chain, LogEntry, Node, RequestHeaders, ResponseHeaders, Transaction
from ...events.chains import Stated
from ...events.urls import site_of, split_url, without_credentials
from ..baselines.timings import MODEL_FETCHES
from ..common.bounded_table import BoundedTable
from ..http.management import is_for_health_path, management_purpose
from ..http.software import software_logging
from .cross_log_join import Line
from .result_codes import MISS, PEER_HIT, REVALIDATED, LogOutcome

NOT_MODIFIED_BYTES = 300  # a usual 304, charged for a revalidation where the log's sizes include headers
CLIENT_CLOSED_REQUEST = 499  # nginx's status
REFIT_FETCHES = 8  # a full model is fitted again after this many misses


class Fetch(NamedTuple):
    size: int
    duration: float | None
    first_byte: float | None


class LinearModel(NamedTuple):
    delay: float | None  # the time of an empty response
    per_byte: float
    first_byte: float | None


class OriginModel:
    """Models an origin's response time as a line through its median small miss and median large miss."""

    def __init__(self) -> None:
        self.fetches: deque[Fetch] = deque(maxlen=MODEL_FETCHES)
        self.fitted = LinearModel(None, 0.0, None)
        self.added_since_fit = 0

    def add(self, fetch: Fetch) -> None:
        self.fetches.append(fetch)
        self.added_since_fit += 1

    def fit(self) -> LinearModel:
        if self.added_since_fit >= (REFIT_FETCHES if len(self.fetches) == MODEL_FETCHES else 1):
            self.added_since_fit = 0
            waits = [each.first_byte for each in self.fetches if each.first_byte is not None]
            points = sorted((each.size, each.duration) for each in self.fetches if each.duration is not None)
            self.fitted = LinearModel(*_fit_line(points), median_low(waits) if waits else None)
        return self.fitted


class LogChainBuilder:
    def __init__(self, counters: Counter[str], max_objects: int = 200_000, max_sites: int = 20_000) -> None:
        self.counters = counters
        self.objects = BoundedTable[Fetch](max_objects, counters, "object")
        self.origins = BoundedTable[OriginModel](max_sites, counters, "site_model")

    def chain(self, line: Line) -> Chain | None:
        """None for a management request, which is only counted."""
        entry = last = line.entry
        client = _transaction(entry, line.cache)
        purpose = "health_check" if is_for_health_path(client) else management_purpose(client)
        if purpose is not None:
            self.counters[f"management.{purpose}"] += 1
            self.counters["management.bytes"] += entry.size
            return None
        logged = line.outcome
        peers = []
        hop = line.upstream
        while hop is not None:
            last, logged = hop.entry, _combined_outcome(logged, hop.outcome)
            peers.append(_transaction(last, hop.cache))
            hop = hop.upstream
        outcome = logged.outcome
        stated = Stated(
            entry.duration, entry.first_byte, 0, 0, line.rules.name, entry.result, software_logging(last)
        )
        chain = Chain(client, _node(line.cache), outcome, tuple(peers), stated=stated)
        chain.doubt, chain.collapsed = logged.unknown_reason, logged.collapsed
        if outcome in ("tunnel", "error", "unknown"):
            return chain
        chain.estimated = True
        chain.claimed = "miss" if outcome == "peer_hit" else outcome
        if outcome == "miss":
            stated.origin_bytes = entry.size
            chain.baseline = self._miss_baseline(client, entry, last)
            return chain
        if outcome == "peer_hit":
            stated.peer_bytes = last.size
        elif outcome == "revalidated" and line.rules.size_includes_headers(entry):
            stated.origin_bytes = min(entry.size, NOT_MODIFIED_BYTES)
        chain.baseline = self._hit_baseline(client, entry)
        return chain

    def _miss_baseline(self, client: Transaction, entry: LogEntry, last: LogEntry) -> Baseline:
        """Returns a miss's baseline, and records it for later hits. `last` is the last cache's entry."""
        fetch = Fetch(entry.size, last.upstream_time or last.duration, last.first_byte)
        if fetch.duration is None and fetch.first_byte is None:
            return Baseline("none", bytes=entry.size)
        if entry.method == "GET" and client.complete and (entry.status or 0) < 500:
            if entry.status != 304:
                self.objects.put((client.site, client.path), fetch)
            (self.origins.get(client.site) or self.origins.put(client.site, OriginModel())).add(fetch)
        return Baseline("server", fetch.duration, fetch.first_byte, entry.size)

    def _hit_baseline(self, client: Transaction, entry: LogEntry) -> Baseline:
        origin = self.origins.get(client.site)
        if origin is None:
            return Baseline("none", bytes=entry.size)
        delay, per_byte, first_byte = origin.fit()
        fetch = self.objects.get((client.site, client.path))
        if fetch is None:
            rtt = None if delay is None else delay + per_byte * entry.size
            return Baseline("model", rtt, first_byte, entry.size)
        rtt = fetch.duration
        if rtt is not None:  # a 304, a HEAD or a range takes less than the whole object
            rtt = max(min(rtt, delay or 0.0), rtt + per_byte * (entry.size - fetch.size))
        return Baseline("fetch", rtt, fetch.first_byte, entry.size)


def _fit_line(points: list[tuple[int, float]]) -> tuple[float | None, float]:
    """Returns the intercept and the slope, neither below zero. The points are sorted by size."""
    if not points:
        return None, 0.0
    third = max(1, len(points) // 3)
    (small, quick), (large, slow) = (
        map(median_low, zip(*part, strict=True)) for part in (points[:third], points[-third:])
    )
    slope = max(0.0, (slow - quick) / (large - small)) if large > 2 * small else 0.0
    return max(0.0, median_low(time - slope * size for size, time in points)), slope


def _combined_outcome(own: LogOutcome, peer: LogOutcome) -> LogOutcome:
    """Combines a cache's outcome with that of the next cache upstream."""
    if own not in (MISS, REVALIDATED, PEER_HIT):
        return own
    if peer.outcome == "hit":
        return PEER_HIT
    # A parent that only relays the origin's 304 logs a miss.
    return own if own is REVALIDATED and peer is MISS else peer


@lru_cache(maxsize=256)
def _node(name: str) -> Node:
    return Node(name, 0, name)


def _transaction(entry: LogEntry, cache: str) -> Transaction:
    duration = entry.duration or 0.0
    start = entry.time if entry.is_start else round(entry.time - duration, 6)
    end = round(entry.time + duration, 6) if entry.is_start else entry.time
    target = url = site = path = None if entry.method is None else entry.target
    if target is None or entry.method == "CONNECT":
        site = target and site_of(target, "https")
    elif not target.startswith("/") and (parts := split_url(target)):
        scheme, site, path = parts
        url = f"{scheme}://{site}{path}"
        target = without_credentials(target) if "@" in target else target
    else:
        site = entry.host and site_of(entry.host)
        url = f"http://{site}{path}" if site else path
    transaction = Transaction(
        start,
        end,
        entry.client,
        0,
        cache,
        0,
        entry.method,
        target,
        url,
        site,
        path,
        entry.version,
        entry.status,
    )
    transaction.response_bytes = entry.size
    result = entry.result or ""
    transaction.complete = entry.status not in (None, CLIENT_CLOSED_REQUEST) and not result.endswith(
        ("ABORTED", "TIMEDOUT")
    )
    if entry.user_agent:
        transaction.request = RequestHeaders(user_agent=entry.user_agent)
    transaction.response = ResponseHeaders(
        content_type=entry.content_type, x_cache=entry.result, is_partial=True
    )
    if entry.duration is not None:
        transaction.response_start = end if entry.first_byte is None else start + entry.first_byte
    return transaction
