"""The viability study's tables and charts."""

from dataclasses import replace

from ..result import Chart, ResultTable, Unit
from ..result_formatting import format_value
from .inputs import SiteInputs
from .model import ViabilityModel
from .tail_latency import TailLatency, slow_pages

SPEEDUPS = (1.0, 1.1, 1.2, 1.5)
LOCAL_HIT_RATES = (0.3, 0.5, 0.6)
TIME_RATIOS = (2.0, 10.0, 30.0)
SHARES = [step / 50 for step in range(51)]

INPUTS: dict[str, tuple[str, Unit]] = {
    "local_hit_rate": ("Local hit rate", "percent"),
    "peer_hit_rate": ("Peer hit rate: local misses at a peer", "percent"),
    "efficiency": ("Efficiency: possible peer hits found", "percent"),
    "origin_time": ("Origin fetch", "seconds"),
    "peer_time": ("Peer fetch", "seconds"),
    "time_ratio": ("Time ratio", "number"),
    "query_wait": ("Query wait for each local miss", "seconds"),
    "overhead": ("Overhead, in peer fetches a request", "number"),
}


def tables(site: SiteInputs, inputs: dict[str, float | None], tail: TailLatency | None) -> list[ResultTable]:
    rows = [
        [label, format_value(inputs[name], unit), site.sources[name]]
        for name, (label, unit) in INPUTS.items()
        if inputs[name] is not None
    ]
    output = [ResultTable("This site", {"Input": "text", "Value": "number", "Source": "text"}, rows)]
    if not site.knows_peer_hit_rate:
        return [*output, _required_rate_table(site.model)]
    output += [_outcome_table(site), _region_table(site.model)]
    return [*output, _percentile_table(tail), _slow_miss_table(site.model, tail)] if tail else output


def _outcome_table(site: SiteInputs) -> ResultTable:
    model = site.model
    columns: dict[str, Unit] = {
        "Speedup": "number",
        "Time saved": "percent",
        "Ceiling": "number",
        "Bearable overhead": "number",
    }
    row: list[float | None] = [
        model.speedup,
        model.time_saved,
        model.max_speedup or float("inf"),
        model.max_overhead,
    ]
    if site.origin_time:
        columns["Bearable query wait"] = "seconds"
        row.append(site.wait_per_miss(model.max_overhead))
    return ResultTable("Cooperation, by the model", columns, [row])


def _speedup_label(speedup: float) -> str:
    return "Break-even" if speedup == 1 else f"Speedup {speedup}"


def _max_overhead(model: ViabilityModel, speedup: float) -> float | None:
    overhead = model.overhead_for(speedup)
    return overhead if overhead >= 0 else None


def _region_table(model: ViabilityModel) -> ResultTable:
    speedups = [each for each in SPEEDUPS if replace(model, efficiency=1.0).overhead_for(each) > 0]
    rows = [
        [
            efficiency,
            *(_max_overhead(replace(model, efficiency=efficiency), each) for each in speedups),
            f"<- this site, at {format_value(model.overhead, 'number')}"
            if efficiency == model.efficiency
            else "",
        ]
        for efficiency in sorted({0.25, 0.5, 0.75, 1.0, model.efficiency}, reverse=True)
    ]
    columns: dict[str, Unit] = {"Efficiency": "percent"}
    columns |= dict.fromkeys(map(_speedup_label, speedups), "number")
    return ResultTable("Viable region: the most overhead", {**columns, "": "text"}, rows if speedups else [])


def _required_rate_table(model: ViabilityModel) -> ResultTable:
    """A query wait stays the same in seconds, whatever a peer fetch takes."""
    rows = []
    for ratio in sorted({*TIME_RATIOS, model.time_ratio}):
        other = replace(model, time_ratio=ratio, overhead=model.overhead * ratio / model.time_ratio)
        rows.append([ratio, *map(other.peer_hit_rate_for, SPEEDUPS)])
    columns: dict[str, Unit] = {"Time ratio": "number"}
    columns |= dict.fromkeys(map(_speedup_label, SPEEDUPS), "percent")
    return ResultTable("Peer hit rate needed", columns, rows)


def _percentile_table(tail: TailLatency) -> ResultTable:
    rows = [
        ["Slowest" if each.percentile == 100 else f"{each.percentile}th", each.alone, each.cooperating]
        for each in tail.percentiles
    ]
    return ResultTable(
        "Time of a local miss", {"Percentile": "text", "Alone": "seconds", "Cooperating": "seconds"}, rows
    )


def _slow_miss_table(model: ViabilityModel, tail: TailLatency) -> ResultTable:
    missed = 1 - model.local_hit_rate
    shares = ("Alone", "From peers", "Cooperating", "Fewer by", "Pages alone", "Pages cooperating")
    columns: dict[str, Unit] = {"Over": "seconds"}
    columns |= dict.fromkeys(shares, "percent")
    rows = [
        [
            *(step.seconds, step.alone, step.peer, step.cooperating, step.reduction),
            *(slow_pages(missed * step.alone), slow_pages(missed * step.cooperating)),
        ]
        for step in tail.steps
    ]
    return ResultTable("Slow local misses, and the pages that have one", columns, rows)


def charts(site: SiteInputs, tail: TailLatency | None) -> list[Chart]:
    model = site.model
    output = []
    if site.knows_peer_hit_rate and model.slope > 0:
        site_mark = {"This site": (model.efficiency, model.overhead)}
        output.append(
            _region_chart("Viable region: overhead below break-even", model, "efficiency", site_mark)
        )
        series: dict[str, list[float | None]] = {
            f"Local hit rate {rate:.0%}": [replace(model, local_hit_rate=rate).slope * x for x in SHARES]
            for rate in sorted({*LOCAL_HIT_RATES, model.local_hit_rate})
            if not 0 < abs(rate - model.local_hit_rate) < 0.03  # its line would hide the one of this site
        }
        title = "Break-even overhead at other local hit rates"
        output.append(Chart(title, "Efficiency", "percent", "number", SHARES, series, marks=site_mark))
    else:
        site_mark = {"This site": (model.peer_hit_rate, model.overhead)}
        output.append(
            _region_chart("Viable region: overhead below break-even", model, "peer_hit_rate", site_mark)
        )
    if tail and len(tail.steps) > 1:
        series = {
            "Alone": [step.alone for step in tail.steps],
            "Cooperating": [step.cooperating for step in tail.steps],
            "From peers": [step.peer for step in tail.steps],
        }
        times = [step.seconds for step in tail.steps]
        output.append(Chart("Local misses that take longer", "Time", "seconds", "percent", times, series))
    return output


def _region_chart(
    title: str, model: ViabilityModel, varied: str, marks: dict[str, tuple[float, float]]
) -> Chart:
    series = {
        _speedup_label(speedup): [_max_overhead(replace(model, **{varied: x}), speedup) for x in SHARES]
        for speedup in SPEEDUPS
    }
    series = {name: values for name, values in series.items() if any(values) or name == _speedup_label(1)}
    return Chart(
        title, varied.replace("_", " ").capitalize(), "percent", "number", SHARES, series, marks=marks
    )
