"""The rules that need no tuning, and how each one's signal reads as a figure."""

import math
from collections.abc import Callable
from typing import NamedTuple

from ...events import Cell
from ...events.series import Severity
from ..common.formatting import duration, percent
from .scopes import PENDING, failed_fetches, failed_requests, hit_requests, missed_requests, unusual_misses

Measure = Callable[[Cell], float]


class IncidentRule(NamedTuple):
    metric: str
    label: str  # of the figure
    severity: Severity
    part: Measure  # what its signal counts
    whole: Measure  # and out of what
    figure: Callable[[float, float], float] = lambda level, step: level  # from a signal's level
    format: Callable[[float], str] = percent


def all_requests(cell: Cell) -> float:
    return cell.requests


def _counted(cell: Cell) -> float:
    return hit_requests(cell) + missed_requests(cell)


def all_fetches(cell: Cell) -> float:
    return cell.fetches


def _timed(cell: Cell) -> float:
    return 0 if failed_fetches(cell) or cell.origin_status == PENDING else cell.fetches_timed


def _log_wait(cell: Cell) -> float:
    return 0 if failed_fetches(cell) or cell.origin_status == PENDING else cell.fetch_log_wait


def _per_second(rate: float) -> str:
    return f"{rate:,.0f}/s" if rate >= 9.95 else f"{rate:.2g}/s"


# The gravest first: a message begins with the first that is raised.
RULES = {
    "users_failing": IncidentRule("failure_ratio", "failures", "critical", failed_requests, all_requests),
    "origin_failing": IncidentRule(
        "origin_failure_ratio", "failed fetches", "critical", failed_fetches, all_fetches
    ),
    "no_traffic": IncidentRule("requests", "time with no request", "warning", all_requests, all_requests),
    "origin_slow": IncidentRule(
        "origin_latency",
        "typical origin response time",
        "warning",
        _log_wait,
        _timed,
        lambda level, step: math.exp(level),
        duration,
    ),
    "hit_ratio_fell": IncidentRule(
        "hit_ratio",
        "hit ratio",
        "warning",
        missed_requests,
        _counted,
        lambda level, step: max(0.0, 1 - level),
    ),
    "new_miss_reason": IncidentRule(
        "unusual_miss_ratio", "unusual misses", "warning", unusual_misses, _counted
    ),
    "origin_load": IncidentRule(
        "origin_requests",
        "origin load",
        "warning",
        all_fetches,
        all_fetches,
        lambda level, step: level / step,
        _per_second,
    ),
}


def reading(rule: str, value: float | None, threshold: float) -> str:
    """One sentence with the present value and the threshold."""
    label, show = RULES[rule].label, RULES[rule].format
    now = "not measured" if value is None else show(value)
    return f"{label[0].upper()}{label[1:]} now: {now} (threshold {show(threshold)})."
