"""Turns a report into a stratified sample of each figure, overall or for one site."""

from collections.abc import Hashable, Iterable
from enum import Enum
from functools import reduce
from typing import Any

from ..metrics.aggregator import MICROSECONDS
from ..metrics.clustering import FIGURE_COLUMNS
from ..metrics.definitions import ratio
from ..metrics.strata import FIRST_HIT, FIRST_MISS, FIRST_REFETCH, KINDS, REPEAT, REST
from .estimate import Sample, Sums
from .saved_report import Group, Report, Row, SiteStrata

# For a report with no strata, which gives no variances
ASSUMED_DESIGN_EFFECT = 4.0
ASSUMED_VARIATION = 3.0  # the standard deviation of a request's wait or bytes, over their mean
ASSUMED_STALE_RUNS = 10
# Runs of stale hits are not independent either: one update replaces several objects.
MIN_STALE_RUN, STALE_RUNS_PER_UPDATE = 10.0, 2

UNKNOWN = Sample(None, 0, {})


class Method(Enum):
    """What tells strata apart. It is the finest that both sides allow."""

    STRATA = "strata"
    PATHS = "paths"  # one side names no sites
    SITES = "sites"  # one side has no strata


def method_for(before: Report, after: Report) -> Method:
    if before.strata is None or after.strata is None:
        return Method.SITES
    return Method.STRATA if bool(before.sites) == bool(after.sites) else Method.PATHS


class Sampler:
    """Samples of one report. A `site` of None means all traffic."""

    def __init__(self, report: Report, method: Method) -> None:
        self.report, self.method = report, method
        self.listed = {each.name: each for each in report.strata.sites} if report.strata else {}

    def group(self, site: str | None) -> Group | None:
        return self.report if site is None else self.report.sites.get(site)

    def sample(self, figure: str, site: str | None) -> Sample:
        group = self.group(site)
        # A report has no ratios where too many outcomes are unknown, since the others are then biased.
        if group is None or (group.hit_ratio is None and figure != "failure_ratio"):
            return UNKNOWN
        if figure == "stale_ratio":
            return self._stale(group, site)
        if self.method is Method.SITES:
            return self._by_site(figure, group, site)
        if site is not None and site not in self.listed:
            return Sample(_reported(figure, group), group.requests, {})
        return self._by_stratum(figure, group, site)

    def _by_stratum(self, figure: str, group: Group, site: str | None) -> Sample:
        assert self.report.strata is not None
        rows = [
            (listed.name if self.method is Method.STRATA else None, row.stratum, _sums(figure, row))
            for listed in self._listed(site)
            for row in listed.rows
        ]
        whole = reduce(Sums.plus, (sums for _, _, sums in rows), Sums())
        # The report's own figures leave most failures out.
        value = None if whole.failures else _reported(figure, group)
        if value is None:
            unattributed = (group.bytes.unattributed or 0) if figure == "origin_bytes" else 0
            value = ratio(whole.total + unattributed, whole.size)
        effects = (self.report.strata if site is None else self.listed[site]).design_effects
        effect = max(0.0, effects.get(figure) or 0.0)
        if figure == "failure_ratio":  # a failure decides a request's kind, so only the buckets are used
            return Sample(value, whole.size, _merged(rows, dict.fromkeys(range(KINDS), REPEAT)), effect)
        # A warm cache refetches sooner than a cold one. As repeats, first refetches overstate its misses; as
        # first misses, they understate them.
        strata, alternative = (_merged(rows, {FIRST_REFETCH: kind}) for kind in (REPEAT, FIRST_MISS))
        fixed = (key for key in strata if figure == "hit_ratio" and key[2] in (FIRST_HIT, FIRST_MISS))
        return Sample(value, whole.size, strata, effect, frozenset(fixed), alternative)

    def _by_site(self, figure: str, group: Group, site: str | None) -> Sample:
        whole = _assumed_sums(figure, group)
        strata = {name: _assumed_sums(figure, each) for name, each in self._sites(group, site).items()}
        return Sample(ratio(whole.total, whole.size), whole.size, _not_empty(strata), ASSUMED_DESIGN_EFFECT)

    def _stale(self, group: Group, site: str | None) -> Sample:
        """Counts runs of hits in place of hits, as all the hits on a replaced version are stale together."""
        if group.stale_ratio is None:
            return UNKNOWN
        stale = group.stale_hits or 0
        squares = sum(row.stale_squares for listed in self._listed(site) for row in listed.rows)
        # The run that a stale hit is in has this length on average.
        run = squares / stale if stale and squares >= stale else stale / ASSUMED_STALE_RUNS
        strata = {
            name: _proportion(each.stale_hits or 0, max(each.hits, each.hits_judged))
            for name, each in self._sites(group, site).items()
            if each.hits_judged
        }
        effect = max(MIN_STALE_RUN, STALE_RUNS_PER_UPDATE * run)
        return Sample(group.stale_ratio, group.hits, _not_empty(strata), effect)

    def _listed(self, site: str | None) -> Iterable[SiteStrata]:
        if site is None:
            return self.listed.values()
        return [self.listed[site]] if site in self.listed else []

    def _sites(self, group: Group, site: str | None) -> dict[str | None, Group]:
        return {site: group} if site is not None or not self.report.sites else dict(self.report.sites.items())


def _sums(figure: str, row: Row) -> Sums:
    size, total, squares, square_unit = FIGURE_COLUMNS[figure]
    scale = MICROSECONDS if figure == "wait" else 1
    return Sums(
        getattr(row, size),
        getattr(row, total) / scale,
        getattr(row, squares) * square_unit / scale**2,
        row.failures,
    )


def _merged(rows: list[tuple[str | None, int, Sums]], new_kinds: dict[int, int]) -> dict[Any, Sums]:
    """By site, bucket and kind, after changing some kinds into others."""
    strata: dict[Any, Sums] = {}
    for site, stratum, sums in rows:
        if stratum != REST and sums.size:
            bucket, kind = divmod(stratum, KINDS)
            key = site, bucket, new_kinds.get(kind, kind)
            strata[key] = strata[key].plus(sums) if key in strata else sums
    return strata


def _reported(figure: str, group: Group) -> float | None:
    if figure == "wait":
        return None if group.time.rtt is None else ratio(group.time.rtt, group.time.requests)
    if figure == "origin_bytes":
        return None if group.bytes.origins is None else ratio(group.bytes.origins, group.requests_judged)
    return group.hit_ratio if figure == "hit_ratio" else None


def _assumed_sums(figure: str, group: Group) -> Sums:
    """From a group's totals alone. The only failures that they show are the cache's own errors."""
    errors = group.outcomes.get("error", 0)
    if figure == "failure_ratio":
        return _proportion(errors, max(0, group.requests - group.outcomes.get("tunnel", 0)))
    if figure == "hit_ratio":
        return Sums() if group.hit_ratio is None else _proportion(group.hits, group.requests_judged + errors)
    mean = _reported(figure, group)
    if mean is None:
        return Sums()
    size = group.time.requests if figure == "wait" else group.requests_judged
    failures = size * errors / (size + errors)
    return Sums(size, size * mean, size * mean**2 * (1 + ASSUMED_VARIATION**2), failures)


def _proportion(count: int, size: int) -> Sums:
    return Sums(size, count, count)


def _not_empty(strata: dict[str | None, Sums]) -> dict[Hashable, Sums]:
    return {name: sums for name, sums in strata.items() if sums.size}
