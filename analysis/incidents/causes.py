"""Compares an incident's traffic with the calm before it, to find the part that accounts for the change."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from ...events import Cell
from ..comparison.estimate import Sample, Sums, estimate
from ..metrics.totals import OTHERS
from .rules import Measure, all_requests
from .scopes import unusual_misses

MIN_SHARE = 0.75  # of the change, that the named groups must account for
MIN_LIFT = 0.2  # over their share of the calm traffic: a group that is all of it explains nothing
MIN_SENDER_LIFT = 0.6
SENDERS = ("client", "user_agent")
SOLE_SHARE = 0.95  # one prefix with this much of the change is named, however much traffic it has
MAX_GROUPS = {"site": 2, "prefix": 3, "content_type": 1, "cache": 2, "client": 1, "user_agent": 1}
ERROR_RATE = 0.01
MIN_NEW_SHARE = 0.8
FEW_USERS = 3
LOGIN_REASONS = {"private", "credentials", "request_cookie", "bypass"}
MIN_LOGIN_MISSES = 40  # with fewer, a few users cannot be told from all


class Window(NamedTuple):
    cells: Sequence[Cell]
    seconds: float

    def where(self, by: str, names: Sequence[str | None]) -> "Window":
        if by == "all":
            return self
        return Window([cell for cell in self.cells if getattr(cell, by) in names], self.seconds)

    def total(self, measure: Measure) -> float:
        return sum(map(measure, self.cells))

    def totals(self, by: str, measure: Measure) -> dict[str, float]:
        found: dict[str, float] = defaultdict(float)
        for cell in self.cells:
            if (name := getattr(cell, by)) is not None:
                found[name] += measure(cell)
        return found


class Change(NamedTuple):
    calm: Window
    bad: Window

    def where(self, by: str, names: Sequence[str | None]) -> "Change":
        return Change(self.calm.where(by, names), self.bad.where(by, names))

    def excess(self, measure: Measure) -> float:
        """What the bad window has beyond the calm one's rate."""
        return self.bad.total(measure) - self.calm.total(measure) * self._scale()

    def leading(self, by: str, measure: Measure, limit: int) -> tuple[str, ...]:
        """The fewest groups that account for most of the excess, if `limit` do."""
        return self._leading(self._excess_by(by, measure), self.excess(measure), limit)

    def causes(self, measure: Measure, size: Measure) -> dict[str, tuple[str, ...]]:
        """By dimension, the groups that account for the excess, and for far less of the calm `size`."""
        found, whole = {}, self.excess(measure)
        for by, limit in MAX_GROUPS.items():
            excess = self._excess_by(by, measure)
            names = self._leading(excess, whole, limit) or (
                self._directory(excess, whole) if by == "prefix" else ()
            )
            usual = self.calm if self.calm.cells else self.bad
            share = usual.where(by, names).total(size) / max(1.0, usual.total(size))
            explained = min(1.0, sum(excess[name] for name in names) / whole) if names else 0.0
            is_sole_prefix = by == "prefix" and len(names) == 1 and explained >= SOLE_SHARE
            if is_sole_prefix or explained - share >= (MIN_SENDER_LIFT if by in SENDERS else MIN_LIFT):
                found[by] = names
        return found

    def has_risen(self, count: Measure, size: Measure, squares: Measure, design_effect: float) -> bool:
        """Like for like, as `compare` judges: more requests for a slow or uncached path are no rise."""
        calm, bad = (_sample(window, count, size, squares, design_effect) for window in self)
        found = estimate(calm, bad, 1.0, ERROR_RATE)
        return found is not None and found.change > found.margin

    def _scale(self) -> float:
        return self.bad.seconds / self.calm.seconds if self.calm.seconds else 0.0

    def _excess_by(self, by: str, measure: Measure) -> dict[str, float]:
        calm, scale = self.calm.totals(by, measure), self._scale()
        bad = self.bad.totals(by, measure)
        return {name: value - calm.get(name, 0.0) * scale for name, value in bad.items() if name != OTHERS}

    @staticmethod
    def _leading(excess: dict[str, float], whole: float, limit: int) -> tuple[str, ...]:
        ranked = sorted(excess, key=lambda name: (-excess[name], name))
        for count in range(1, limit + 1):
            if whole > 0 and sum(excess[name] for name in ranked[:count]) >= MIN_SHARE * whole:
                return tuple(ranked[:count])
        return ()

    @classmethod
    def _directory(cls, excess: dict[str, float], whole: float) -> tuple[str, ...]:
        """All the prefixes in one top directory, if that accounts for it."""
        sums: dict[str, float] = defaultdict(float)
        for name, value in excess.items():
            sums[top_directory(name)] += value
        tops = cls._leading(sums, whole, 1)
        return tuple(sorted(name for name in excess if top_directory(name) in tops))


def has_new_reason(change: Change) -> bool:
    """Whether paths that had not missed for some reason do now, for more than a few users who logged in."""
    reasons = change.leading("reason", unusual_misses, 1)

    def misses(cell: Cell) -> float:
        return unusual_misses(cell) * (cell.reason in reasons)

    part = change.where(
        "prefix", change.leading("prefix", misses, 10) or list(change.bad.totals("prefix", misses))
    )
    if LOGIN_REASONS & set(reasons) and part.bad.total(misses) < MIN_LOGIN_MISSES:
        return False
    users = change.leading("client", misses, FEW_USERS)
    if users and change.calm.where("client", users).total(all_requests) < change.calm.total(all_requests) / 2:
        return False
    is_new = part.excess(misses) > MIN_NEW_SHARE * part.bad.total(misses)
    return is_new and part.has_risen(misses, all_requests, misses, 1.0)


def top_directory(prefix: str) -> str:
    parts = prefix.split("/")
    return f"{parts[0]}/{parts[1]}/*" if len(parts) > 2 else prefix


def example_of(window: Window, measure: Measure) -> str | None:
    paths = Counter[str]()
    for cell in window.cells:
        if cell.example is not None:
            paths[cell.example] += round(measure(cell))
    return max(sorted(paths), key=paths.__getitem__, default=None)


def _sample(window: Window, count: Measure, size: Measure, squares: Measure, design_effect: float) -> Sample:
    strata: dict[Hashable, Sums] = {}
    for cell in window.cells:
        if size(cell):
            sums = Sums(size(cell), count(cell), squares(cell))
            strata[cell.prefix] = strata[cell.prefix].plus(sums) if cell.prefix in strata else sums
    return Sample(None, window.total(size), strata, design_effect)
