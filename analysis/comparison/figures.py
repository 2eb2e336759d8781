"""The five figures that are compared, and the smallest change in each that matters."""

from typing import Literal, NamedTuple

RATIO_TOLERANCE = 0.2


class Figure(NamedTuple):
    label: str
    unit: Literal["percent", "seconds", "bytes"]
    worse: int  # the sign of a change for the worse
    floor: float  # a real change exceeds this,
    relative_floor: float  # and this share of the value before
    step: float  # how much a request may differ, even if all that were seen are equal

    def smallest_change(self, before: float) -> float:
        return max(self.floor, self.relative_floor * before)

    def tolerance(self, before: float) -> float:
        """An interval that reaches further than this from zero cannot say that nothing changed."""
        return RATIO_TOLERANCE if self.unit == "percent" else max(self.floor, before / 2)


FIGURES = {
    "hit_ratio": Figure("Hit ratio", "percent", -1, 0.01, 0, 1),
    "wait": Figure("Wait", "seconds", 1, 0.002, 0.1, 0.001),
    "origin_bytes": Figure("Origin bytes", "bytes", 1, 10, 0.05, 100),
    "stale_ratio": Figure("Stale hits", "percent", 1, 0.01, 0, 1),
    "failure_ratio": Figure("Failures", "percent", 1, 0.01, 0, 1),
}
