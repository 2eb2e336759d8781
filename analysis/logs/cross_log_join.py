"""Follows a request through the logs of several caches, so that it counts once.

A log names the peer that a request went to, but not the cache's own address. So a first pass finds out, for
each cache and peer, under which client of which other log its requests show up. A second pass joins them.
"""

import math
from bisect import bisect_left
from collections import Counter, deque
from collections.abc import Hashable, Iterable, Iterator
from heapq import nlargest
from itertools import product
from typing import NamedTuple

from ...events.logs import LogEntry
from .result_codes import GATEWAY_ERRORS, MISS, is_between_caches, outcome_of, went_to_peer

WINDOW_SECONDS = 5.0  # how far apart two lines for one request may be, clocks included
BAND_SECONDS = 0.05  # lags within about this count as the same
SLACK_SECONDS = 0.005  # by which a peer's time may exceed that of the cache that asked it
MAX_HELD = 100_000  # lines in the window; more shortens it
MAX_CANDIDATES = 32  # for one URL
MAX_CLIENTS = 100_000
MAX_VOTES = 100_000


class Line:
    __slots__ = ("cache", "entry", "format", "is_taken", "upstream")

    def __init__(self, cache: str, entry: LogEntry, format: str) -> None:
        self.cache = cache
        self.format = format
        self.entry = entry
        self.upstream: Line | None = None  # the peer's line for the same request
        self.is_taken = False  # it is another line's upstream


class Sender(NamedTuple):
    """A cache, as the client that another cache's log shows."""

    log: str
    client: str


class PeerRoute(NamedTuple):
    sender: Sender
    by_start: bool  # the lag is between the requests' starts, and not their ends
    lag: float  # mostly the offset between the two clocks


Routes = dict[tuple[str, str | None], PeerRoute]  # by cache and the peer that it names
Vote = tuple[str, str | None, Sender, bool, float]  # for a route, with its lag in this band


class Siblings:
    """The clients in a log that are caches, and ask only for what is stored."""

    def __init__(self) -> None:
        self.caches: set[str] = set()
        self.fetched_for: set[str] = set()
        self.uses_peers = False

    def observe(self, entry: LogEntry) -> None:
        if is_between_caches(entry):
            self._note(self.caches, entry.client)
        elif entry.route is not None and not entry.route.endswith("NONE"):
            self._note(self.fetched_for, entry.client)
            if went_to_peer(entry.route):
                self.uses_peers = True
                if entry.peer and "SIBLING" in entry.route:
                    self._note(self.caches, entry.peer)

    def _note(self, addresses: set[str], address: str) -> None:
        if len(addresses) < MAX_CLIENTS or (address in self.caches and addresses is not self.caches):
            addresses.add(address)

    @staticmethod
    def among(logs: list["Siblings"]) -> set[str]:
        caches = set().union(*(log.caches for log in logs))
        return caches.difference(*(log.fetched_for for log in logs))


def learn_routes(lines: Iterable[Line], spans: dict[str, tuple[float, float]]) -> Routes:
    """A route holds if it explains most of the requests sent that way while the other log was kept.

    Users of another cache ask for the same popular URLs, but only the true peer does so at a steady lag.
    """
    sent: Counter[tuple[str, str | None, str]] = Counter()
    votes: dict[Vote, tuple[int, float]] = {}  # how many, and the sum of their lags
    for line, candidates in _with_candidates(lines):
        if candidates is None:
            continue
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
    """A slow user delays only a request's end, and a slow query only its start. Bands overlap by half."""
    for other, by_start in product(candidates, (False, True)):
        lag = _lag(line, other, by_start)
        for band in (lag // BAND_SECONDS, lag // BAND_SECONDS + 1):
            yield (line.cache, line.entry.peer, Sender(other.cache, other.entry.client), by_start, band), lag


def _lag(line: Line, other: Line, by_start: bool) -> float:
    longer = (other.entry.duration or 0.0) - (line.entry.duration or 0.0)
    return other.entry.time - line.entry.time - (longer if by_start else 0.0)


def joined(lines: Iterable[Line], routes: Routes) -> Iterator[Line]:
    """All the lines, in their order, with `upstream` and `is_taken` set."""
    held: deque[Line] = deque()  # a peer's line can be taken by one that comes after it
    for line, candidates in _with_candidates(lines):
        if candidates and (route := routes.get((line.cache, line.entry.peer))):
            _join(line, candidates, route)
        held.append(line)
        while held[0].entry.time < line.entry.time - 2 * WINDOW_SECONDS or len(held) > MAX_HELD:
            yield held.popleft()
    yield from held


def _join(line: Line, candidates: list[Line], route: PeerRoute) -> None:
    free = [
        other
        for other in candidates
        if not other.is_taken
        and (other.cache, other.entry.client) == route.sender
        and not _leads_to(other, line)
    ]
    if free:
        line.upstream = min(free, key=lambda other: abs(_lag(line, other, route.by_start) - route.lag))
        line.upstream.is_taken = True


def is_unfollowed(line: Line) -> bool:
    """It went to a parent, and no log says what happened there."""
    return line.upstream is None and went_to_peer(line.entry.route) and outcome_of(line.entry) is MISS


def _leads_to(start: Line | None, line: Line) -> bool:
    while start is not None and start is not line:
        start = start.upstream
    return start is line


def _with_candidates(lines: Iterable[Line]) -> Iterator[tuple[Line, list[Line] | None]]:
    """Each line and, if it went to a peer, the lines that could be the peer's."""
    waiting: deque[Line] = deque()
    passed: deque[Line] = deque()
    by_request: dict[Hashable, deque[Line]] = {}

    def release() -> tuple[Line, list[Line] | None]:
        line = waiting.popleft()
        passed.append(line)
        entry = line.entry
        while passed[0].entry.time < entry.time - WINDOW_SECONDS or len(passed) > MAX_HELD:
            old = _request(passed.popleft())
            by_request[old].popleft()
            if not by_request[old]:
                del by_request[old]
        if not went_to_peer(entry.route):
            return line, None
        return line, _fitting(line, by_request[_request(line)])

    for line in lines:
        waiting.append(line)
        by_request.setdefault(_request(line), deque()).append(line)
        while waiting[0].entry.time < line.entry.time - WINDOW_SECONDS or len(waiting) > MAX_HELD:
            yield release()
    while waiting:
        yield release()


def _has_failed(entry: LogEntry) -> bool:
    return entry.status in GATEWAY_ERRORS


def _request(line: Line) -> Hashable:
    return line.entry.method, line.entry.target


def _fitting(line: Line, alike: deque[Line]) -> list[Line]:
    entry = line.entry
    longest = math.inf if entry.duration is None else entry.duration + SLACK_SECONDS
    middle = bisect_left(alike, entry.time, key=lambda each: each.entry.time)
    around = (
        alike[n] for n in range(max(0, middle - MAX_CANDIDATES), min(len(alike), middle + MAX_CANDIDATES))
    )
    return [
        each
        for each in around
        if each.cache != line.cache
        and (each.entry.duration or 0) <= longest
        and _has_failed(each.entry) <= _has_failed(entry)
        and (entry.peer is None or each.entry.peer != entry.peer)  # the peer does not ask itself
    ]
