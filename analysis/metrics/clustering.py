"""Measures how far requests are from independent, by the method of batch means.

Requests that are close in time are correlated, as in a page view or a stall. So the seconds are
split into interleaved batches, and the variance between the batches is set against the variance that
independent requests would give. That ratio is the design effect.
"""

from collections.abc import Sequence

from .strata import COLUMNS, SQUARE_UNIT

BATCHES = 8

# For each figure: the columns of its count, its sum and its sum of squares, and the unit of the squares
FIGURE_COLUMNS = {
    "hit_ratio": ("counted", "hits", "hits", 1),
    "wait": ("timed", "wait", "wait_squares", SQUARE_UNIT),
    "origin_bytes": ("counted", "origin_bytes", "origin_bytes_squares", SQUARE_UNIT),
    "failure_ratio": ("requests", "failures", "failures", 1),
}


def design_effects(strata: Sequence[list[int]]) -> dict[str, float | None]:
    """Each stratum is a flat list of its sums in each batch. None where nothing varied, or in one batch."""
    return {name: _design_effect(strata, *columns) for name, columns in FIGURE_COLUMNS.items()}


def _design_effect(
    strata: Sequence[list[int]], count_column: str, sum_column: str, squares_column: str, unit: int
) -> float | None:
    columns = [
        slice(COLUMNS.index(name), None, len(COLUMNS)) for name in (count_column, sum_column, squares_column)
    ]
    residuals = [0.0] * BATCHES  # each batch's sum, less what its strata's means predict
    expected = 0.0
    for stratum in strata:
        counts, sums = stratum[columns[0]], stratum[columns[1]]
        count, total = sum(counts), sum(sums)
        if count < 2 or not total:
            continue
        mean = total / count
        variance = max(0.0, sum(stratum[columns[2]]) * unit - total * mean) / (count - 1)
        if variance:
            residuals = [each + a - n * mean for each, a, n in zip(residuals, sums, counts, strict=True)]
            # The squared residuals of independent requests would add up to this.
            expected += variance * (count - sum(n * n for n in counts) / count)
    return round(sum(each * each for each in residuals) / expected, 3) if expected > 0 else None
