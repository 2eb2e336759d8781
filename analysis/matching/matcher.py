"""Joins each client request to what the caches did for it.

A peer hop is both a fetch, of the cache that sent it, and a request, to the cache that took it. So one step,
giving a fetch to the request that it fits best, builds chains of any length. Fetches are taken in the order
of their starts, and go to the request that was answered soonest after them: that pairs as many concurrent
requests as can be paired.

Requests are grouped by file name, which survives most rewriting; a fetch tries those for its own path first.
A request is settled once time has passed its end, and nothing in its group that began meanwhile is still
underway. If it then has no fetch, it may adopt a stray: a fetch whose URL was lost or wholly rewritten.
"""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Iterable
from math import inf

from ...events import Chain, Gap, Hop
from ..common.time_ordering import TICK_SECONDS, Ticker
from ..roles.relay_detection import file_name
from .candidate_index import Crowds
from .chain_node import Leg, sort_by_start, start_of
from .lookup_waits import Waits
from .loss_check import Doubts
from .outcomes import Judge
from .scoring import cost_of, could_be_same_response, fit_of
from .scoring_constants import (
    BACKGROUND,
    CONTRADICTION_COST,
    FEEDS,
    FEW,
    RANK_COST,
    REFRESH_SECONDS,
    SLICE,
    TOLERANCE_SECONDS,
)

PROMPT_SECONDS = 0.02  # a cache passes an answer on within this; a slower fit may yet be bettered
STRAY_SECONDS = 120.0  # how long a stray waits to be adopted; a slow client's request comes late


class Group:
    """What is open for one file name."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.requests: list[Leg] = []
        self.fetches: list[Leg] = []  # not yet given to a request
        self.given: list[Leg] = []  # that others may have waited on
        self.underway: dict[tuple[float, str, int], Hop] = {}  # by start, client and port

    def open_count(self) -> int:
        return len(self.requests) + len(self.fetches) + len(self.underway)

    def first_request_underway(self) -> float:
        first = inf
        for key, hop in self.underway.items():
            if hop.receiver is not None:
                first = min(first, key[0])
        return first

    def undecided(self) -> list[float]:
        """When the fetches began that may yet go to a request, in order."""
        starts = [key[0] for key, hop in self.underway.items() if hop.senders]
        for fetch in self.fetches:
            starts.append(fetch.ts)
        starts.sort()
        return starts

    def fetch_waited_on(self, request: Leg) -> Leg | None:
        for index in range(len(self.given) - 1, max(0, len(self.given) - 4 * FEW) - 1, -1):
            fetch = self.given[index]
            in_time = request.ts < fetch.answered <= request.answered
            if in_time and fetch.asked_path == request.path and fetch.is_sent_by(request):
                return fetch
        return None

    def forget_given(self, now: float) -> None:
        """Those that no request can have waited on."""
        for leg in self.requests:
            now = min(now, leg.ts)
        given = self.given
        self.given = []
        for index in range(max(0, len(given) - 4 * FEW), len(given)):
            leg = given[index]
            if leg.answered >= now:
                self.given.append(leg)


class Choice:
    """The request that a fetch fits best."""

    def __init__(self) -> None:
        self.fit = BACKGROUND
        self.cost = inf
        self.request: Leg | None = None


class Matcher:
    def __init__(
        self, counters: Counter[str], max_wait_seconds: float = 3600, max_open: int = 200_000
    ) -> None:
        self.counters = counters
        self.max_wait_seconds = max_wait_seconds
        self.max_open = max_open
        self.doubts = Doubts(counters)
        self.waits = Waits(counters)
        self.judge = Judge(self.doubts, self.waits)
        self.ticker = Ticker[Leg](start_of)
        self.groups: dict[str, Group] = {}
        self.spare_groups: list[Group] = []  # most names come once in a tick, and making a group is dear
        self.open_count = 0
        self.comparisons = 0
        self.rewriters: set[str] = set()  # the addresses of nodes that change paths
        self.strays: list[Leg] = []
        self.unfinished: list[Leg] = []  # settled requests whose peers' requests are not
        self.chains: list[Chain] = []
        self.loose: list[Hop] = []

    def add(self, hops: Iterable[Hop]) -> None:
        self.ticker.add([Leg(hop) for hop in hops])

    def advance(self, now: float) -> tuple[list[Chain], list[Hop]]:
        """The chains that are complete, and the hops that belong to none."""
        reached = self.ticker.reached
        for end, legs in self.ticker.due(now):
            if self.groups and end - TICK_SECONDS > reached:
                self._step(end - TICK_SECONDS)
            for leg in legs:
                self._admit(leg)
            self._step(end)
            reached = end
        if self.ticker.reached != reached:
            self._step(self.ticker.reached)
        found = self.chains, self.loose
        self.chains, self.loose = [], []
        return found

    @property
    def watermark(self) -> float:
        """Chains that ended before this have been given, but for those held up by a long transfer."""
        return self.ticker.reached - REFRESH_SECONDS

    def _admit(self, leg: Leg) -> None:
        hop = leg.hop
        if not (leg.is_client or leg.is_server or hop.role == "peer"):
            if not hop.underway:
                self.loose.append(hop)
            return
        if leg.path is None:
            self._admit_orphan(leg)
            return
        group = self._group(file_name(leg.path))
        if hop.underway:
            group.underway[leg.ts, leg.tx.client, leg.tx.client_port] = hop
            return
        if group.underway:
            group.underway.pop((leg.ts, leg.tx.client, leg.tx.client_port), None)
        if not leg.is_server:
            group.requests.append(leg)
        if not leg.is_client:
            group.fetches.append(leg)
            self.doubts.learn(leg)

    def _group(self, name: str) -> Group:
        group = self.groups.get(name)
        if group is None:
            group = self.groups[name] = self.spare_groups.pop() if self.spare_groups else Group(name)
            group.name = name
        return group

    def _admit_orphan(self, leg: Leg) -> None:
        if leg.is_client:
            self.counters["skipped.answer_without_request"] += 1
            return
        leg.is_settled = True
        self.doubts.add_gap(Gap(leg.answered, leg.answered, "packets lost", leg.tx.client))
        if leg.is_server:
            insort(self.strays, leg, key=start_of)

    def _step(self, now: float) -> None:
        self.waits.advance(now)
        patience = now - self.max_wait_seconds if self.open_count <= self.max_open else inf
        groups = list(self.groups.values())
        for group in groups:
            if group.underway and next(iter(group.underway))[0] < patience:
                self._give_up(group, patience)
            if group.fetches:
                self._give_fetches(group, now)
        self.groups, self.open_count = {}, 0
        del self.spare_groups[2 * len(groups) :]
        for group in groups:
            self._settle(group, now)
            if group.open_count() or group.given:
                self.groups[group.name] = group
                self.open_count += group.open_count()
            else:
                self.spare_groups.append(group)
        self._finish_chains()
        too_old = bisect_left(self.strays, now - STRAY_SECONDS, key=start_of)
        expired = max(too_old, len(self.strays) - self.max_open)
        for stray in self.strays[:expired]:
            if not stray.is_owned:
                self.loose.append(stray.hop)
        del self.strays[:expired]

    def _give_up(self, group: Group, before: float) -> None:
        for start, client, port in [key for key in group.underway if key[0] < before]:
            del group.underway[start, client, port]
            self.counters["evicted.underway"] += 1
            self.doubts.add_gap(Gap(start, start, "a fetch never ended", client))

    def _give_fetches(self, group: Group, now: float) -> None:
        crowds = Crowds(group.requests[:])
        first_underway = group.first_request_underway()
        fetches = group.fetches
        group.fetches = []
        sort_by_start(fetches)
        for fetch in fetches:
            choice = self._choose(fetch, crowds)
            is_clear = choice.fit == FEEDS and choice.cost < PROMPT_SECONDS
            if fetch.ts + TOLERANCE_SECONDS >= now or (first_underway <= fetch.ts and not is_clear):
                group.fetches.append(fetch)
                continue
            group.given.append(fetch)
            request = choice.request
            if request is not None:
                _attach(fetch, request, choice.fit)
                crowds.note(request)
                if choice.fit == SLICE and request.receiver is not None:
                    self.doubts.upstream_of(request.receiver).slices = True
                if choice.fit == FEEDS and request.path != fetch.path:
                    self.rewriters.add(fetch.tx.client)
            elif fetch.is_server:
                insort(self.strays, fetch, key=start_of)

    def _choose(self, fetch: Leg, crowds: Crowds) -> Choice:
        best = self._compare(fetch, crowds.for_same_path(fetch))
        if best.fit != BACKGROUND or not crowds.has_other_paths(fetch):
            return best
        other = self._compare(fetch, crowds.for_any_path(fetch))
        if other.fit != BACKGROUND:
            return other if other.cost < CONTRADICTION_COST else best
        # Nothing in the answer can confirm a refresh, so it takes a cache that is known to rewrite.
        return other if best.request is None and fetch.tx.client in self.rewriters else best

    def _compare(self, fetch: Leg, requests: list[Leg]) -> Choice:
        self.comparisons += len(requests)
        choice, rank = Choice(), 0
        for request in requests:
            fit = fit_of(fetch, request)
            if fit > choice.fit or (fetch.receiver is not None and request in fetch.descendants()):
                continue
            cost = cost_of(fetch, request, fit) + RANK_COST * rank
            rank += fit == FEEDS
            if fit < choice.fit or cost < choice.cost:
                choice.fit, choice.cost, choice.request = fit, cost, request
        return choice

    def _settle(self, group: Group, now: float) -> None:
        undecided = group.undecided() if group.fetches or group.underway else None
        requests, kept = group.requests, 0
        for request in requests:
            start, end = request.ts - TOLERANCE_SECONDS, request.end + REFRESH_SECONDS
            if end >= now or (undecided and bisect_left(undecided, start) < bisect_right(undecided, end)):
                requests[kept] = request
                kept += 1
                continue
            if request.source is None and group.given:
                request.waited_on = group.fetch_waited_on(request)
            if request.source is None and request.waited_on is None and self.strays:
                self._adopt(request)
            request.is_settled = True
            self.unfinished.append(request)
        del requests[kept:]
        if group.given:
            group.forget_given(now)

    def _adopt(self, request: Leg) -> None:
        stray = self.strays[-1]
        if stray.ts < request.ts - TOLERANCE_SECONDS:
            return
        last = bisect_right(self.strays, request.answered + TOLERANCE_SECONDS, key=start_of)
        for index in range(last - 1, max(0, last - 16 * FEW) - 1, -1):
            stray = self.strays[index]
            if stray.ts < request.ts - TOLERANCE_SECONDS:
                break
            in_time = stray.answered <= request.answered + TOLERANCE_SECONDS and not stray.is_owned
            if in_time and stray.is_sent_by(request) and could_be_same_response(request.tx, stray.tx):
                self.counters["matched_by_answer"] += 1
                _attach(stray, request, FEEDS)
                return

    def _finish_chains(self) -> None:
        settled = self.unfinished
        self.unfinished = []
        sort_by_start(settled)
        for request in settled:
            if request.is_owned:
                continue
            if request.has_fetches() and not _are_settled(request.descendants()):
                self.unfinished.append(request)
            elif not request.is_client:
                self.loose.append(request.hop)
                for below in request.descendants():
                    self.loose.append(below.hop)
            else:
                chain = self.judge.chain(request)
                if chain is None:
                    self.loose.append(Hop(request.tx, "direct"))
                else:
                    self.chains.append(chain)


def _are_settled(legs: list[Leg]) -> bool:
    for leg in legs:  # noqa: SIM110 - compiled, a generator costs more than this whole loop
        if not leg.is_settled:
            return False
    return True


def _attach(fetch: Leg, request: Leg, fit: int) -> None:
    fetch.is_owned = True
    fetch.asked_path = request.path
    if fit == SLICE:
        request.last_slice = fetch.tx
    if fit == BACKGROUND or (fit == SLICE and request.source is not None):
        request.extra += (fetch,)
    else:
        if request.source is not None:
            request.extra += (request.source,)
        request.source = fetch
