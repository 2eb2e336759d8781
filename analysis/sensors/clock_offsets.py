"""Works out how the clocks of taps differ, from the transactions that they saw.

A cache cannot forward a request before it has it, nor answer before the origin did:

    one tap        ├───────────────────┤      a request, from its first byte to the first of its answer
    another tap        ├────────────┤         the fetch made for it

So the fetch's wait lies within the request's, which bounds the difference of the clocks on both sides. The
same holds for one transaction that passed both taps. Which request a fetch was made for is not known, so each
fetch votes for every offset that fits some request for its file, and the offset with most votes wins
(Marzullo's algorithm). Wrong pairs scatter, and right ones agree.

Transactions may be added at any time and in any order. All times are as each tap stamped them.
"""

import math
from bisect import insort
from collections import Counter
from collections.abc import Iterable
from itertools import combinations
from statistics import median
from typing import NamedTuple

from ...events import Transaction
from ..http.headers import byte_range, plain_etag
from ..matching.scoring_constants import TOLERANCE_SECONDS
from ..roles.relay_detection import file_name

MAX_NAMES = 20_000
MAX_WAITS = 12  # of one name at one tap. The longest are kept: they are the misses
MIN_WAIT_SHARE = 0.25  # a fetch that took less of a request's wait says little, and may be a hit elsewhere
MIN_VOTES = 3
MIN_SHARE = 0.2  # of the votes must be near the winner
MIN_LEAD = 2  # over any offset that is not near it, in standard deviations of that one's count
NEAR_SECONDS = 0.05
MIN_GAIN = 0.005  # the share of the votes that a correction must win, to be worth making
MAX_DRIFT = 500e-6  # NTP's own limit; a bare crystal is within a tenth of it

Interval = tuple[float, float]


class Wait(NamedTuple):
    seconds: float
    start: float
    client: str
    server: str
    etag: str | None
    last_modified: str | None


class Vote(NamedTuple):
    time: float  # on the first tap's clock
    intervals: list[Interval]
    second_is_inner: bool
    is_certain: bool  # no request for its file was left out


class Offset(NamedTuple):
    """How far a clock is ahead of the reference: `seconds` at the time `at`, and `drift` more a second."""

    seconds: float = 0.0
    drift: float = 0.0
    at: float = 0.0
    error: float = 0.0  # the evidence allows this much more or less
    votes: int = 0
    misfits: int = 0  # fetches that fit a nearby offset only: the clocks wandered

    def when(self, time: float) -> float:
        return self.seconds + self.drift * (time - self.at)

    @property
    def is_zero(self) -> bool:
        return not (self.seconds or self.drift)

    def reversed(self) -> "Offset":
        return self._replace(seconds=-self.seconds, drift=-self.drift, at=self.at + self.seconds)

    def plus(self, further: "Offset") -> "Offset":
        """`further` is the offset of a third clock from this one."""
        at = further.at - self.when(further.at)
        seconds, drift = self.when(at) + further.seconds, self.drift + further.drift
        return further._replace(seconds=seconds, drift=drift, at=at, error=self.error + further.error)


class Clocks:
    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.waits: dict[str, dict[str, list[Wait]]] = {}  # by tap and file name, the shortest first

    def add(self, tap: str, transactions: Iterable[Transaction]) -> None:
        names = self.waits.setdefault(tap, {})
        for each in transactions:
            if each.path is None or each.response_start is None or each.response is None:
                continue
            if each.status == 206 and (byte_range(each) or (0, 0))[0]:
                continue  # a later slice is fetched after the answer has begun
            name = file_name(each.path)
            if name not in names and len(names) >= MAX_NAMES:
                self.counters["skipped.clock_evidence_limit"] += 1
                continue
            validators = plain_etag(each.response.etag), each.response.last_modified
            wait = Wait(each.response_start - each.ts, each.ts, each.client, each.server, *validators)
            waits = names.setdefault(name, [])
            if wait not in waits:
                insort(waits, wait, key=lambda wait: wait.seconds)
                del waits[:-MAX_WAITS]

    def forget(self, tap: str, before: float) -> None:
        """Makes room, and lets the estimate follow a clock that wanders."""
        kept = {
            name: [wait for wait in waits if wait.start >= before]
            for name, waits in self.waits.get(tap, {}).items()
        }
        self.waits[tap] = {name: waits for name, waits in kept.items() if waits}

    def offsets(
        self, trusted: Iterable[str] = (), pairs: Iterable[tuple[str, str]] | None = None
    ) -> dict[str, tuple[str, Offset]]:
        """For each tap that can be tied to another: its reference, and how far it is ahead of that.

        Of the taps that are tied together, the reference is the one nearest the users, so that requests keep
        their times. A trusted tap is a further one. A clock that agrees gets an offset of exactly zero.
        """
        links: dict[tuple[str, str], Offset] = {}
        depth = Counter[str]()
        for first, second in combinations(self.waits, 2) if pairs is None else pairs:
            votes = self._votes(first, second)
            if offset := _elect(votes):
                links[first, second], links[second, first] = offset, offset.reversed()
                lead = sum(1 if vote.second_is_inner else -1 for vote in votes)
                depth.update({first: -lead, second: lead})
        found = {tap: (tap, Offset()) for tap in trusted}
        for tap in sorted(depth, key=lambda tap: depth[tap]):
            found.setdefault(tap, (tap, Offset()))
            while onward := [pair for pair in links if pair[0] in found and pair[1] not in found]:
                known, new = max(onward, key=lambda pair: links[pair].votes)
                reference, offset = found[known]
                found[new] = reference, offset.plus(links[known, new])
        return found

    def between(self, first: str, second: str) -> Offset | None:
        """How far the second tap's clock is ahead of the first's, if the traffic shows it."""
        return _elect(self._votes(first, second))

    def _votes(self, first: str, second: str) -> list[Vote]:
        votes = []
        others = self.waits.get(second, {})
        for name, ours in self.waits.get(first, {}).items():
            if not (theirs := others.get(name)):
                continue
            # Requests that joined a fetch late wait less than it does, but the first to ask waits longer.
            second_is_inner = ours[-1].seconds >= theirs[-1].seconds
            requests, fetches = (ours, theirs) if second_is_inner else (theirs, ours)
            for fetch in fetches:
                fits = [_bounds(request, fetch) for request in requests if _could_feed(request, fetch)]
                if fits:
                    intervals = _joined(fits if second_is_inner else ((-high, -low) for low, high in fits))
                    votes.append(Vote(fetch.start, intervals, second_is_inner, len(requests) < MAX_WAITS))
        return votes


def _could_feed(request: Wait, fetch: Wait) -> bool:
    if (
        fetch.seconds > request.seconds + 2 * TOLERANCE_SECONDS
        or fetch.server == request.client != fetch.client
    ):
        return False
    if fetch.seconds < MIN_WAIT_SHARE * request.seconds and fetch.client != request.server:
        return False
    versions = (request.etag, fetch.etag), (request.last_modified, fetch.last_modified)
    return not any(ours and theirs and ours != theirs for ours, theirs in versions)


def _bounds(request: Wait, fetch: Wait) -> Interval:
    """On how far the fetch's clock is ahead."""
    high = fetch.start - request.start
    return high - (request.seconds - fetch.seconds) - TOLERANCE_SECONDS, high + TOLERANCE_SECONDS


def _joined(intervals: Iterable[Interval]) -> list[Interval]:
    """So that one fetch never votes twice for an offset."""
    joined: list[Interval] = []
    for low, high in sorted(intervals):
        if joined and low <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(high, joined[-1][1])
        else:
            joined.append((low, high))
    return joined


def _most_agreed(intervals: Iterable[Interval]) -> tuple[int, float, float]:
    """The most intervals that overlap, and where they do."""
    ends = sorted(end for low, high in intervals for end in ((low, -1), (high, 1)))
    best, count = (0, 0.0, 0.0), 0
    for number, (place, step) in enumerate(ends):
        count -= step
        if count > best[0]:
            best = count, place, ends[number + 1][0]
    return best


def _elect(votes: list[Vote]) -> Offset | None:
    if not votes:
        return None
    # On the first clock, roughly: a drift is far too small for the difference to matter.
    middle = _most_agreed(each for vote in votes for each in vote.intervals)[1]
    votes = [vote._replace(time=vote.time - middle) if vote.second_is_inner else vote for vote in votes]
    best = _fit(votes, 0.0)
    if (drift := _drift(votes)) and _is_better((drifting := _fit(votes, drift)).votes, best.votes):
        best = drifting
    rival = _most_agreed(
        (low, high)
        for vote in votes
        for low, high in _residues(vote, best)
        if low > NEAR_SECONDS or high < -NEAR_SECONDS
    )[0]
    is_popular = _support(votes, best, NEAR_SECONDS) >= MIN_SHARE * len(votes)
    as_stamped = _support(votes, Offset(), 0.0)
    if as_stamped and not _is_better(best.votes, as_stamped):
        best = Offset(at=best.at, votes=as_stamped)
    elif best.votes < max(MIN_VOTES, rival + MIN_LEAD * math.sqrt(rival)) or not is_popular:
        return None
    certain = [vote for vote in votes if vote.is_certain]
    return best._replace(misfits=_support(certain, best, NEAR_SECONDS) - _support(certain, best, 0.0))


def _is_better(votes: int, than: int) -> bool:
    return votes - than >= max(2, MIN_GAIN * votes)


def _residues(vote: Vote, offset: Offset) -> list[Interval]:
    expected = offset.when(vote.time)
    return [(low - expected, high - expected) for low, high in vote.intervals]


def _support(votes: list[Vote], offset: Offset, slack: float) -> int:
    return sum(
        any(low - slack <= 0 <= high + slack for low, high in _residues(vote, offset)) for vote in votes
    )


def _fit(votes: list[Vote], drift: float) -> Offset:
    line = Offset(drift=drift, at=min(vote.time for vote in votes))
    count, low, high = _most_agreed(each for vote in votes for each in _residues(vote, line))
    return line._replace(seconds=(low + high) / 2, error=(high - low) / 2, votes=count)


def _drift(votes: list[Vote]) -> float:
    """The median slope between early and late votes, of those near enough to agree."""
    times = [vote.time for vote in votes]
    reach = MAX_DRIFT * (max(times) - min(times)) / 2
    padded = (each for vote in votes for each in _joined((a - reach, b + reach) for a, b in vote.intervals))
    _, low, high = _most_agreed(padded)
    near = [
        (b - a, vote.time, (a + b) / 2)
        for vote in votes
        for a, b in vote.intervals
        if a - reach <= high and low <= b + reach
    ]
    points = sorted(point[1:] for point in sorted(near)[: len(near) // 2 + 1])  # the narrower half
    pairs = zip(points, points[math.ceil(len(points) / 2) :], strict=False)
    slopes = [(late[1] - early[1]) / (late[0] - early[0]) for early, late in pairs if late[0] > early[0]]
    drift = median(slopes) if len(slopes) >= MIN_VOTES else 0.0
    return drift if abs(drift) <= MAX_DRIFT else 0.0
