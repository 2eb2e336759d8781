"""The tables and charts of the `size` study."""

from typing import Any

from ...common.formatting import size
from ...metrics.definitions import ratio
from ..result import Chart, ResultTable, Unit
from ..trace.columns import CLASSES
from .advice import Row, SizeCurves

METRIC_TITLES = {"hit_ratio": "Hit ratio", "byte_hit_ratio": "Byte hit ratio", "rtt_saved": "Time saved"}
MAX_CURVES = 5  # on one chart


def tables(curves: SizeCurves) -> list[ResultTable]:
    titles = _known_metrics(curves)
    columns: dict[str, Unit] = dict.fromkeys(titles.values(), "percent")

    def line(name: str, row: Row) -> list[Any]:
        return [name, *(row[key] for key in titles)]

    chosen = curves.chosen
    by_size = [
        line(size(row["size"]) + (" (knee)" if row is curves.knee else ""), row) for row in curves.primary
    ]
    by_size.append(line("no limit", curves.unlimited))
    if curves.measured:
        by_size.append(line("measured", curves.measured))
    output = [ResultTable(f"{chosen['policy']} by size", {"Size": "text", **columns}, by_size)]
    if len(curves.at_chosen_size) > 1:
        ranked = [
            line(row["policy"], row) for row in sorted(curves.at_chosen_size, key=lambda row: -row["hits"])
        ]
        output.append(
            ResultTable(f"Policies at {size(chosen['size'])}", {"Policy": "text", **columns}, ranked)
        )
    shares: dict[str, Unit] = dict.fromkeys(
        ("Hit ratio", "Byte hit ratio", "Of room", "Of objects"), "percent"
    )
    by_class = [
        [
            name,
            *(each[key] for key in ("requests", "hit_ratio", "byte_hit_ratio")),
            *(_share(chosen["occupancy"][-1], name, key) for key in ("bytes", "objects")),
        ]
        for name, each in chosen["classes"].items()
        if each["requests"]
    ]
    title = f"Classes under {chosen['policy']} at {size(chosen['size'])}"
    return [*output, ResultTable(title, {"Class": "text", "Requests": "count", **shares}, by_class)]


def charts(curves: SizeCurves) -> list[Chart]:
    chosen, output = curves.chosen, []
    sizes = [row["size"] for row in curves.primary]
    for key, title in _known_metrics(curves).items() if len(sizes) > 1 else ():
        ranked = sorted(curves.at_chosen_size, key=lambda row: (row is not chosen, -(row[key] or 0)))
        policies = [row["policy"] for row in ranked[:MAX_CURVES]]
        series = {policy: [each[key] for each in curves.by_policy[policy]] for policy in policies}
        if curves.measured and curves.measured[key] is not None:
            series["measured"] = [curves.measured[key]] * len(sizes)
        marks = {"knee": (chosen["size"], chosen[key])} if curves.knee else {}
        output.append(Chart(title, "Cache size", "bytes", "percent", sizes, series, log_x=True, marks=marks))
    steps = chosen["occupancy"]
    occupancy = {
        name: [step[name]["bytes"] for step in steps]
        for name in CLASSES
        if chosen["classes"][name]["requests"]
    }
    title = f"What {chosen['policy']} holds at {size(chosen['size'])}"
    return [
        *output,
        Chart(title, "Requests", "count", "bytes", [step["requests"] for step in steps], occupancy),
    ]


def _known_metrics(curves: SizeCurves) -> dict[str, str]:
    return {key: title for key, title in METRIC_TITLES.items() if curves.unlimited[key] is not None}


def _share(step: Row, name: str, key: str) -> float | None:
    return ratio(step[name][key], sum(step[each][key] for each in CLASSES))
