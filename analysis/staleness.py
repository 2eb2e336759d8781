"""Classifies hits as fresh or stale: a stale hit served a version that the origin had already replaced.

The evidence is any origin response for the same object, earlier or later. A hit that is still undecided
waits for the next one. Hits of one version in one second wait as one span, and old spans are joined, so a
popular object costs no more than a rare one.
"""

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from functools import lru_cache

from ..events import Chain, Hop, Transaction, Verdict
from ..events.chains import Probe
from .common.bounded_table import BoundedTable
from .common.key_hash import key_hash
from .http.headers import age_of, http_time, plain_etag

MAX_VERSIONS = 8
MAX_SPANS = 32
NO_DATE = -math.inf
NEVER = math.inf

# Request headers that we keep, and so can distinguish variants by.
VARY_HEADERS = {
    name.replace("_", "-"): name for name in ("accept", "accept_encoding", "accept_language", "user_agent")
}


class ServedVersion:
    """One version of an object, known by its validators, and the period in which it was served."""

    __slots__ = ("etag", "first", "last", "modified")
    modified: float
    etag: str | None
    first: float
    last: float

    def read(self, transaction: Transaction) -> bool:
        """Reads a response's validators. Returns whether it has any that describe the object."""
        response, status, method = transaction.response, transaction.status, transaction.method
        if response is None or status not in (200, 304, 206, 203):
            return False
        if method is not None and method not in ("GET", "HEAD"):
            return False
        modified, etag = response.last_modified, response.etag
        if modified is None and etag is None and status == 304 and transaction.request is not None:
            etag = transaction.request.if_none_match
            if etag is not None and "," in etag:
                return False
        time = http_time(modified)
        self.modified = NO_DATE if time is None else time
        self.etag = plain_etag(etag)
        return time is not None or self.etag is not None

    def has_same_validators(self, other: "ServedVersion") -> bool:
        return self.modified == other.modified and self.etag == other.etag

    def widen(self, other: "ServedVersion") -> None:
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)


class OriginVersion(ServedVersion):
    """A version that the origin served. It was current no later than `first`, and still so at `last`."""

    __slots__ = ()


class HitSpan(ServedVersion):
    """The hits of one version at one cache, from `first` to `last`."""

    __slots__ = ("cache", "hits")
    cache: str
    hits: int

    def join(self, other: "HitSpan") -> bool:
        if not self.has_same_validators(other) or self.cache != other.cache:
            return False
        self.widen(other)
        self.hits += other.hits
        return True


class VersionHistory:
    """One object's versions at the origin, and its undecided hits.

    They are tuples because most objects have one version and no such hit: lists would double the memory.
    """

    __slots__ = ("spans", "versions")

    def __init__(self) -> None:
        self.versions: tuple[OriginVersion, ...] = ()
        self.spans: tuple[HitSpan, ...] = ()


class OriginClock:
    """Bounds on how far an origin's clock is ahead of ours, from its Date headers."""

    def __init__(self) -> None:
        self.min_offset = -math.inf
        self.max_offset = math.inf

    def observe(self, date: float, request_time: float, response_time: float) -> None:
        min_offset, max_offset = date - response_time, date + 1 - request_time
        if min_offset > self.max_offset or max_offset < self.min_offset:
            # The clock was set, or another machine responded.
            self.min_offset, self.max_offset = min_offset, max_offset
        else:
            self.min_offset = max(self.min_offset, min_offset)
            self.max_offset = min(self.max_offset, max_offset)

    def offset(self) -> float:
        """0 if no offset is proven; otherwise the one that finds the fewest stale hits."""
        return 0.0 if self.min_offset <= 0 <= self.max_offset else self.min_offset


class Staleness:
    """Compares the validators of each hit with those of the origin's responses."""

    def __init__(self, counters: Counter[str], max_objects: int = 100_000) -> None:
        self.histories = BoundedTable[VersionHistory](max_objects, counters, "object_history")
        self.clocks = BoundedTable[OriginClock](max_objects // 10, counters, "origin_clock")
        self.results: list[Verdict] = []

    def take(self) -> list[Verdict]:
        results, self.results = self.results, []
        return results

    def add_all(self, events: Sequence[Chain | Hop | Probe]) -> None:
        for event in events:
            if isinstance(event, Chain):
                self.add_chain(event)
            elif isinstance(event, Probe):
                self.add_probe(event)
            elif event.role == "server" and event.transaction.url is not None:
                self.add_fetch(event.transaction, event.transaction)

    def add_chain(self, chain: Chain) -> None:
        client, server, outcome = chain.client, chain.server, chain.outcome
        if server is not None:
            self.add_fetch(server, client)
        for hop in chain.extra:
            if hop.role == "server":
                self.add_fetch(hop.transaction, client)
        if outcome == "hit" or outcome == "peer_hit":
            self._add_hit(client, chain.cache.name)

    def add_probe(self, probe: Probe) -> None:
        if probe.failure is None:
            self.add_fetch(probe.fetch, probe.hit)

    def add_fetch(self, fetch: Transaction, client: Transaction) -> None:
        """Adds an origin's response. `client` supplies the URL and variant, which the cache may rewrite."""
        seen, response, response_time = OriginVersion(), fetch.response, fetch.response_start
        if response is None or response_time is None or not seen.read(fetch):
            return
        request_time, age = fetch.ts, age_of(fetch)  # an upstream cache's response shows the past
        seen.first, seen.last = response_time, request_time - age
        if not age and (date := http_time(response.date)) is not None:
            clock = self.clocks.get(client.site)
            if clock is None:
                clock = self.clocks.put(client.site, OriginClock())
            clock.observe(date, request_time, seen.first)
        history = self._history(client)
        if history is None:
            return
        for version in history.versions:
            if version.has_same_validators(seen):
                version.widen(seen)
                break
        else:
            history.versions = (history.versions + (seen,))[-MAX_VERSIONS:]  # noqa: RUF005, unpacking is slower
        if history.spans:
            waiting = []
            for span in history.spans:
                if self._classify_or_wait(span, history.versions, client, fetch):
                    waiting.append(span)
            history.spans = tuple(waiting)

    def _add_hit(self, client: Transaction, cache: str) -> None:
        span = HitSpan()
        history = self._history(client) if span.read(client) else None
        if history is None:
            return
        span.first = span.last = client.ts
        span.cache, span.hits = cache, 1
        if not self._classify_or_wait(span, history.versions, client, client):
            return
        spans = history.spans
        for index in range(max(0, len(spans) - 4), len(spans)):
            earlier = spans[index]
            if earlier.first // 1 == span.first // 1 and earlier.join(span):
                return
        spans += (span,)
        history.spans = _coarsened(spans) if len(spans) > MAX_SPANS else spans

    def _history(self, client: Transaction) -> VersionHistory | None:
        key: Hashable = client.url
        response = client.response
        if response is not None and (vary := response.vary):
            headers = varied_headers(vary)
            if headers is None:
                return None
            request = client.request
            key = (key, *[getattr(request, header, None) for header in headers])
        key = key_hash(key)
        history = self.histories.get(key)
        return self.histories.put(key, VersionHistory()) if history is None else history

    def _classify_or_wait(
        self, span: HitSpan, versions: tuple[OriginVersion, ...], client: Transaction, latest: Transaction
    ) -> bool:
        """Adds the span's result if it has one. Returns whether later evidence could still decide it."""
        stale = self._is_stale(span, versions, client)
        if stale is not None:
            site, url = client.site or "", client.url or ""
            self.results.append(Verdict(latest.end, span.first, span.cache, site, url, stale, span.hits))
            return False
        for version in versions:  # noqa: SIM110, a generator is slow when compiled
            if version.last >= span.last:
                return False
        return True

    def _is_stale(
        self, span: HitSpan, versions: tuple[OriginVersion, ...], client: Transaction
    ) -> bool | None:
        """None if the versions seen so far do not decide it."""
        same_etag: OriginVersion | None = None
        changed = served = NEVER  # the earliest times that a newer version was made, and was served
        for version in versions:
            if span.modified != NO_DATE and version.modified != NO_DATE:
                if version.modified > span.modified:
                    changed, served = min(changed, version.modified), min(served, version.first)
                elif version.modified == span.modified and version.last >= span.last:
                    return False
            elif span.etag is not None and version.etag == span.etag:
                if version.last >= span.last:
                    return False
                same_etag = version
        if changed != NEVER:
            clock = self.clocks.get(client.site)
            if changed <= span.first + (0.0 if clock is None else clock.offset()) or served <= span.first:
                return True
        # ETags have no order, so one is proven old only if another was seen to replace it.
        if same_etag is not None:
            for version in versions:
                if version.etag not in (None, span.etag) and same_etag.last < version.first <= span.first:
                    return True
        return None


@lru_cache(maxsize=256)
def varied_headers(vary: str) -> tuple[str, ...] | None:
    """The `RequestHeaders` attributes that a Vary header names. None if we do not keep one of them."""
    names = sorted({name.strip().lower() for name in vary.split(",")} - {""})
    if not all(name in VARY_HEADERS for name in names):
        return None
    return tuple(VARY_HEADERS[name] for name in names)


def _coarsened(spans: tuple[HitSpan, ...]) -> tuple[HitSpan, ...]:
    """Joins neighbouring spans, evenly. A joined span is decided only if one result holds for all of it."""
    oldest, newest = spans[0], spans[-1]
    longest = 2 * (newest.last - oldest.first) / MAX_SPANS
    kept: list[HitSpan] = []
    latest: dict[Hashable, HitSpan] = {}
    for span in spans:
        key = span.modified, span.etag, span.cache
        partner = latest.get(key)
        if partner is None or span.last - partner.first > longest or not partner.join(span):
            latest[key] = span
            kept.append(span)
    return tuple(kept[-MAX_SPANS:])
