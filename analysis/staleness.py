"""Whether hits served a version that the origin had already replaced.

The evidence is any origin response for the same object, earlier or later. A hit that cannot be judged yet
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

# Request fields that we keep, and so can tell variants apart by.
VARIED = {
    name.replace("_", "-"): name for name in ("accept", "accept_encoding", "accept_language", "user_agent")
}


class ServedVersion:
    """One version of an object, known by its validators, and a stretch of time."""

    __slots__ = ("etag", "first", "last", "modified")
    modified: float
    etag: str | None
    first: float
    last: float

    def read(self, transaction: Transaction) -> bool:
        """Take the validators of a response. Returns whether it has any that speak of the object."""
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

    def is_same_version(self, other: "ServedVersion") -> bool:
        return self.modified == other.modified and self.etag == other.etag

    def widen(self, other: "ServedVersion") -> None:
        self.first, self.last = min(self.first, other.first), max(self.last, other.last)


class Version(ServedVersion):
    """What the origin served. `first` is when it surely did; `last` is the latest that it still did."""

    __slots__ = ()


class Span(ServedVersion):
    """What a cache served, from `first` to `last`."""

    __slots__ = ("cache", "hits")
    cache: str
    hits: int

    def join(self, other: "Span") -> bool:
        if not self.is_same_version(other) or self.cache != other.cache:
            return False
        self.widen(other)
        self.hits += other.hits
        return True


class VersionHistory:
    """Most objects have one version and no waiting hit, and for those, lists would take twice the memory."""

    __slots__ = ("spans", "versions")

    def __init__(self) -> None:
        self.versions: tuple[Version, ...] = ()
        self.spans: tuple[Span, ...] = ()


class Clock:
    """Bounds on how far an origin's clock is ahead of ours, from its Date fields."""

    def __init__(self) -> None:
        self.least = -math.inf
        self.most = math.inf

    def observe(self, date: float, asked: float, answered: float) -> None:
        least, most = date - answered, date + 1 - asked
        if least > self.most or most < self.least:  # it was set, or another machine answered
            self.least, self.most = least, most
        else:
            self.least, self.most = max(self.least, least), min(self.most, most)

    def offset(self) -> float:
        """No offset if none is proven; else the one that finds the fewest stale hits."""
        return 0.0 if self.least <= 0 <= self.most else self.least


class Staleness:
    def __init__(self, counters: Counter[str], max_objects: int = 100_000) -> None:
        self.histories = BoundedTable[VersionHistory](max_objects, counters, "object_history")
        self.clocks = BoundedTable[Clock](max_objects // 10, counters, "origin_clock")
        self.verdicts: list[Verdict] = []

    def take(self) -> list[Verdict]:
        verdicts, self.verdicts = self.verdicts, []
        return verdicts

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
        """`client` names the object as users know it."""
        seen, response, answered = Version(), fetch.response, fetch.response_start
        if response is None or answered is None or not seen.read(fetch):
            return
        asked, age = fetch.ts, age_of(fetch)  # an origin that is itself a cache shows the past
        seen.first, seen.last = answered, asked - age
        if not age and (date := http_time(response.date)) is not None:
            clock = self.clocks.get(client.site)
            if clock is None:
                clock = self.clocks.put(client.site, Clock())
            clock.observe(date, asked, seen.first)
        history = self._history(client)
        if history is None:
            return
        for version in history.versions:
            if version.is_same_version(seen):
                version.widen(seen)
                break
        else:
            history.versions = (history.versions + (seen,))[-MAX_VERSIONS:]  # noqa: RUF005, unpacking is slower
        if history.spans:
            waiting = []
            for span in history.spans:
                if self._must_wait(span, history.versions, client, fetch):
                    waiting.append(span)
            history.spans = tuple(waiting)

    def _add_hit(self, client: Transaction, cache: str) -> None:
        span = Span()
        history = self._history(client) if span.read(client) else None
        if history is None:
            return
        span.first = span.last = client.ts
        span.cache, span.hits = cache, 1
        if not self._must_wait(span, history.versions, client, client):
            return
        spans = history.spans
        for place in range(max(0, len(spans) - 4), len(spans)):
            earlier = spans[place]
            if earlier.first // 1 == span.first // 1 and earlier.join(span):
                return
        spans += (span,)
        history.spans = _coarser(spans) if len(spans) > MAX_SPANS else spans

    def _history(self, client: Transaction) -> VersionHistory | None:
        key: Hashable = client.url
        response = client.response
        if response is not None and (vary := response.vary):
            fields = varied_headers(vary)
            if fields is None:
                return None
            request = client.request
            key = (key, *[getattr(request, field, None) for field in fields])
        key = key_hash(key)
        history = self.histories.get(key)
        return self.histories.put(key, VersionHistory()) if history is None else history

    def _must_wait(
        self, span: Span, versions: tuple[Version, ...], client: Transaction, latest: Transaction
    ) -> bool:
        """Give the span its verdict if there is one. Returns whether later evidence could still bring one."""
        stale = self._is_stale(span, versions, client)
        if stale is not None:
            site, url = client.site or "", client.url or ""
            self.verdicts.append(Verdict(latest.end, span.first, span.cache, site, url, stale, span.hits))
            return False
        for version in versions:  # noqa: SIM110, a generator is slow when compiled
            if version.last >= span.last:
                return False
        return True

    def _is_stale(self, span: Span, versions: tuple[Version, ...], client: Transaction) -> bool | None:
        same_tag: Version | None = None
        changed = seen = NEVER  # the earliest that a newer version was made, and that one was served
        for version in versions:
            if span.modified != NO_DATE and version.modified != NO_DATE:
                if version.modified > span.modified:
                    changed, seen = min(changed, version.modified), min(seen, version.first)
                elif version.modified == span.modified and version.last >= span.last:
                    return False
            elif span.etag is not None and version.etag == span.etag:
                if version.last >= span.last:
                    return False
                same_tag = version
        if changed != NEVER:
            clock = self.clocks.get(client.site)
            if changed <= span.first + (0.0 if clock is None else clock.offset()) or seen <= span.first:
                return True
        # Tags have no order: only having seen one give way to another proves it old.
        if same_tag is not None:
            for version in versions:
                if version.etag not in (None, span.etag) and same_tag.last < version.first <= span.first:
                    return True
        return None


@lru_cache(maxsize=256)
def varied_headers(vary: str) -> tuple[str, ...] | None:
    """None if the object varies by something that we do not keep."""
    names = sorted({name.strip().lower() for name in vary.split(",")} - {""})
    return tuple(VARIED[name] for name in names) if all(name in VARIED for name in names) else None


def _coarser(spans: tuple[Span, ...]) -> tuple[Span, ...]:
    """Joins neighbours, evenly. A joined span is judged only if one verdict holds for all of it."""
    oldest, newest = spans[0], spans[-1]
    longest = 2 * (newest.last - oldest.first) / MAX_SPANS
    kept: list[Span] = []
    latest: dict[Hashable, Span] = {}
    for span in spans:
        kind = span.modified, span.etag, span.cache
        partner = latest.get(kind)
        if partner is None or span.last - partner.first > longest or not partner.join(span):
            latest[kind] = span
            kept.append(span)
    return tuple(kept[-MAX_SPANS:])
