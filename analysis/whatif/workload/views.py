"""The tables and charts of the `workload` study."""

from bisect import bisect_left
from collections.abc import Mapping

from ..result import Chart, MetricsDict, ResultTable, Unit
from .locality import rank_runs

MODEL_NAMES = {
    "all": "All: every object is kept",
    "cqp": "CQP: no ?, cgi, reload or 206",
    "cqp_x": "CQP-X: nor the never reused",
    "recorded": "Recorded: hits seen before",
    "headers": "Headers: what may be stored",
    "fresh": "Fresh: with no revalidation",
    "measured": "Measured",
}
COLUMNS: dict[str, tuple[str, Unit]] = {
    "requests": ("Requests", "count"),
    "share": ("Share", "percent"),
    "bytes": ("Bytes", "bytes"),
    "byte_share": ("Byte share", "percent"),
    "objects": ("Objects", "count"),
    "object_bytes": ("Their size", "bytes"),
    "mean_size": ("Mean size", "bytes"),
    "size_deviation": ("Deviation", "bytes"),
    "once_only": ("Once only", "percent"),
    "shared": ("Shared", "percent"),
    "alpha": ("Alpha", "number"),
    "alpha_without_repeats": ("Without repeats", "number"),
    "beta": ("Beta", "number"),
    "beta_error": ("Its error", "number"),
    "cacheable": ("Cacheable", "percent"),
    "repeat_share": ("Of repeats", "percent"),
    "seen_before": ("Hits at stake", "percent"),
    "hit_ratio": ("Hit ratio", "percent"),
    "byte_hit_ratio": ("Byte hit ratio", "percent"),
}


def table(title: str, first: str, rows: Mapping[str, MetricsDict], *keys: str) -> ResultTable:
    def rounded(key: str, value: float | None) -> float | None:
        return round(value, 2) if value and COLUMNS[key][1] == "number" else value

    return ResultTable(
        title,
        {first: "text", **dict(COLUMNS[key] for key in keys)},
        [[name, *(rounded(key, row[key]) for key in keys)] for name, row in rows.items()],
    )


def tables(metrics: MetricsDict, has_headers: bool) -> list[ResultTable]:
    classes = metrics["classes"] | ({"all": metrics["total"]} if len(metrics["classes"]) > 1 else {})
    classes = {name: each | each["ceilings"]["all"] for name, each in classes.items()}
    causes = {each["cause"]: each for each in metrics["causes"]}
    bounds = {
        MODEL_NAMES[model]: each
        for model, each in metrics["ceilings"].items()
        if each["hit_ratio"] is not None and (has_headers or model not in ("headers", "fresh"))
    }
    for key, name in (("counted", "Ideal, counted"), ("equal_sharing", "Ideal, if shared alike")):
        if (value := metrics["ideal_hit_ratio"][key]) is not None:
            bounds[name] = {"hit_ratio": value, "byte_hit_ratio": None}
    locality = ("once_only", "shared", "alpha", "alpha_without_repeats", "beta", "beta_error")
    warm_up = metrics["warm_up"]
    models: dict[str, Unit] = {_short_name(model): "percent" for model in warm_up["hit_ratios"]}
    preloads = zip(
        warm_up["preload_seconds"], warm_up["preload_requests"], *warm_up["hit_ratios"].values(), strict=True
    )
    return [
        table("Requests", "Class", classes, "requests", "share", "bytes", "byte_share", "cacheable"),
        table("Objects", "Class", classes, "objects", "object_bytes", "mean_size", "size_deviation"),
        table("Popularity (alpha) and temporal correlation (beta)", "Class", classes, *locality),
        table(
            "Not cacheable", "Cause", causes, "requests", "share", "byte_share", "repeat_share", "seen_before"
        ),
        table("An infinite cache that keeps everything", "Class", classes, "hit_ratio", "byte_hit_ratio"),
        table("Ceilings: an infinite cache, empty at first", "Model", bounds, "hit_ratio", "byte_hit_ratio"),
        ResultTable(
            f"Warm-up: the hit ratio of the last {warm_up['scored_requests']:,} requests",
            {"Preload": "seconds", "Requests": "count", **models},
            [list(row) for row in preloads],
        ),
    ]


def charts(
    metrics: MetricsDict,
    by_requests: Mapping[int, int],
    by_clients: Mapping[int, int] | None,
    gaps: list[list[int]],
) -> list[Chart]:
    objects = metrics["total"]["objects"]
    ranks = sorted({round(objects ** (step / 40)) for step in range(41)})
    popularity = {"Requests": _counts_at(ranks, by_requests)}
    if by_clients:
        popularity["Clients"] = _counts_at(ranks, by_clients)
    output = [Chart("Popularity", "Rank", "count", "count", [*ranks], popularity, log_x=True, log_y=True)]

    counts = {2.0**octave: sum(each) for octave, each in enumerate(zip(*gaps, strict=True)) if any(each)}
    if len(counts) > 1:
        density: list[float | None] = [count / gap for gap, count in counts.items()]
        title, x_title = "Gaps between requests for one object", "Gap, in requests"
        series = {"Gaps of each length": density}
        output.append(Chart(title, x_title, "count", "number", list(counts), series, log_x=True, log_y=True))

    warm_up = metrics["warm_up"]
    series = {_short_name(model): ratios for model, ratios in warm_up["hit_ratios"].items()}
    return [
        *output,
        Chart(
            "Hit ratio by warm-up",
            "Requests preloaded",
            "count",
            "percent",
            warm_up["preload_requests"],
            series,
        ),
    ]


def _counts_at(ranks: list[int], objects_by_count: Mapping[int, int]) -> list[float | None]:
    runs = rank_runs(objects_by_count)
    return [runs[bisect_left(runs, rank, key=lambda run: run[2])][0] for rank in ranks]


def _short_name(model: str) -> str:
    return MODEL_NAMES[model].partition(":")[0]
