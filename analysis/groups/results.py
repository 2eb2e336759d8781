"""A group's figures, for the report and for series."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...events import Tally
from ..metrics.aggregator import MICROSECONDS
from ..metrics.definitions import METRICS, ratio
from ..metrics.totals import Totals
from .table import CLASSES, GroupTable, Sums, cost

METRIC_NAMES = ("hit_ratio", "rtt_saved", "bandwidth_saved")
STATUS_COUNTS = tuple(f"status_{name}" for name in CLASSES[1:])
ORIGIN_COUNTS = (
    "origin_requests",
    *(f"origin_{name}" for name in CLASSES[1:]),
    *("origin_refused", "origin_timeouts"),
)
GAUGES = ("open_requests", "origin_open")
# The series that only cells give, and those that a group has where there are no per-second aggregates
CELL_SERIES = (
    *STATUS_COUNTS,
    "failed_connections",
    *ORIGIN_COUNTS,
    *("origin_failure_ratio", "origin_latency", *GAUGES),
)
BASIC_SERIES = ("requests", *METRIC_NAMES, "failure_ratio", "rtt")
ORIGIN_SERIES = tuple(name for name in CELL_SERIES if name.startswith("origin_"))

Fraction = tuple[float | None, float, int]  # a value, its denominator and its number of samples


def fractions(sums: Sums) -> dict[str, Fraction]:
    """Every series that is a ratio or a mean."""
    count = {name: int(value) for name, value in sums.items()}
    tally = Tally(
        hit=count["hits"],
        miss=count["counted"] - count["hits"],
        failed_5xx=count["failures"],
        still_open=count["open_requests"],
        rtt_count=count["timed"],
        rtt=count["compared_wait"],
        rtt_baseline=count["baseline_wait"],
        bytes_count=count["counted"],
        origin_bytes=count["origin_bytes"],
        baseline_bytes=count["baseline_bytes"],
    )
    is_representative = count["unknown"] <= count["counted"]
    found: dict[str, Fraction] = {
        name: METRICS.evaluate(name, Totals(tally, {})) if is_representative else (None, 0, 0)
        for name in METRIC_NAMES
    }
    for name, part, whole, unit in (
        ("failure_ratio", "failures", "requests", 1),
        ("rtt", "wait", "timed", MICROSECONDS),
        ("origin_failure_ratio", "origin_failures", "origin_requests", 1),
        ("origin_latency", "origin_wait", "origin_timed", MICROSECONDS),
    ):
        found[name] = ratio(sums[part] / unit, sums[whole]), sums[whole], count[whole]
    return found


def group_results(table: GroupTable, by: str, limit: int) -> list[dict[str, Any]]:
    """The report's rows for one dimension, the costliest first."""
    return [
        {
            "name": name,
            "requests": int(sums["requests"]),
            "failures": int(sums["failures"]),
            **{name: value for name, (value, _, _) in fractions(sums).items()},
            "wait": sums["wait"] / MICROSECONDS if sums["timed"] else None,
            "origin_bytes": int(sums["origin_bytes"]),
            **{name: int(sums[name]) for name in (*STATUS_COUNTS, *ORIGIN_COUNTS)},
        }
        for name, sums in table.ranked(by, limit).items()
    ]


def by_cost(groups: Mapping[str, dict[str, Any]]) -> Iterator[tuple[str, dict[str, Any]]]:
    """The report's caches or sites that had requests, in the order of `cost`."""
    sums = {
        name: {
            "origin_bytes": each["bytes"]["origins"] or 0,
            "wait": (each["time"]["rtt"] or 0) * MICROSECONDS,
            "requests": each["requests"],
            "failures": each["failures"]["requests"],
            "origin_failures": 0,
        }
        for name, each in groups.items()
        if each["requests"]
    }
    total = {key: sum(each[key] for each in sums.values()) for key in ("origin_bytes", "wait", "requests")}
    return ((name, groups[name]) for name in sorted(sums, key=lambda name: -cost(sums[name], total)))
