"""Joins each client request to the upstream fetches that the caches made for it.

    client → cache    ├──────────────────────┤     a request
    cache → parent       ├────────────────┤        a peer hop: the cache's fetch, and the parent's request
    parent → origin         ├──────────┤           a fetch

Because a peer hop is both, one operation builds chains of any length: assign a fetch to the request that it
matches best. Transactions are grouped by cache and file name, which survives most rewriting. At each tick:

    1. Assign fetches in the order of their starts, trying requests for the same path first. Each goes to the
       request whose response began soonest after its own, which pairs as many concurrent requests as can be
       paired. `candidate_index` picks the requests to compare, and `scoring` ranks them.
    2. Close each request once time has passed its end, and no fetch that began during it is pending. If it
       has no fetch, it may have waited on another request's.
    3. If any fetch is left over, `cross_url` looks for its request among those for other file names.
    4. Build a `Chain` for each client request whose hops are all final. `outcomes` classifies it, and asks
       `loss_check` whether a fetch could have been missed.
"""

from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Iterable
from math import inf

from ...events import Chain, Gap, Hop
from ..common.time_ordering import TICK_SECONDS, Ticker
from .candidate_index import CandidateIndex
from .chain_node import ChainNode, sort_by_start, start_of
from .connect_failures import ConnectFailures
from .cross_url.matcher import CrossUrlMatcher
from .cross_url.pool import Pool
from .file_groups import FileGroup, FileGroups
from .lookup_waits import LookupWaits
from .loss_check import LossCheck
from .outcomes import ChainBuilder
from .same_url_purposes import SameUrlPurposes
from .scoring import is_followed_redirect, match_cost, match_type_of, supplies_better
from .scoring_constants import (
    BACKGROUND,
    CONTRADICTION_COST,
    PRECEDES,
    PROMPT_SECONDS,
    RANK_COST,
    REFRESH_SECONDS,
    RETRY,
    SLICE,
    SUPPLIES,
    TOLERANCE_SECONDS,
)


class BestMatch:
    """The request that a fetch matches best so far. A lower precedence wins, and then a lower cost."""

    def __init__(self) -> None:
        self.match_type = self.precedence = BACKGROUND
        self.cost = inf
        self.request: ChainNode | None = None


class Matcher:
    """Turns hops into chains. Call `add` in any order, then `advance` as time passes."""

    def __init__(
        self, counters: Counter[str], max_wait_seconds: float = 3600, max_open: int = 200_000
    ) -> None:
        self.counters = counters
        self.max_wait_seconds = max_wait_seconds
        self.max_open = max_open
        self.loss_check = LossCheck(counters)
        self.waits = LookupWaits(counters)
        self.connect_failures = ConnectFailures(counters)
        self.chain_builder = ChainBuilder(self.loss_check, self.waits, self.connect_failures)
        self.ticker = Ticker[ChainNode](start_of)
        self.files = FileGroups()
        self.cross_url = CrossUrlMatcher(counters, self.files.filed_as)
        self.comparisons = 0
        self.has_failures = False
        self.path_rewriters: set[str] = set()  # addresses of the caches seen to rewrite paths
        self.purposes = SameUrlPurposes(counters)
        self.unbuilt: list[ChainNode] = []  # client requests and unmatched fetches, until all below is final
        self.chains: list[Chain] = []
        self.unmatched_hops: list[Hop] = []

    def add(self, hops: Iterable[Hop]) -> None:
        self.ticker.add([ChainNode(hop) for hop in hops])

    def advance(self, now: float) -> tuple[list[Chain], list[Hop]]:
        """Returns the chains completed by `now`, and the hops that belong to no chain."""
        reached = self.ticker.reached
        self.has_failures = bool(self.connect_failures.periods)
        for end, nodes in self.ticker.due(now):
            if self.files.groups and end - TICK_SECONDS > reached:
                self._step(end - TICK_SECONDS)
            for node in nodes:
                self._admit(node)
            self._step(end)
            reached = end
        if self.ticker.reached != reached:
            self._step(self.ticker.reached)
        found = self.chains, self.unmatched_hops
        self.chains, self.unmatched_hops = [], []
        return found

    @property
    def watermark(self) -> float:
        """Chains that ended before this have been returned, except those held up by a long transfer."""
        return min(self.ticker.reached, self.chain_builder.held.since() - TICK_SECONDS) - REFRESH_SECONDS

    def _admit(self, node: ChainNode) -> None:
        if self.files.in_flight:
            self.files.end_flight(node)
        if not (node.is_client or node.is_server or node.hop.role == "peer"):
            if not node.hop.underway:
                self.unmatched_hops.append(node.hop)
        elif node.path is None:
            self._admit_orphan(node)
        else:
            self.files.add(node, node.path)
            if not (node.is_client or node.hop.underway):
                self.loss_check.add_fetch(node)
                if self.has_failures:
                    self.connect_failures.note_fetch(node)

    def _admit_orphan(self, node: ChainNode) -> None:
        """Handles a response whose request was not captured. Upstream, that is a fetch with no URL."""
        if node.is_client:
            self.counters["skipped.answer_without_request"] += 1
            return
        node.is_final = True
        self.loss_check.add_gap(Gap(node.responded_at, node.responded_at, "packets lost", node.tx.client))
        if node.is_server:
            self.cross_url.add_fetch(self.files.sender_of(node), node)

    def _step(self, now: float) -> None:
        """Runs one tick: assigns fetches, closes requests, and builds chains."""
        self.waits.advance(now)
        files = self.files
        if files.in_flight:
            self._expire_in_flight(now - self.max_wait_seconds if files.open_count <= self.max_open else inf)
        for group in files.groups.values():
            if group.fetches:
                self._assign_fetches(group, now)
            if group.fetches_in_flight and not (group.requests or group.requests_in_flight):
                self.cross_url.expect_fetches(group.cache, group.fetches_in_flight.values())
        pools = self.cross_url.active_pools()
        for group in files.groups.values():
            self._close_requests(group, now, pools.get(group.cache) if pools else None)
        if pools:
            closed, unmatched = self.cross_url.step(now, self.max_open)
            for request in closed:
                self._finalise(request)
            self.unbuilt += unmatched
        files.drop_empty()
        self._build_chains(now)

    def _expire_in_flight(self, before: float) -> None:
        """Stops waiting for transfers that began too long ago, and records each as a gap."""
        in_flight = self.files.in_flight
        if next(iter(in_flight))[0] >= before:
            return
        for node in list(in_flight.values()):
            if node.ts < before:
                self.files.end_flight(node)
                self.counters["evicted.underway"] += 1
                self.loss_check.add_gap(Gap(node.ts, node.ts, "a fetch never ended", node.tx.client))

    def _assign_fetches(self, group: FileGroup, now: float) -> None:
        candidates = CandidateIndex(group.requests[:])
        first_in_flight = group.first_in_flight_request()
        fetches, cross_url = group.fetches, self.cross_url
        group.fetches = []
        sort_by_start(fetches)
        for fetch in fetches:
            best = self._best_match(fetch, candidates)
            request = best.request
            is_certain = best.match_type == SUPPLIES and best.cost < PROMPT_SECONDS
            if fetch.ts + TOLERANCE_SECONDS >= now:  # its request may be stamped just after it
                group.fetches.append(fetch)
            elif not is_certain and cross_url.is_in_use and cross_url.serves_other_urls(group.cache, fetch):
                cross_url.add_fetch(group.cache, fetch)
            elif not is_certain and first_in_flight <= fetch.ts:  # a better request may be yet to come
                group.fetches.append(fetch)
            elif request is None:
                group.assigned.append(fetch)
                cross_url.add_fetch(group.cache, fetch)
            else:
                group.assigned.append(fetch)
                self._assign(fetch, request, best.match_type, candidates, group.cache)

    def _assign(
        self, fetch: ChainNode, request: ChainNode, match_type: int, candidates: CandidateIndex, cache: str
    ) -> None:
        source = request.source
        if match_type == PRECEDES:
            request.add_extra(
                fetch, "redirect" if is_followed_redirect(request.tx, fetch.tx) else "subrequest"
            )
        elif match_type == SLICE:
            request.add_slice(fetch)
            if request.receiver is not None:
                self.loss_check.history_of(request.receiver).fetches_slices = True
        elif match_type == SUPPLIES:
            request.set_source(fetch)
            if request.path != fetch.path and not request.extra:
                self.path_rewriters.add(fetch.tx.client)
            self.purposes.note_source(fetch)
        elif source is not None and (match_type == RETRY or supplies_better(fetch, source, request)):
            request.source = None
            request.set_source(fetch)
            self._reassign(source, request, candidates, cache)
        elif not self._swap(fetch, request, candidates):
            request.add_extra(fetch, self.purposes.purpose_of(fetch, request))
        candidates.note_assigned(request)

    def _swap(self, fetch: ChainNode, request: ChainNode, candidates: CandidateIndex) -> bool:
        """Gives a request with no source another's, if `fetch` is too late for it but can supply that one."""
        if request.has_usable_fetch() or not fetch.has_response:
            return False
        if fetch.responded_at - request.responded_at > PROMPT_SECONDS:
            return False
        for other in candidates.for_same_path(fetch):
            source = other.source
            if source is None or other.last_slice is not None or match_type_of(source, request) != SUPPLIES:
                continue
            limit = match_cost(source, other, SUPPLIES) + PROMPT_SECONDS
            other.source = None
            if (
                match_type_of(fetch, other) == SUPPLIES
                and max(match_cost(fetch, other, SUPPLIES), match_cost(source, request, SUPPLIES)) < limit
            ):
                other.set_source(fetch)
                request.set_source(source)
                return True
            other.source = source
        return False

    def _reassign(self, fetch: ChainNode, request: ChainNode, candidates: CandidateIndex, cache: str) -> None:
        """Finds a place for a fetch that had been taken for the request's source."""
        fetch.is_assigned = False
        best = self._best_match(fetch, candidates)
        if best.request is not None and best.match_type == SUPPLIES and best.cost < PROMPT_SECONDS:
            self._assign(fetch, best.request, SUPPLIES, candidates, cache)
        elif fetch.path != request.path and request.source is not None and fetch.path != request.source.path:
            self.cross_url.add_fetch(cache, fetch)  # it was rewritten from another URL
        else:
            request.add_extra(fetch, self.purposes.purpose_of(fetch, request))

    def _best_match(self, fetch: ChainNode, candidates: CandidateIndex) -> BestMatch:
        """Prefers a request for the same path, then one that the cache may have rewritten to it."""
        best = self._best_among(fetch, candidates.for_same_path(fetch))
        if best.match_type != BACKGROUND or not candidates.has_other_paths(fetch):
            return best
        other = self._best_among(fetch, candidates.for_any_path(fetch))
        if other.match_type != BACKGROUND:
            return other if other.cost < CONTRADICTION_COST and other.match_type != PRECEDES else best
        # The response cannot confirm a background refresh, so the cache must be known to rewrite paths.
        return other if best.request is None and fetch.tx.client in self.path_rewriters else best

    def _best_among(self, fetch: ChainNode, requests: list[ChainNode]) -> BestMatch:
        """The best match for the fetch among `requests`, which are in order of arrival."""
        self.comparisons += len(requests)
        best, rank = BestMatch(), 0
        for request in requests:
            match_type = match_type_of(fetch, request)
            precedence = SUPPLIES if match_type == PRECEDES else match_type
            if precedence > best.precedence:
                continue
            if fetch.receiver is not None and request in fetch.descendants():
                continue  # the chain would become a cycle
            cost = match_cost(fetch, request, match_type) + RANK_COST * rank
            rank += match_type == SUPPLIES
            if precedence < best.precedence or cost < best.cost:
                best.match_type, best.precedence, best.cost, best.request = (
                    match_type,
                    precedence,
                    cost,
                    request,
                )
        return best

    def _close_requests(self, group: FileGroup, now: float, pool: Pool | None) -> None:
        """Closes the requests for which no further fetch of this file name can appear.

        `pool` has the cache's fetches of other names, if there are any. Requests that overlap them go to it.
        """
        pending = group.pending_starts() if group.fetches or group.fetches_in_flight else None
        requests, kept = group.requests, 0
        for request in requests:
            start, end = request.ts - TOLERANCE_SECONDS, request.end + REFRESH_SECONDS
            if request.source is None and (group.assigned or group.fetches_in_flight):
                request.waited_on = group.fetch_waited_on(request)
                if request.waited_on is None and not request.is_during_fetch:
                    request.is_during_fetch = group.is_fetching_during(request)
            if end >= now or (pending and bisect_left(pending, start) < bisect_right(pending, end)):
                requests[kept] = request
                kept += 1
                if pool is not None and pool.overlaps(request):
                    pool.open_requests.append(request)
            elif pool is not None and pool.overlaps(request):
                pool.closed_requests.append(request)
            else:
                self._finalise(request)
        del requests[kept:]
        if pool is not None and group.requests_in_flight:
            pool.requests_in_flight += group.requests_in_flight.values()
        if group.assigned:
            group.prune_assigned(now)

    def _finalise(self, request: ChainNode) -> None:
        request.is_final = True
        if request.source is not None:
            request.waited_on = None
        if request.is_client:  # a peer hop is part of the chain of the request above it
            self.unbuilt.append(request)

    def _build_chains(self, now: float) -> None:
        """Builds the chain of each client request whose peer hops are final too."""
        nodes, complete = self.unbuilt, []
        self.unbuilt = []
        sort_by_start(nodes)
        for node in nodes:
            if not node.is_final or (node.has_fetches() and not _are_final(node.descendants())):
                self.unbuilt.append(node)
            elif node.is_client:
                if node.has_fetches():
                    node.label_fetches()
                complete.append(node)
            else:
                self.unmatched_hops.append(node.hop)
                for below in node.descendants():
                    self.unmatched_hops.append(below.hop)
        if self.has_failures:
            self.connect_failures.explain(complete)
            self.connect_failures.expire(now)
        for node in self.chain_builder.due(complete, now):
            chain = self.chain_builder.build(node)
            if chain is None:
                self.unmatched_hops.append(Hop(node.tx, "direct"))
            else:
                self.chains.append(chain)


def _are_final(nodes: list[ChainNode]) -> bool:
    for node in nodes:  # noqa: SIM110 - compiled, a generator costs more than this whole loop
        if not node.is_final:
            return False
    return True
