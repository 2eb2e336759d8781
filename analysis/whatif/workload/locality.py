"""Fits the two causes of locality: popularity (alpha) and temporal correlation (beta)."""

import math
from collections.abc import Callable, Mapping
from statistics import linear_regression

MIN_OBJECTS = 10  # fewer are not enough for a fit
FIRST_OCTAVE = 3  # gaps under 8 requests are shaped by bursts and by counting in whole requests
MIN_GAPS = 30
MAX_BETA_ERROR = 0.15


def rank_runs(objects_by_count: Mapping[int, int]) -> list[tuple[int, int, int]]:
    """Return each request count, highest first, with the first and last rank that have it."""
    runs, last = [], 0
    for count in sorted(filter(None, objects_by_count), reverse=True):
        runs.append((count, last + 1, last := last + objects_by_count[count]))
    return runs


def fit_alpha(objects_by_count: Mapping[int, int]) -> float | None:
    """Fit the log-log slope of count against rank, with one point per count so that ties count once."""
    runs = rank_runs(objects_by_count)
    if not _can_fit(runs):
        return None
    if len(runs) == 1:
        return 0.0
    if len(runs) > 3:  # the lowest count also holds all that would rank below it
        runs.pop()
    log_ranks = [(math.lgamma(last + 1) - math.lgamma(first)) / (last - first + 1) for _, first, last in runs]
    return -linear_regression(log_ranks, [math.log(count) for count, _, _ in runs]).slope


def fit_head(objects_by_count: Mapping[int, int]) -> tuple[float, float] | None:
    """Fit alpha and omega of count = omega / rank^alpha, by least squares on the raw counts (Dykes).

    The most popular objects dominate the fit.
    """
    runs = rank_runs(objects_by_count)
    if not _can_fit(runs):
        return None

    def fitted(alpha: float) -> tuple[float, float]:
        """The best omega, and the derivative of its squared error by alpha, up to a factor."""
        points = [(count, (first + last) / 2) for count, first, last in runs]
        omega = sum(n * rank**-alpha for n, rank in points) / sum(rank ** (-2 * alpha) for _, rank in points)
        return omega, sum((n - omega * rank**-alpha) * rank**-alpha * math.log(rank) for n, rank in points)

    alpha = solve(lambda alpha: fitted(alpha)[1], 0, 8) if len(runs) > 1 else 0.0
    return alpha, fitted(alpha)[0]


def fit_beta(gaps: list[list[int]], requests: int) -> tuple[float, float] | None:
    """Beta and its standard error, from counts by octave of popularity and by octave of the gap.

    Popular objects have short gaps with no correlation at all. So each octave of popularity keeps a scale of
    its own, and only gaps well under its mean gap count: there, independent requests give a flat density.
    A density of gap^-beta grows by 2^(1 - beta) from one octave to the next. That is fitted by likelihood.
    """
    rows = []
    for popularity, counts in enumerate(gaps):
        row = counts[FIRST_OCTAVE : max(0, (requests >> popularity + 3).bit_length() - 1)]
        if len(row) > 1 and any(row):
            rows.append(row)
    if sum(map(sum, rows)) < MIN_GAPS:
        return None
    observed = sum(octave * count for row in rows for octave, count in enumerate(row))

    def moments(beta: float) -> tuple[float, float]:
        expected = variance = 0.0
        for row in rows:
            weights = [2 ** ((1 - beta) * octave) for octave in range(len(row))]
            mean, square = (
                sum(octave**power * weight for octave, weight in enumerate(weights)) / sum(weights)
                for power in (1, 2)
            )
            expected += sum(row) * mean
            variance += sum(row) * (square - mean**2)
        return expected, variance

    beta = solve(lambda beta: observed - moments(beta)[0], -4, 6)
    error = 1 / (math.log(2) * math.sqrt(moments(beta)[1]))
    return (beta, error) if error <= MAX_BETA_ERROR and -3.9 < beta < 5.9 else None


def solve(increasing: Callable[[float], float], low: float, high: float) -> float:
    """Find by bisection the last point at which an increasing function is not above zero, or else `low`."""
    for _ in range(44):
        middle = (low + high) / 2
        low, high = (low, middle) if increasing(middle) > 0 else (middle, high)
    return low


def _can_fit(runs: list[tuple[int, int, int]]) -> bool:
    return bool(runs) and runs[-1][2] >= MIN_OBJECTS and runs[0][0] > 1
