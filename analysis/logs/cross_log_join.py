"""Follows a request through the logs of several caches, so that it counts once.

A log names the peer that a request went to, but not the cache's own address. So lines are held for a while,
to find out, for each cache and peer, under which client of which other log its requests show up.
"""

import math
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from heapq import nlargest
from itertools import product
from typing import NamedTuple

from ...events import LogEntry
from .lines import Line, time_of
from .result_codes import GATEWAY_ERRORS, MISS, is_peer_control, went_to_peer

WINDOW_SECONDS = 5.0  # how far apart two lines for one request may be, clock offset included
BAND_SECONDS = 0.05  # lags within about this count as the same
SLACK_SECONDS = 0.005  # by which a peer's time may exceed that of the cache that forwarded to it
HELD_LINES = 40_000  # from which routes are learnt at a time. At most half of them are kept for the window
MAX_CANDIDATES = 32  # for one URL
MAX_CLIENTS = 100_000
MAX_VOTES = 100_000


class Sender(NamedTuple):
    """The client address under which a cache appears in another cache's log."""

    log: str
    client: str


class PeerRoute(NamedTuple):
    sender: Sender
    by_start: bool  # the lag is between the requests' starts, and not their ends
    lag: float  # mostly the offset between the two clocks


Routes = dict[tuple[str, str | None], PeerRoute]  # by cache and the peer that it names
Vote = tuple[str, str | None, Sender, bool, float]  # for a route, with its lag in this band


class Siblings:
    """Finds the clients in a log that are sibling caches: they request only what is already stored."""

    def __init__(self) -> None:
        self.caches: set[str] = set()
        self.fetched_for: set[str] = set()

    def observe(self, entry: LogEntry) -> None:
        if is_peer_control(entry):
            self._add(self.caches, entry.client)
        elif entry.route is not None and not entry.route.endswith("NONE"):
            self._add(self.fetched_for, entry.client)
            if entry.peer and "SIBLING" in entry.route:
                self._add(self.caches, entry.peer)

    def _add(self, addresses: set[str], address: str) -> None:
        if len(addresses) < MAX_CLIENTS or (address in self.caches and addresses is not self.caches):
            addresses.add(address)

    def __contains__(self, client: str) -> bool:
        return client in self.caches and client not in self.fetched_for


class Joiner:
    """Takes the lines of all logs in order of time, and returns those that are users' requests."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.siblings = defaultdict[str, Siblings](Siblings)
        self.routes: Routes = {}
        self.held: list[Line] = []
        self.unjoined_misses = 0  # that went to a parent, whose log does not show them

    def add(self, lines: list[Line]) -> list[Line]:
        for line in lines:
            self.siblings[line.cache].observe(line.entry)
            if is_peer_control(line.entry):
                self.counters["peer_lines"] += 1
            else:
                self.held.append(line)
        return self.release(time_of(self.held[-1])) if len(self.held) >= HELD_LINES else []

    def release(self, now: float) -> list[Line]:
        """A line is joined once its whole window is here, and released once no other can be joined to it."""
        held = self.held
        joinable = max(bisect_left(held, now - WINDOW_SECONDS, key=time_of), len(held) - HELD_LINES // 4)
        done = max(bisect_left(held, now - 2 * WINDOW_SECONDS, key=time_of), len(held) - HELD_LINES // 2)
        if len(self.siblings) > 1:
            self._join(held, joinable)
        self.held = held[done:]
        own = [
            line
            for line in held[:done]
            if not (line.is_upstream or line.entry.client in self.siblings[line.cache])
        ]
        self.counters["peer_lines"] += done - len(own)
        self.unjoined_misses += sum(
            line.outcome is MISS and line.upstream is None and went_to_peer(line.entry.route) for line in own
        )
        return own

    def _join(self, lines: list[Line], count: int) -> None:
        by_request = defaultdict(list)
        spans: dict[str, tuple[float, float]] = {}
        for line in lines:
            by_request[line.entry.method, line.entry.target].append(line)
            spans[line.cache] = spans.get(line.cache, (time_of(line),))[0], time_of(line)
        forwarded = [
            (line, _candidates(line, by_request[line.entry.method, line.entry.target]))
            for line in lines[:count]
            if line.upstream is None and went_to_peer(line.entry.route)
        ]
        if len(self.routes) > MAX_VOTES:
            self.routes.clear()
        self.routes |= _learn_routes(forwarded, spans)
        for line, candidates in forwarded:
            if candidates and (route := self.routes.get((line.cache, line.entry.peer))):
                _join(line, candidates, route)


def _learn_routes(forwarded: list[tuple[Line, list[Line]]], spans: dict[str, tuple[float, float]]) -> Routes:
    """Infers the log and client under which each cache's requests to a peer appear.

    A route is accepted if it explains most of the requests sent to that peer in the other log's time span.
    Users of another cache request the same popular URLs, but only the true peer does so at a steady lag.
    """
    sent: Counter[tuple[str, str | None, str]] = Counter()
    votes: dict[Vote, tuple[int, float]] = {}  # how many, and the sum of their lags
    for line, candidates in forwarded:
        entry = line.entry
        for cache, (start, end) in spans.items():
            key = line.cache, entry.peer, cache
            if start - WINDOW_SECONDS <= entry.time <= end + WINDOW_SECONDS and (
                key in sent or len(sent) < MAX_VOTES
            ):
                sent[key] += 1
        for vote, lag in dict(_votes(line, candidates)).items():
            count, lags = votes.get(vote, (0, 0.0))
            votes[vote] = count + 1, lags + lag
        if len(votes) > MAX_VOTES:
            votes = dict(nlargest(MAX_VOTES // 2, votes.items(), key=lambda item: item[1][0]))
    ranked = sorted(votes.items(), key=lambda item: (item[1][0], -abs(item[1][1])))
    return {
        (cache, peer): PeerRoute(sender, by_start, lags / count)
        for (cache, peer, sender, by_start, _), (count, lags) in ranked
        if count * 2 > sent[cache, peer, sender.log] > 0
    }


def _votes(line: Line, candidates: list[Line]) -> Iterator[tuple[Vote, float]]:
    """Votes for each route that could explain the line, in bands of lag that overlap by half.

    Both lags are tried: a slow user delays only a request's end, and a slow query only its start.
    """
    for other, by_start in product(candidates, (False, True)):
        lag = _lag(line, other, by_start)
        for band in (lag // BAND_SECONDS, lag // BAND_SECONDS + 1):
            yield (line.cache, line.entry.peer, Sender(other.cache, other.entry.client), by_start, band), lag


def _lag(line: Line, other: Line, by_start: bool) -> float:
    longer = (other.entry.duration or 0.0) - (line.entry.duration or 0.0)
    return other.entry.time - line.entry.time - (longer if by_start else 0.0)


def _join(line: Line, candidates: list[Line], route: PeerRoute) -> None:
    unjoined = [
        other
        for other in candidates
        if not other.is_upstream
        and (other.cache, other.entry.client) == route.sender
        and not _leads_to(other, line)
    ]
    if unjoined:
        line.upstream = min(unjoined, key=lambda other: abs(_lag(line, other, route.by_start) - route.lag))
        line.upstream.is_upstream = True


def _leads_to(start: Line | None, line: Line) -> bool:
    while start is not None and start is not line:
        start = start.upstream
    return start is line


def _has_failed(entry: LogEntry) -> bool:
    return entry.status in GATEWAY_ERRORS


def _candidates(line: Line, same_request: list[Line]) -> list[Line]:
    entry = line.entry
    longest = math.inf if entry.duration is None else entry.duration + SLACK_SECONDS
    middle = bisect_left(same_request, entry.time, key=time_of)
    return [
        each
        for each in same_request[max(0, middle - MAX_CANDIDATES) : middle + MAX_CANDIDATES]
        if each.cache != line.cache
        and abs(each.entry.time - entry.time) <= WINDOW_SECONDS
        and (each.entry.duration or 0) <= longest
        and _has_failed(each.entry) <= _has_failed(entry)
        and (entry.peer is None or each.entry.peer != entry.peer)  # a peer does not forward to itself
    ]
