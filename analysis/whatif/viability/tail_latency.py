"""Estimates the effect of cooperation on the slowest local misses."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from math import floor, log10
from random import Random
from statistics import fmean

from .inputs import SiteInputs

PERCENTILES = (25, 50, 75, 90, 95, 99)
PAGE_OBJECTS = 3.2  # Dykes's mean
MAX_SAMPLES = 200_000  # places the 99th percentile within 0.05 points


class TimeDistribution:
    """A distribution of fetch times: each of `times`, scaled and then delayed."""

    def __init__(self, times: Sequence[float], scale: float = 1.0, delay: float = 0.0) -> None:
        self.longest = max(times) * scale + delay
        if len(times) > MAX_SAMPLES:
            times = Random(0).choices(times, k=MAX_SAMPLES)
        self.times = sorted(time * scale + delay for time in times)

    def share_over(self, seconds: float) -> float:
        """Return the share of the times that exceed `seconds`."""
        return 1 - bisect_right(self.times, seconds) / len(self.times)


Mixture = list[tuple[float, TimeDistribution]]  # distributions, each with its weight


@dataclass(frozen=True)
class PercentileTimes:
    """One percentile of the time of a local miss, without and with cooperation."""

    percentile: int  # 100 is the slowest of all
    alone: float
    cooperating: float


@dataclass(frozen=True)
class TailThreshold:
    """The shares of local misses that take longer than `seconds`."""

    seconds: float
    alone: float
    peer: float
    cooperating: float

    @property
    def reduction(self) -> float:
        return 1 - self.cooperating / self.alone


@dataclass(frozen=True)
class TailLatency:
    """The latency distribution of local misses, by percentile and by threshold."""

    percentiles: list[PercentileTimes]
    steps: list[TailThreshold]


def slow_pages(slow_objects: float, objects: float = PAGE_OBJECTS) -> float:
    """Return the share of pages that have a slow object, given the share of slow objects."""
    return 1 - float((1 - slow_objects) ** objects)


def estimate_tail(site: SiteInputs) -> TailLatency | None:
    """Estimate the tail latency, or return None if the inputs are not enough.

    Recorded times are used where possible: a few long query waits hurt the tail far more than their mean.
    """
    estimates = site.estimates
    if not (estimates and any(estimates.origin_times) and site.origin_time and site.peer_time):
        return None
    if not site.knows_peer_hit_rate:
        return None
    scale = site.origin_time / fmean(estimates.origin_times)
    alone = TimeDistribution(estimates.origin_times, scale)
    wait = site.wait_per_miss(site.model.overhead) or 0.0
    if any(estimates.peer_times):
        is_measured = site.sources["peer_time"] == "measured"
        peers = TimeDistribution(
            estimates.peer_times, 1 if is_measured else site.peer_time / fmean(estimates.peer_times), wait
        )
    else:
        peers = TimeDistribution(estimates.origin_times, scale / site.model.time_ratio, wait)
    if site.is_as_recorded and estimates.observed_times:
        mixture = [(1.0, TimeDistribution(estimates.observed_times))]
    else:
        peer_share = site.model.peer_served_share
        mixture = [
            (1 - peer_share, TimeDistribution(estimates.origin_times, scale, wait)),
            (peer_share, peers),
        ]
    percentiles = [
        PercentileTimes(percent, percentile([(1.0, alone)], percent), percentile(mixture, percent))
        for percent in PERCENTILES
        if len(alone.times) * (100 - percent) >= 100  # else no sample lies beyond it
    ]
    # Just below each percentile: within a cluster of similar times, a tiny delay would move many across.
    limits = sorted({_round_down(each.alone * 0.99) for each in percentiles if each.alone > 0})
    steps = [
        TailThreshold(each, alone.share_over(each), peers.share_over(each), _share_over(mixture, each))
        for each in limits
    ]
    longest = PercentileTimes(100, alone.longest, max(times.longest for share, times in mixture if share))
    return TailLatency([*percentiles, longest], steps)


def percentile(mixture: Mixture, percent: float) -> float:
    def is_past(seconds: float) -> bool:
        return _share_over(mixture, seconds) <= 1 - percent / 100 + 1e-9

    positions = ((each.times, bisect_left(each.times, True, key=is_past)) for _, each in mixture)
    return min(times[at] for times, at in positions if at < len(times))


def _share_over(mixture: Mixture, seconds: float) -> float:
    return sum(share * times.share_over(seconds) for share, times in mixture)


def _round_down(seconds: float) -> float:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = 10.0 ** floor(log10(seconds))
    return power * (5 if seconds >= 5 * power else 2 if seconds >= 2 * power else 1)
