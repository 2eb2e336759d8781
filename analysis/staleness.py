"""Classifies hits as fresh or stale: a stale hit served a version that the origin had already replaced.

The evidence is any origin response for the same object, earlier or later. A hit that is still undecided
waits for the next one. Hits of one version in one second wait as one span, and old spans are joined, so a
popular object costs no more than a rare one.
"""

import math
from collections import Counter, deque
from collections.abc import Hashable, Sequence
from functools import lru_cache

from ..events import Chain, Hop, Transaction, Verdict
from ..events.chains import Probe
from .common.bounded_table import BoundedTable
from .common.key_hash import key_hash
from .http.headers import age_of, http_time, plain_etag
from .http.origin_headers import own_fetches
from .http.versions import ETAG_REPLACED, FRESH, UNDECIDED, OriginVersion, ServedVersion, compare

MAX_VERSIONS = 8
MAX_SPANS = 32
HOLD_SECONDS = 60.0  # how long a result that rests on a new ETag alone waits for evidence against it
MAX_HELD = 10_000  # objects

# Request headers that we keep, and so can distinguish variants by.
VARY_HEADERS = {
    name.replace("_", "-"): name for name in ("accept", "accept_encoding", "accept_language", "user_agent")
}


class HitSpan(ServedVersion):
    """The hits of one version at one cache, from `first` to `last`."""

    __slots__ = ("cache", "hits", "is_held")
    cache: str
    hits: int
    is_held: bool

    def join(self, other: "HitSpan") -> bool:
        if not self.has_same_validators(other) or self.cache != other.cache or self.is_held != other.is_held:
            return False
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)
        self.hits += other.hits
        return True


class VersionHistory:
    """One object's versions at the origin, and its undecided hits.

    They are tuples because most objects have one version and no such hit: lists would double the memory.
    """

    __slots__ = ("is_held", "spans", "versions")

    def __init__(self) -> None:
        self.versions: tuple[OriginVersion, ...] = ()
        self.spans: tuple[HitSpan, ...] = ()
        self.is_held = False

    def add(self, seen: OriginVersion) -> None:
        is_known = False
        for version in self.versions:
            if not is_known and version.merge(seen):
                is_known = True
            else:
                version.run = 0
        if not is_known:
            self.append(seen)

    def append(self, version: OriginVersion) -> None:
        self.versions = (self.versions + (version,))[-MAX_VERSIONS:]  # noqa: RUF005, unpacking is slower

    def with_etag(self, etag: str) -> OriginVersion | None:
        """A version with this ETag: if possible, one that the origin was seen to give."""
        found = None
        for version in self.versions:
            if version.etag == etag and (found is None or version.responses):
                found = version
        return found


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
        # The origin's Vary by URL, since a 304 may lack it and a cache may rewrite it
        self.varies = BoundedTable[str](max_objects, counters, "origin_vary")
        # The sites whose users get ETags that the origin did not send
        self.etag_rewrites = BoundedTable[bool](max_objects // 10, counters, "etag_rewrite")
        self.held: deque[tuple[float, VersionHistory, Transaction]] = deque()  # each with its start
        self.now = -math.inf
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

    def advance(self, now: float) -> None:
        if now != math.inf:
            self.now = now
        while self.held and self.held[0][0] + HOLD_SECONDS <= now:
            self._release()

    def add_chain(self, chain: Chain) -> None:
        client, server, outcome = chain.client, chain.server, chain.outcome
        response = client.response
        if response is not None and response.is_partial and not (response.etag or response.last_modified):
            return  # as from most logs
        if server is not None:
            self.add_fetch(server, client)
            if _is_etag_rewritten(server, client):
                self.etag_rewrites.put(client.site, True)
        elif chain.estimated and (outcome == "miss" or outcome == "revalidated"):
            self.add_fetch(client, client)  # the origin is hidden, and this is its response
        if chain.extra:
            for fetch in own_fetches(chain):
                if fetch is not server:
                    self.add_fetch(fetch, client)
        if outcome == "hit" or outcome == "peer_hit":
            self._add_hit(client, chain.cache.name)

    def add_probe(self, probe: Probe) -> None:
        if probe.failure is None:
            self.add_fetch(probe.fetch, probe.hit)

    def add_fetch(self, fetch: Transaction, client: Transaction) -> None:
        """Adds an origin's response. `client` supplies the URL and variant, which the cache may rewrite."""
        seen, response, response_time = OriginVersion(), fetch.response, fetch.response_start
        if response is None or response_time is None or not seen.read(fetch) or _is_personalised(fetch):
            return
        request_time, age = fetch.ts, age_of(fetch)  # an upstream cache's response shows the past
        seen.set_fetched(fetch, request_time - age, response_time)
        if not age and (date := http_time(response.date)) is not None:
            clock = self.clocks.get(client.site)
            if clock is None:
                clock = self.clocks.put(client.site, OriginClock())
            clock.observe(date, request_time, seen.first)
        if response.vary:
            self.varies.put(key_hash(client.url), response.vary)
        history = self._history(client)
        if history is None:
            return
        history.add(seen)
        if history.spans:
            self._classify_waiting(history, client, fetch.end, False)

    def _add_hit(self, client: Transaction, cache: str) -> None:
        span = HitSpan()
        history = self._history(client) if span.read(client) else None
        if history is None:
            return
        span.first = span.last = client.ts
        span.cache, span.hits, span.is_held = cache, 1, False
        if span.etag is not None:
            version = history.with_etag(span.etag)
            if (version is None or not version.responses) and self.etag_rewrites.get(client.site):
                span.etag = None
            elif version is None:
                version = OriginVersion()
                version.read(client)
                version.set_stored(client, client.ts - max(0, age_of(client) - 1))  # Age may be rounded up
                history.append(version)
        if not self._classify_or_wait(span, history, client, client.end, False):
            return
        spans = history.spans
        for index in range(max(0, len(spans) - 4), len(spans)):
            earlier = spans[index]
            if earlier.first // 1 == span.first // 1 and earlier.join(span):
                return
        spans += (span,)
        history.spans = _coarsened(spans) if len(spans) > MAX_SPANS else spans

    def _history(self, client: Transaction) -> VersionHistory | None:
        key, response = key_hash(client.url), client.response
        vary, origin_vary = None if response is None else response.vary, self.varies.get(key)
        if origin_vary is not None and origin_vary != vary:
            vary = f"{origin_vary},{vary or ''}"
        if vary:
            headers = varied_headers(vary)
            if headers is None:
                return None
            request = client.request
            key = key_hash((client.url, *[getattr(request, header, None) for header in headers]))
        history = self.histories.get(key)
        return self.histories.put(key, VersionHistory()) if history is None else history

    def _classify_waiting(
        self, history: VersionHistory, client: Transaction, now: float, is_final: bool
    ) -> None:
        waiting = []
        for span in history.spans:
            if self._classify_or_wait(span, history, client, now, is_final):
                waiting.append(span)
        history.spans = tuple(waiting)

    def _classify_or_wait(
        self, span: HitSpan, history: VersionHistory, client: Transaction, now: float, is_final: bool
    ) -> bool:
        """Adds the span's result if it has one. Returns whether later evidence could still decide it."""
        versions = history.versions
        if len(versions) == 1:
            version = versions[0]
            if span.last > version.last and span.has_same_validators(version):
                return True  # the usual case
        clock = self.clocks.get(client.site)
        result = compare(span, versions, 0.0 if clock is None else clock.offset())
        span.is_held = result == ETAG_REPLACED and not is_final
        if span.is_held:
            self._hold(history, client, now)
            return True
        if result != UNDECIDED:
            site, url = client.site or "", client.url or ""
            self.results.append(Verdict(now, span.first, span.cache, site, url, result != FRESH, span.hits))
            return False
        for version in versions:  # noqa: SIM110, a generator is slow when compiled
            if version.last >= span.last:
                return False
        return True

    def _hold(self, history: VersionHistory, client: Transaction, now: float) -> None:
        self.now = max(self.now, now)
        if not history.is_held:
            if len(self.held) >= MAX_HELD:
                self._release()
            history.is_held = True
            self.held.append((now, history, client))

    def _release(self) -> None:
        """Decides the hits of the object that has been held longest."""
        _, history, client = self.held.popleft()
        history.is_held = False
        self._classify_waiting(history, client, self.now, True)


def _is_etag_rewritten(fetch: Transaction, client: Transaction) -> bool:
    received, sent = fetch.response, client.response
    if received is None or sent is None or sent.etag is None or sent.etag == received.etag:
        return False
    return received.etag is not None and plain_etag(sent.etag) != plain_etag(received.etag)


def _is_personalised(fetch: Transaction) -> bool:
    """A page made for a logged-in user is no new version of the one that others get."""
    request, response = fetch.request, fetch.response
    if request is None or response is None or not (request.cookie or request.authorization):
        return False
    control = response.cache_control
    return control is not None and ("private" in control or "no-store" in control)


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
        key = span.modified, span.etag, span.cache, span.is_held
        partner = latest.get(key)
        if partner is None or span.last - partner.first > longest or not partner.join(span):
            latest[key] = span
            kept.append(span)
    return tuple(kept[-MAX_SPANS:])
