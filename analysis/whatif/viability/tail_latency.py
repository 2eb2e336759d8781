"""What cooperation does to the slowest local misses."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, log10
from random import Random
from statistics import fmean

from .inputs import Site

PERCENTILES = (25, 50, 75, 90, 95, 99)
PAGE_OBJECTS = 3.2  # Dykes's mean
MAX_SAMPLES = 200_000  # places the 99th percentile within 0.05 points


class Times:
    """A distribution of fetch times: each of `times`, scaled and then delayed."""

    def __init__(self, times: Sequence[float], scale: float = 1.0, delay: float = 0.0) -> None:
        self.longest = max(times) * scale + delay
        if len(times) > MAX_SAMPLES:
            times = Random(0).choices(times, k=MAX_SAMPLES)
        self.times = sorted(time * scale + delay for time in times)

    def over(self, seconds: float) -> float:
        return 1 - bisect_right(self.times, seconds) / len(self.times)


Mixture = list[tuple[float, Times]]  # each with its share


@dataclass(frozen=True)
class Percentile:
    percentile: int  # 100 is the slowest of all
    alone: float
    cooperating: float


@dataclass(frozen=True)
class Step:
    """The shares of local misses that take longer than `seconds`."""

    seconds: float
    alone: float
    peer: float
    cooperating: float

    @property
    def reduction(self) -> float:
        return 1 - self.cooperating / self.alone


@dataclass(frozen=True)
class Tail:
    percentiles: list[Percentile]
    steps: list[Step]


def slow_pages(slow_objects: float, objects: float = PAGE_OBJECTS) -> float:
    return 1 - float((1 - slow_objects) ** objects)


def tail_of(site: Site) -> Tail | None:
    """As recorded if it can be: a few long query waits hurt the tail far more than their mean would."""
    seen = site.survey
    if not (seen and any(seen.origin_times) and site.origin_time and site.peer_time):
        return None
    if not site.knows_peer_hit_rate:
        return None
    scale = site.origin_time / fmean(seen.origin_times)
    alone = Times(seen.origin_times, scale)
    wait = site.wait_of(site.model.overhead) or 0.0
    if any(seen.peer_times):
        is_measured = site.sources["peer_time"] == "measured"
        peers = Times(seen.peer_times, 1 if is_measured else site.peer_time / fmean(seen.peer_times), wait)
    else:
        peers = Times(seen.origin_times, scale / site.model.time_ratio, wait)
    if site.is_as_recorded and seen.observed_times:
        mixture = [(1.0, Times(seen.observed_times))]
    else:
        found = site.model.found
        mixture = [(1 - found, Times(seen.origin_times, scale, wait)), (found, peers)]
    percentiles = [
        Percentile(percent, percentile([(1.0, alone)], percent), percentile(mixture, percent))
        for percent in PERCENTILES
        if len(alone.times) * (100 - percent) >= 100  # else no sample lies beyond it
    ]
    # At a percentile itself, in a cluster of like times, the least delay would move many requests across.
    limits = sorted({_round_down(each.alone * 0.99) for each in percentiles if each.alone > 0})
    steps = [Step(each, alone.over(each), peers.over(each), _over(mixture, each)) for each in limits]
    longest = Percentile(100, alone.longest, max(times.longest for share, times in mixture if share))
    return Tail([*percentiles, longest], steps)


def percentile(mixture: Mixture, percent: float) -> float:
    def is_past(seconds: float) -> bool:
        return _over(mixture, seconds) <= 1 - percent / 100 + 1e-9

    places = ((each.times, bisect_left(each.times, True, key=is_past)) for _, each in mixture)
    return min(times[at] for times, at in places if at < len(times))


def _over(mixture: Mixture, seconds: float) -> float:
    return sum(share * times.over(seconds) for share, times in mixture)


def _round_down(seconds: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** floor(log10(seconds))
    return power * (5 if seconds >= 5 * power else 2 if seconds >= 2 * power else 1)
