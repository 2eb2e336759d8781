"""A lost fetch looks exactly like a hit. This says when a request with no fetch may have had one."""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from math import inf
from operator import attrgetter

from ...events import Gap, Node
from .chain_node import Leg
from .scoring_constants import TOLERANCE_SECONDS

MAX_SPANS = 1024  # for one sender; past that, neighbouring spans are joined
MAX_SENDERS = 20_000
MIN_FETCHES = 16  # the quickest of fewer may all have gone to slower origins than the one in question
ANYONE = ""
SOMEONE = "?"  # gathers the times when any sender was wholly out of sight

_start, _end = attrgetter("ts"), attrgetter("end")


class Upstream:
    """What one node's fetches have shown."""

    def __init__(self, address: str) -> None:
        self.addresses = [address]  # that it sends from, in order
        self.first_sites: list[str | None] = []  # of its first fetches
        self.fastest = inf
        self.slices = False  # it may fetch after its answer has begun

    def last_chance(self, request: Leg) -> float:
        """By when any fetch for this request had been answered."""
        return request.end if self.slices else request.answered

    def is_beaten_by(self, request: Leg) -> bool:
        """Whether it was answered too soon for any fetch."""
        return self.fastest < inf and self.last_chance(request) - request.ts < self.fastest / 2


class Doubts:
    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.spans: dict[str, list[Gap]] = {}  # by sender; in order, none overlapping
        self.has_gaps = False
        self.upstreams: dict[str, Upstream] = {}  # by the node's name

    def add_gap(self, gap: Gap) -> None:
        self.has_gaps = True
        if len(self.spans) >= MAX_SENDERS:
            self._forget_senders()
        self._add_span(gap.client or ANYONE, gap)
        if gap.client and gap.server is None and gap.ts < gap.end:
            self._add_span(SOMEONE, gap)

    def _forget_senders(self) -> None:
        """A flood must not push out the caches' own gaps, so what goes is kept as one span for anyone."""
        gaps = [gap for spans in self.spans.values() for gap in (spans[0], spans[-1])]
        self.counters["evicted.gap"] += len(self.spans)
        self.spans = {ANYONE: [Gap(min(map(_start, gaps)), max(map(_end, gaps)), gaps[-1].reason)]}

    def _add_span(self, sender: str, gap: Gap) -> None:
        spans = self.spans.setdefault(sender, [])
        first, last = bisect_left(spans, gap.ts, key=_end), bisect_right(spans, gap.end, key=_start)
        joined = [gap, *spans[first:last]]
        spans[first:last] = [Gap(min(map(_start, joined)), max(map(_end, joined)), gap.reason)]
        if len(spans) > MAX_SPANS:
            spans[:2] = [Gap(spans[0].ts, spans[1].end, spans[1].reason)]

    def upstream_of(self, node: Node) -> Upstream:
        upstream = self.upstreams.get(node.name)
        if upstream is None:
            upstream = self.upstreams[node.name] = Upstream(node.address)
        return upstream

    def learn(self, fetch: Leg) -> None:
        request_end, client = fetch.tx.request_end, fetch.tx.client
        latency = fetch.answered - request_end if fetch.has_answer and request_end is not None else 0.0
        for sender in fetch.hop.senders:
            upstream = self.upstream_of(sender)
            if client not in upstream.addresses:
                insort(upstream.addresses, client)
            if len(upstream.first_sites) < MIN_FETCHES:
                upstream.first_sites.append(fetch.tx.site)
            if 0 < latency < upstream.fastest:
                upstream.fastest = latency

    def reason(self, request: Leg, node: Node) -> str | None:
        """Why a fetch for this request could have passed unseen, if one could."""
        if not node.upstream_seen:
            return "none of this cache's fetches reach the tap"
        if not self.has_gaps:
            return None
        upstream = self.upstream_of(node)
        sites = upstream.first_sites
        if (len(sites) == MIN_FETCHES or request.tx.site in sites) and upstream.is_beaten_by(request):
            return None
        start, end = request.ts - TOLERANCE_SECONDS, upstream.last_chance(request) + TOLERANCE_SECONDS
        reason = self._reason_within(ANYONE, start, end)
        for sender in upstream.addresses:
            reason = reason or self._reason_within(sender, start, end)
        # Until its first fetch we cannot tell which sender a cache is.
        return reason if reason or sites else self._reason_within(SOMEONE, start, end)

    def _reason_within(self, sender: str, start: float, end: float) -> str | None:
        spans = self.spans.get(sender)
        if spans is None or spans[-1].end < start:
            return None
        first = spans[bisect_left(spans, start, key=_end)]
        return first.reason if first.ts <= end else None
