"""Adds up per-second aggregates."""

from collections.abc import Sequence
from typing import NamedTuple

from ...events import Measure, Tally
from ...events.metrics import MetricSums

OTHERS = "(others)"  # the name for all the caches or sites past a cap
MAX_METRIC_SUMS = 1000  # the names may come from another process


class Totals(NamedTuple):
    """Everything that metrics are computed from, over any time and group. It is replaced, never changed."""

    tally: Tally
    metric_sums: MetricSums

    def plus(self, other: "Totals | Measure") -> "Totals":
        sums = _merged((self, other)) if other.metric_sums else self.metric_sums
        return Totals(self.tally + other.tally, sums)


ZERO = Totals(Tally(), {})


def total_of(parts: Sequence[Totals | Measure]) -> Totals:
    """Several times as fast as adding them in turn."""
    tally = parts[0].tally if len(parts) == 1 else Tally.sum([part.tally for part in parts])
    return Totals(tally, _merged(parts))


def add_sums(sums: MetricSums, name: str, numerator: float, denominator: float, samples: int) -> None:
    before = sums.get(name, (0.0, 0.0, 0))
    sums[name] = before[0] + numerator, before[1] + denominator, before[2] + samples


def _merged(parts: Sequence[Totals | Measure]) -> MetricSums:
    merged: MetricSums = {}
    for sums in [part.metric_sums for part in parts if part.metric_sums]:
        for name, amounts in sums.items():
            if name in merged or len(merged) < MAX_METRIC_SUMS:
                add_sums(merged, name, *amounts)
    return merged
