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

from ...events import LogEntry
from .result_codes import (
    GATEWAY_ERRORS,
    MISS,
    FormatRules,
    LogOutcome,
    is_peer_control,
    outcome_of,
    went_to_peer,
)

WINDOW_SECONDS = 5.0  # how far apart two lines for one request may be, clock offset included
BAND_SECONDS = 0.05  # lags within about this count as the same
SLACK_SECONDS = 0.005  # by which a peer's time may exceed that of the cache that forwarded to it
MAX_BUFFERED = 100_000  # lines in the window; more shortens it
MAX_CANDIDATES = 32  # for one URL
MAX_CLIENTS = 100_000
MAX_VOTES = 100_000


class Line:
    """A log entry, with the cache that logged it and the rules of its format."""

    __slots__ = ("cache", "entry", "is_upstream", "rules", "upstream")

    def __init__(self, cache: str, entry: LogEntry, rules: FormatRules) -> None:
        self.cache = cache
        self.rules = rules
        self.entry = entry
        self.upstream: Line | None = None  # the peer's line for the same request
        self.is_upstream = False  # it is another line's `upstream`

    @property
    def outcome(self) -> LogOutcome:
        return outcome_of(self.entry, self.rules.result_codes)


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
        self.uses_peers = False

    def observe(self, entry: LogEntry) -> None:
        if is_peer_control(entry):
            self._add(self.caches, entry.client)
        elif entry.route is not None and not entry.route.endswith("NONE"):
            self._add(self.fetched_for, entry.client)
            if went_to_peer(entry.route):
                self.uses_peers = True
                if entry.peer and "SIBLING" in entry.route:
                    self._add(self.caches, entry.peer)

    def _add(self, addresses: set[str], address: str) -> None:
        if len(addresses) < MAX_CLIENTS or (address in self.caches and addresses is not self.caches):
            addresses.add(address)

    @staticmethod
    def among(logs: list["Siblings"]) -> set[str]:
        caches = set().union(*(log.caches for log in logs))
        return caches.difference(*(log.fetched_for for log in logs))


def learn_routes(lines: Iterable[Line], spans: dict[str, tuple[float, float]]) -> Routes:
    """Infers the log and client under which each cache's requests to a peer appear.

    A route is accepted if it explains most of the requests sent to that peer in the other log's time span.
    Users of another cache request the same popular URLs, but only the true peer does so at a steady lag.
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


def join_lines(lines: Iterable[Line], routes: Routes) -> Iterator[Line]:
    """Yields all the lines, in their order, with `upstream` and `is_upstream` set."""
    buffered: deque[Line] = deque()  # a peer's line can be joined to a later line
    for line, candidates in _with_candidates(lines):
        if candidates and (route := routes.get((line.cache, line.entry.peer))):
            _join(line, candidates, route)
        buffered.append(line)
        while buffered[0].entry.time < line.entry.time - 2 * WINDOW_SECONDS or len(buffered) > MAX_BUFFERED:
            yield buffered.popleft()
    yield from buffered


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


def lacks_parent_log(line: Line) -> bool:
    """Whether the request went to a parent, and no log shows its outcome there."""
    return line.upstream is None and went_to_peer(line.entry.route) and line.outcome is MISS


def _leads_to(start: Line | None, line: Line) -> bool:
    while start is not None and start is not line:
        start = start.upstream
    return start is line


def _with_candidates(lines: Iterable[Line]) -> Iterator[tuple[Line, list[Line] | None]]:
    """Yields each line and, if it went to a peer, the lines that could be the peer's."""
    waiting: deque[Line] = deque()
    released: deque[Line] = deque()
    by_request: dict[Hashable, deque[Line]] = {}

    def release() -> tuple[Line, list[Line] | None]:
        line = waiting.popleft()
        released.append(line)
        entry = line.entry
        while released[0].entry.time < entry.time - WINDOW_SECONDS or len(released) > MAX_BUFFERED:
            old = _request_key(released.popleft())
            by_request[old].popleft()
            if not by_request[old]:
                del by_request[old]
        if not went_to_peer(entry.route):
            return line, None
        return line, _candidates(line, by_request[_request_key(line)])

    for line in lines:
        waiting.append(line)
        by_request.setdefault(_request_key(line), deque()).append(line)
        while waiting[0].entry.time < line.entry.time - WINDOW_SECONDS or len(waiting) > MAX_BUFFERED:
            yield release()
    while waiting:
        yield release()


def _has_failed(entry: LogEntry) -> bool:
    return entry.status in GATEWAY_ERRORS


def _request_key(line: Line) -> Hashable:
    return line.entry.method, line.entry.target


def _candidates(line: Line, same_request: deque[Line]) -> list[Line]:
    entry = line.entry
    longest = math.inf if entry.duration is None else entry.duration + SLACK_SECONDS
    middle = bisect_left(same_request, entry.time, key=lambda each: each.entry.time)
    around = (
        same_request[n]
        for n in range(max(0, middle - MAX_CANDIDATES), min(len(same_request), middle + MAX_CANDIDATES))
    )
    return [
        each
        for each in around
        if each.cache != line.cache
        and (each.entry.duration or 0) <= longest
        and _has_failed(each.entry) <= _has_failed(entry)
        and (entry.peer is None or each.entry.peer != entry.peer)  # a peer does not forward to itself
    ]
