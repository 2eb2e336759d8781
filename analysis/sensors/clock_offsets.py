"""Estimates the offsets between taps' clocks, from the transactions that they captured.

A cache cannot forward a request before it has it, nor respond before the origin did:

    one tap        ├───────────────────┤      a request, from its first byte to the first of its response
    another tap        ├────────────┤         the fetch made for it

So the fetch's wait lies within the request's, which bounds the clocks' offset on both sides. The same holds
for one transaction that passed both taps. Which request a fetch was made for is not known, so each fetch
votes for every offset that is consistent with some request for its file, and the offset with most votes wins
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
MAX_TIMINGS = 12  # of one name at one tap. The longest are kept: they are the misses
MIN_WAIT_SHARE = (
    0.25  # a fetch that took less of a request's wait is weak evidence, and may be a hit elsewhere
)
MIN_VOTES = 3
MIN_SHARE = 0.2  # of the votes must be near the winner
MIN_LEAD = 2  # over any offset that is not near it, in standard deviations of that one's count
NEAR_SECONDS = 0.05
MIN_GAIN = 0.005  # the share of the votes that a correction must win, to be made
MAX_DRIFT = 500e-6  # NTP's own limit; a bare crystal is within a tenth of it

Interval = tuple[float, float]


class Timing(NamedTuple):
    """One transaction's wait for the first response byte, with what helps to pair it."""

    seconds: float
    start: float
    client: str
    server: str
    etag: str | None
    last_modified: str | None


class Vote(NamedTuple):
    """The ranges of offset that are consistent with one fetch."""

    time: float  # on the first tap's clock
    intervals: list[Interval]
    second_has_fetch: bool
    is_certain: bool  # no request for its file was left out


class Offset(NamedTuple):
    """How far a clock is ahead of the reference: `seconds` at the time `at`, and `drift` more a second."""

    seconds: float = 0.0
    drift: float = 0.0
    at: float = 0.0
    error: float = 0.0  # the evidence allows this much more or less
    votes: int = 0
    outliers: int = 0  # fetches consistent only with a nearby offset: the clocks wandered

    def when(self, time: float) -> float:
        """The offset at this time on the reference clock."""
        return self.seconds + self.drift * (time - self.at)

    @property
    def is_zero(self) -> bool:
        return not (self.seconds or self.drift)

    def reversed(self) -> "Offset":
        return self._replace(seconds=-self.seconds, drift=-self.drift, at=self.at + self.seconds)

    def plus(self, further: "Offset") -> "Offset":
        """Chains two offsets. `further` is the offset of a third clock from this one."""
        at = further.at - self.when(further.at)
        seconds, drift = self.when(at) + further.seconds, self.drift + further.drift
        return further._replace(seconds=seconds, drift=drift, at=at, error=self.error + further.error)


class ClockEstimator:
    """Collects transactions' timings by tap, and estimates the offsets between the taps' clocks."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.timings: dict[str, dict[str, list[Timing]]] = {}  # by tap and file name, the shortest first

    def add(self, tap: str, transactions: Iterable[Transaction]) -> None:
        names = self.timings.setdefault(tap, {})
        for each in transactions:
            if each.path is None or each.response_start is None or each.response is None:
                continue
            if each.status == 206 and (byte_range(each) or (0, 0))[0]:
                continue  # a later slice is fetched after the response has begun
            name = file_name(each.path)
            if name not in names and len(names) >= MAX_NAMES:
                self.counters["skipped.clock_evidence_limit"] += 1
                continue
            validators = plain_etag(each.response.etag), each.response.last_modified
            timing = Timing(each.response_start - each.ts, each.ts, each.client, each.server, *validators)
            timings = names.setdefault(name, [])
            if timing not in timings:
                insort(timings, timing, key=lambda timing: timing.seconds)
                del timings[:-MAX_TIMINGS]

    def forget(self, tap: str, before: float) -> None:
        """Drops a tap's older timings, to make room and to let the estimate follow a wandering clock."""
        kept = {
            name: [timing for timing in timings if timing.start >= before]
            for name, timings in self.timings.get(tap, {}).items()
        }
        self.timings[tap] = {name: timings for name, timings in kept.items() if timings}

    def offsets(
        self, trusted: Iterable[str] = (), pairs: Iterable[tuple[str, str]] | None = None
    ) -> dict[str, tuple[str, Offset]]:
        """For each tap that can be linked to another: its reference tap, and how far it is ahead of that.

        Among linked taps, the reference is the one nearest the clients, so that requests keep their times. A
        trusted tap is a reference too. A clock that agrees gets an offset of exactly zero.
        """
        links: dict[tuple[str, str], Offset] = {}
        depth = Counter[str]()
        for first, second in combinations(self.timings, 2) if pairs is None else pairs:
            votes = self._votes(first, second)
            if offset := _best_offset(votes):
                links[first, second], links[second, first] = offset, offset.reversed()
                lead = sum(1 if vote.second_has_fetch else -1 for vote in votes)
                depth.update({first: -lead, second: lead})
        found = {tap: (tap, Offset()) for tap in trusted}
        for tap in sorted(depth, key=lambda tap: depth[tap]):
            found.setdefault(tap, (tap, Offset()))
            while frontier := [pair for pair in links if pair[0] in found and pair[1] not in found]:
                known, new = max(frontier, key=lambda pair: links[pair].votes)
                reference, offset = found[known]
                found[new] = reference, offset.plus(links[known, new])
        return found

    def between(self, first: str, second: str) -> Offset | None:
        """How far the second tap's clock is ahead of the first's, if the traffic shows it."""
        return _best_offset(self._votes(first, second))

    def _votes(self, first: str, second: str) -> list[Vote]:
        votes = []
        others = self.timings.get(second, {})
        for name, ours in self.timings.get(first, {}).items():
            if not (theirs := others.get(name)):
                continue
            # Requests that joined a fetch late wait less than it does, but the first request waits longer.
            second_has_fetch = ours[-1].seconds >= theirs[-1].seconds
            requests, fetches = (ours, theirs) if second_has_fetch else (theirs, ours)
            for fetch in fetches:
                bounds = [_bounds(request, fetch) for request in requests if _could_supply(request, fetch)]
                if bounds:
                    intervals = _merged(
                        bounds if second_has_fetch else ((-high, -low) for low, high in bounds)
                    )
                    votes.append(Vote(fetch.start, intervals, second_has_fetch, len(requests) < MAX_TIMINGS))
        return votes


def _could_supply(request: Timing, fetch: Timing) -> bool:
    """Whether the fetch could be for the request, by their waits, addresses and validators."""
    if (
        fetch.seconds > request.seconds + 2 * TOLERANCE_SECONDS
        or fetch.server == request.client != fetch.client
    ):
        return False
    if fetch.seconds < MIN_WAIT_SHARE * request.seconds and fetch.client != request.server:
        return False
    versions = (request.etag, fetch.etag), (request.last_modified, fetch.last_modified)
    return not any(ours and theirs and ours != theirs for ours, theirs in versions)


def _bounds(request: Timing, fetch: Timing) -> Interval:
    """The least and the most that the fetch's clock can be ahead of the request's."""
    high = fetch.start - request.start
    return high - (request.seconds - fetch.seconds) - TOLERANCE_SECONDS, high + TOLERANCE_SECONDS


def _merged(intervals: Iterable[Interval]) -> list[Interval]:
    """Merges overlapping intervals, so that one fetch never votes twice for an offset."""
    merged: list[Interval] = []
    for low, high in sorted(intervals):
        if merged and low <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(high, merged[-1][1])
        else:
            merged.append((low, high))
    return merged


def _max_overlap(intervals: Iterable[Interval]) -> tuple[int, float, float]:
    """The greatest number of intervals that overlap, and the range in which they do."""
    ends = sorted(end for low, high in intervals for end in ((low, -1), (high, 1)))
    best, count = (0, 0.0, 0.0), 0
    for number, (position, step) in enumerate(ends):
        count -= step
        if count > best[0]:
            best = count, position, ends[number + 1][0]
    return best


def _best_offset(votes: list[Vote]) -> Offset | None:
    """The offset with most votes: zero if that does nearly as well, and None if none wins clearly."""
    if not votes:
        return None
    # On the first clock, roughly: a drift is far too small for the difference to matter.
    middle = _max_overlap(each for vote in votes for each in vote.intervals)[1]
    votes = [vote._replace(time=vote.time - middle) if vote.second_has_fetch else vote for vote in votes]
    best = _fit(votes, 0.0)
    if (drift := _drift(votes)) and _is_better((drifting := _fit(votes, drift)).votes, best.votes):
        best = drifting
    runner_up = _max_overlap(
        (low, high)
        for vote in votes
        for low, high in _residuals(vote, best)
        if low > NEAR_SECONDS or high < -NEAR_SECONDS
    )[0]
    has_enough_support = _support(votes, best, NEAR_SECONDS) >= MIN_SHARE * len(votes)
    votes_for_zero = _support(votes, Offset(), 0.0)
    if votes_for_zero and not _is_better(best.votes, votes_for_zero):
        best = Offset(at=best.at, votes=votes_for_zero)
    elif best.votes < max(MIN_VOTES, runner_up + MIN_LEAD * math.sqrt(runner_up)) or not has_enough_support:
        return None
    certain = [vote for vote in votes if vote.is_certain]
    return best._replace(outliers=_support(certain, best, NEAR_SECONDS) - _support(certain, best, 0.0))


def _is_better(votes: int, than: int) -> bool:
    return votes - than >= max(2, MIN_GAIN * votes)


def _residuals(vote: Vote, offset: Offset) -> list[Interval]:
    expected = offset.when(vote.time)
    return [(low - expected, high - expected) for low, high in vote.intervals]


def _support(votes: list[Vote], offset: Offset, slack: float) -> int:
    """How many votes are within `slack` of the offset."""
    return sum(
        any(low - slack <= 0 <= high + slack for low, high in _residuals(vote, offset)) for vote in votes
    )


def _fit(votes: list[Vote], drift: float) -> Offset:
    """The offset with most votes, for a given drift."""
    line = Offset(drift=drift, at=min(vote.time for vote in votes))
    count, low, high = _max_overlap(each for vote in votes for each in _residuals(vote, line))
    return line._replace(seconds=(low + high) / 2, error=(high - low) / 2, votes=count)


def _drift(votes: list[Vote]) -> float:
    """The median slope between early and late votes, of those near enough to agree."""
    times = [vote.time for vote in votes]
    reach = MAX_DRIFT * (max(times) - min(times)) / 2
    padded = (each for vote in votes for each in _merged((a - reach, b + reach) for a, b in vote.intervals))
    _, low, high = _max_overlap(padded)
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
