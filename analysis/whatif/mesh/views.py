"""The tables and charts of the `mesh` study."""

from typing import Any

from ..result import Chart, MetricsDict, ResultTable, Unit
from .model import SCHEMES

_COLUMNS: dict[str, tuple[str, Unit]] = {
    "hit_ratio": ("Hit ratio", "percent"),
    "bytes_saved": ("Bytes saved", "bytes"),
    "inter_cache_bytes": ("Between caches", "bytes"),
    "control_bytes": ("Control", "bytes"),
    "protocol_efficiency": ("Efficiency", "percent"),
    "latency": ("Mean wait", "seconds"),
    "latency_saved": ("Time saved", "percent"),
    "cpu_load": ("CPU load", "percent"),
    "busiest_cpu_load": ("Busiest CPU", "percent"),
    "imbalance": ("Imbalance", "number"),
    "peer_hits": ("Peer hits", "count"),
    "false_hits": ("False hits", "count"),
    "false_misses": ("False misses", "count"),
    "digest_rounds": ("Exchanges", "count"),
}
# By sweep: its name, the heading and unit of its values, and its metrics. The first metric gets a table.
_SWEEPS: dict[str, tuple[str, str, Unit, tuple[str, ...]]] = {
    "size": ("cache size", "Size", "bytes", ("bytes_saved", "hit_ratio", "protocol_efficiency", "latency")),
    "link_speed": ("link speed", "Mbit/s", "number", ("latency",)),
    "rate_factor": ("request rate", "Requests/s", "number", ("busiest_cpu_load", "latency")),
    "delay_factor": ("origin delay", "Factor", "number", ("latency",)),
}


def tables(summary: MetricsDict) -> list[ResultTable]:
    results = summary["results"]
    traffic = ("hit_ratio", "bytes_saved", "inter_cache_bytes", "control_bytes", "protocol_efficiency")
    load = ("latency", "latency_saved", "cpu_load", "busiest_cpu_load", "imbalance")
    output = [_by_scheme("Traffic", results, traffic), _by_scheme("Time and load", results, load)]
    if summary["measured"]:
        output[0].rows.append(["Measured", summary["measured"]["hit_ratio"], None, None, None, None])
    if digests := [each for each in results if each["scheme"] == "digests"]:
        errors = ("digest_rounds", "peer_hits", "false_hits", "false_misses")
        output.append(_by_scheme("Accuracy of digests", digests, errors))
    for sweep, swept in summary["sweeps"].items():
        chart = _chart(sweep, swept, _SWEEPS[sweep][3][0])
        columns = {chart.x_title: chart.x_unit, **dict.fromkeys(chart.series, chart.unit)}
        rows: list[list[Any]] = [list(row) for row in zip(chart.x, *chart.series.values(), strict=True)]
        output.append(ResultTable(chart.title, columns, rows))
    return output


def charts(summary: MetricsDict) -> list[Chart]:
    return [
        _chart(sweep, swept, metric)
        for sweep, swept in summary["sweeps"].items()
        for metric in _SWEEPS[sweep][3]
    ]


def _by_scheme(title: str, results: list[MetricsDict], keys: tuple[str, ...]) -> ResultTable:
    rows = [[SCHEMES[each["scheme"]], *(each[key] for key in keys)] for each in results]
    return ResultTable(title, {"Scheme": "text", **dict(_COLUMNS[key] for key in keys)}, rows)


def _chart(sweep: str, swept: list[MetricsDict], metric: str) -> Chart:
    name, x_title, x_unit, _ = _SWEEPS[sweep]
    title, unit = _COLUMNS[metric]
    series: dict[str, list[float | None]] = {}
    for each in swept:
        series.setdefault(SCHEMES[each["scheme"]], []).append(each[metric])
    x = [_x_value(sweep, each) for each in swept if each["scheme"] == "none"]
    return Chart(f"{title} by {name}", x_title, x_unit, unit, x, series, log_x=True)


def _x_value(sweep: str, metrics: MetricsDict) -> Any:
    if sweep == "rate_factor":
        return metrics["request_rate"] or metrics[sweep]
    return metrics[sweep] / 1e6 if sweep == "link_speed" else metrics[sweep]
