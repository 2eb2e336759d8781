"""Estimates a like-for-like change and its interval from two stratified samples.

The change is the weighted mean of the changes within the strata that both sides have. The weights are Mantel
and Haenszel's, m n / (m + n) for counts m and n, so a stratum that is rare on either side counts for little.
"""

import math
from collections.abc import Hashable
from statistics import NormalDist
from typing import NamedTuple

from ..metrics.clustering import BATCHES

DEGREES_OF_FREEDOM = 2 * (BATCHES - 1)  # of the two sides' design effects


class Sums(NamedTuple):
    """One figure's values for some requests."""

    size: float = 0
    total: float = 0
    squares: float = 0
    failures: float = 0

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    @property
    def mean(self) -> float:
        return self.total / self.size

    @property
    def variance(self) -> float:
        return max(0.0, self.squares - self.total * self.mean) / (self.size - 1) if self.size > 1 else 0.0


class Sample(NamedTuple):
    """One figure on one side."""

    value: float | None  # as measured
    size: float  # the requests, including those in no stratum
    strata: dict[Hashable, Sums]
    design_effect: float = 1.0  # how many times the variance of independent requests
    uninformative: frozenset[Hashable] = frozenset()  # strata in which the figure cannot change
    alternative: dict[Hashable, Sums] | None = None  # the same requests, in strata that are as defensible


class Estimate(NamedTuple):
    change: float
    margin: float  # half the interval's width
    level: float  # the value before, under the same weights
    support: float  # the requests that could show a change, on the side with fewer
    shares: tuple[float, float]  # of each side's requests that were compared
    failure_gain: float  # the most by which AFTER's extra failures can have lowered the figure


def estimate(before: Sample, after: Sample, step: float, error_rate: float) -> Estimate | None:
    """None if no stratum is on both sides. The interval misses the true change at `error_rate`.

    If the samples have alternative strata, the interval covers both estimates' intervals.
    """
    one = _estimate(before, after, step, error_rate)
    old, new = (each._replace(strata=each.alternative or each.strata) for each in (before, after))
    other = _estimate(old, new, step, error_rate)
    if one is None or other is None:
        return one
    low = min(each.change - each.margin for each in (one, other))
    high = max(each.change + each.margin for each in (one, other))
    return one._replace(change=(low + high) / 2, margin=(high - low) / 2)


def _estimate(before: Sample, after: Sample, step: float, error_rate: float) -> Estimate | None:
    pairs = {key: (sums, after.strata[key]) for key, sums in before.strata.items() if key in after.strata}
    if not pairs:
        return None
    weights = [old.size * new.size / (old.size + new.size) for old, new in pairs.values()]
    all_weights = sum(weights)
    change = level = failure_gain = old_variance = new_variance = 0.0
    for (old, new), weight in zip(pairs.values(), weights, strict=True):
        weight /= all_weights
        change += weight * (new.mean - old.mean)
        level += weight * old.mean
        failure_gain += weight * _failure_gain(old, new)
        # A few requests often show no variance of their own, so both sides together give a lower limit.
        pooled = old.plus(new).variance
        old_variance += weight**2 * max(old.variance, pooled) / old.size
        new_variance += weight**2 * max(new.variance, pooled) / new.size

    z = NormalDist().inv_cdf(1 - error_rate / 2)
    independent = z**2 * (old_variance + new_variance)
    batched = _student(z) ** 2 * (old_variance * before.design_effect + new_variance * after.design_effect)
    sizes = [sum(pair[side].size for pair in pairs.values()) for side in (0, 1)]
    # With 0 of n on both sides, this alone gives the margin of Wilson's interval, about z² / n.
    correction = sum((z**2 * step / size) ** 2 / 2 for size in sizes)
    informative = [pair for key, pair in pairs.items() if key not in before.uninformative]
    return Estimate(
        change,
        math.sqrt(max(independent, batched) + correction),
        level,
        min(sum(pair[side].size for pair in informative) for side in (0, 1)),
        (sizes[0] / max(sizes[0], before.size), sizes[1] / max(sizes[1], after.size)),
        failure_gain,
    )


def _failure_gain(old: Sums, new: Sums) -> float:
    """Supposes that the costliest requests failed, at no cost. Cauchy and Schwarz's inequality bounds it."""
    share = min(1.0, max(0.0, new.failures / new.size - old.failures / old.size))
    return min(old.mean, share * old.mean + math.sqrt(share * (1 - share) * old.variance))


def _student(z: float) -> float:
    """The quantile of Student's t that matches a normal one, by the Cornish-Fisher expansion."""
    first, second = (z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96
    return z + first / DEGREES_OF_FREEDOM + second / DEGREES_OF_FREEDOM**2
