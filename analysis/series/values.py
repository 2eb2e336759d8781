"""The series that exist with no configuration, and their values for one period."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ...events import OUTCOMES, NoResponse
from ...events.series import Grouping
from ..groups.results import BASIC_SERIES, CELL_SERIES, GAUGES, ORIGIN_SERIES, fractions
from ..groups.table import NO_SUMS, GroupTable, Sums
from ..groups.waits import open_cells
from ..metrics.definitions import METRICS, failures, ratio, unserved
from ..metrics.totals import ZERO, Totals
from ..report.metric_keys import metric_key
from ..report.summary import results_of

# The series besides the registered metrics: for every group, and for all traffic only.
GROUP_SERIES = ("requests", *OUTCOMES, "stale_hits", "unknown_ratio", "rtt", "rtt_baseline")
OVERALL_METRICS = ("capture_loss", "kernel_drops", "packets", "troubles")
FAILURE_COUNTS = ("failed_5xx", "reset", "abandoned", "stale_on_error")
# A plug-in metric or a user's series may have one of these names, and then takes its place.
ADDED_SERIES = ("failure_ratio", *FAILURE_COUNTS, *CELL_SERIES)

Key = tuple[Grouping, str | None]


def default_metrics(by: Grouping = "all") -> tuple[str, ...]:
    """The names of the series that exist with no configuration."""
    return (*METRICS, *GROUP_SERIES, *(OVERALL_METRICS if by == "all" else ()))


def series_of(by: Grouping) -> tuple[str, ...]:
    """Those of a dimension that only breakdowns have."""
    return (
        (*BASIC_SERIES, *CELL_SERIES)
        if by != "origin"
        else ("requests", "rtt", "failure_ratio", *ORIGIN_SERIES)
    )


class Value(NamedTuple):
    """The fields of a Sample that differ from one metric to the next."""

    metric: str
    value: float | None
    weight: float
    observations: int
    fold: str = "mean"
    buckets: dict[int, int] | None = None


def _row_values(names: Sequence[str], ended: Sums, still_open: Sums) -> list[Value]:
    """An open request is in the ratios and means, but is counted only once it has ended."""
    both = {name: value + still_open[name] for name, value in ended.items()}
    means, size = fractions(both), int(max(both["requests"], both["origin_requests"]))
    values = []
    for name in names:
        if name in means:
            values.append(Value(name, *means[name]))
        elif name in GAUGES:
            values.append(Value(name, int(still_open[name]), 1, size, "last"))
        else:
            values.append(Value(name, int(ended[name]), 1, size, "sum"))
    return values


def traffic_values(ended: Totals, still_open: Totals, orphans_per_request: float) -> Iterator[Value]:
    totals = ended if still_open is ZERO else ended.plus(still_open)
    results = results_of(totals, orphans_per_request)  # null wherever the report's would be
    tally, total = ended.tally, results["requests"]
    seen = total + unserved(still_open.tally)
    for name in METRICS:
        if results[metric_key(name)] is None:
            yield Value(name, None, 0, 0)
        else:
            yield Value(name, *METRICS.evaluate(name, totals))
    for name, count in {
        "requests": total,
        **results["outcomes"],
        "stale_hits": results["stale_hits"],
    }.items():
        yield Value(name, count, 1, total, "sum")
    yield Value("unknown_ratio", ratio(tally.unknown, total), total, total)
    # The report has these as sums. Where it gives no saving, the timed requests may be only the hits.
    timed = (
        0
        if results["rtt_saved"] is None and totals.tally.rtt_count != unserved(totals.tally)
        else results["time"]["requests"]
    )
    for name in ("rtt", "rtt_baseline"):
        yield Value(name, results["time"][name] / timed if timed else None, timed, timed)
    added = [Value(name, getattr(tally, name), 1, total, "sum") for name in FAILURE_COUNTS]
    added.append(Value("failure_ratio", ratio(failures(totals.tally), seen), seen, seen))
    yield from (each for each in added if each.metric not in METRICS)


def health_values(deltas: dict[str, int], problems: int) -> Iterator[Value]:
    packets, drops = deltas["packets"], deltas["dropped.kernel"]
    yield Value(
        "capture_loss", ratio(deltas["lost_bytes"], deltas["tcp_bytes"]), deltas["tcp_bytes"], packets
    )
    yield Value("kernel_drops", drops, 1, packets + drops, "sum")
    yield Value("packets", packets, 1, packets, "sum")
    yield Value("troubles", problems, 1, 1, "last")


def cell_values(
    table: GroupTable, waits: Sequence[NoResponse], groupings: Collection[Grouping], max_groups: int
) -> Iterator[tuple[Key, list[Value]]]:
    """For all traffic, each origin, and each group of those dimensions."""
    waiting = GroupTable(Counter(), max_groups)
    waiting.add(open_cells(waits) if waits else ())
    for by in {"all", "origin", *groupings}:
        names = CELL_SERIES if by in ("all", "cache", "site") else series_of(by)
        ended, still_open = (each.ranked(by, max_groups) for each in (table, waiting))
        for name in ended.keys() | still_open.keys():
            key: Key = by, None if by == "all" else name
            yield key, _row_values(names, ended.get(name, NO_SUMS), still_open.get(name, NO_SUMS))
