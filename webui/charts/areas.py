"""Charts of filled shapes: stacks over time, histograms and bars."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from statistics import fmean

from markupsafe import Markup

from ...analysis.common.formatting import counted, duration, percent
from ...events import OUTCOMES
from . import frame
from .axes import Unit, format_value, linear_axis, log_axis, time_axis
from .lines import NO_DATA, Series, cleaned, gaps_in, period

MAX_COLUMNS = 120  # narrower ones would show no texture
MAX_BARS = 12


def stacked(title: str, start: float, step: float, series: Series, unit: Unit) -> Markup:
    """The first series lies lowest. Beyond `MAX_COLUMNS`, neighbouring steps are averaged."""
    series = cleaned(series)
    if not series:
        return frame.empty(title, NO_DATA)
    count = max(map(len, series.values()))
    width = math.ceil(count / MAX_COLUMNS)
    known = {index for each in series.values() for index, value in enumerate(each) if value is not None}
    # A column ends where a gap begins, so that no gap is painted over.
    columns = [
        list(run)
        for at, run in groupby(range(count), lambda i: i // width if i in known else None)
        if at is not None
    ]
    amounts = {
        name: [max(0, value or 0) for value in each] + [0] * (count - len(each))
        for name, each in series.items()
    }
    edges = [[0.0] * len(columns)]
    for each in amounts.values():
        edges.append([low + fmean(each[i] for i in run) for low, run in zip(edges[-1], columns, strict=True)])
    y_axis = linear_axis(0, max(edges[-1]), unit)
    levels = [[frame.level(y_axis, value) for value in edge] for edge in edges]

    gaps = gaps_in(series, count)
    layers, legend, sentences = [frame.layer("chart-gap", gaps, count)], [], []
    total = sum(map(sum, amounts.values()))
    for index, ((name, each), style) in enumerate(zip(amounts.items(), _styles(list(amounts)), strict=True)):
        if any(each):
            spans = zip(columns, levels[index], levels[index + 1], strict=True)
            path = _band([(run[0], run[-1] + 1, low, high) for run, low, high in spans])
            layers.append(frame.layer(f"chart-area {style}", path, count))
            legend.append(frame.area_key(style, name, percent(sum(each) / total)))
            sentences.append(f"{name}: {percent(sum(each) / total)} of the total.")
    if gaps:
        legend.append(frame.area_key("chart-gap", "no data"))
    end = start + count * step
    alt_text = " ".join([*sentences, f"The peak is {format_value(max(edges[-1]), unit)}."])
    body = frame.plot(alt_text, time_axis(start, end), y_axis, frame.join(layers))
    return frame.figure(title, body, legend, period(start, end))


def distribution(title: str, bounds: Sequence[float], series: Mapping[str, Sequence[int]]) -> Markup:
    """`bounds` are the buckets' upper bounds in seconds, evenly spaced on a log scale."""
    total = sum(map(sum, series.values()))
    if not total or not bounds:
        return frame.empty(title, "No response has been timed.")
    edges = [bounds[0] / (bounds[1] / bounds[0] if len(bounds) > 1 else 10**0.1), *bounds]
    x_axis = log_axis(edges[0] / 1.3, edges[-1] * 1.3, "seconds")
    # Each series is scaled to its own total, or the misses of a good cache would not show.
    tallest = max(max(counts) / sum(counts) for counts in series.values() if any(counts))
    y_axis = linear_axis(0, tallest, "percent")
    xs = [round(x_axis.place(edge) * frame.WIDTH) for edge in edges]
    layers, labels, legend, sentences = [], [], [], []
    for index, (name, counts) in enumerate(series.items()):
        style, requests = frame.style(index), sum(counts)
        if not requests:
            legend.append(frame.area_key(style, name, "none"))
            continue
        tops = [min(frame.level(y_axis, n / requests), frame.HEIGHT - 2 * (n > 0)) for n in counts]
        path = _band([(a, b, frame.HEIGHT, top) for a, b, top in zip(xs, xs[1:], tops, strict=False)])
        middle = median(edges, counts)
        place = x_axis.place(middle)
        layers.append(frame.layer(f"chart-area chart-overlaid {style}", path))
        layers.append(frame.layer(f"chart-line {style}", f"M{round(place * frame.WIDTH)} 0V{frame.HEIGHT}"))
        labels.append(frame.label(f"chart-median {style}", place, 1, "▼"))
        detail = f"median about {duration(float(f'{middle:.2g}'))}".replace(".0 ", " ")
        legend.append(frame.area_key(style, f"{name} ({requests:,})", detail))
        sentences.append(f"{name}: {counted(requests, 'request')}, {detail}.")
    body = frame.plot(" ".join(sentences), x_axis, y_axis, frame.join(layers), frame.join(labels))
    return frame.figure(title, body, legend, "Each kind adds up to 100%. ▼ marks its median. Log scale.")


def median(edges: Sequence[float], counts: Sequence[int]) -> float:
    """Assumes that the times in a bucket are spread evenly on a log scale."""
    remaining = sum(counts) / 2
    for low, high, count in zip(edges, edges[1:], counts, strict=False):
        if count >= remaining:
            return low * math.pow(high / low, remaining / count)
        remaining -= count
    return edges[-1]


def bars(title: str, parts: Mapping[str, float | None], unit: Unit, *, whole: bool = False) -> Markup:
    """Ranked bars, or with `whole` one bar that the parts share in their given order."""
    sizes = {name: value for name, value in parts.items() if value and math.isfinite(value)}
    if not sizes:
        return frame.empty(title, "Nothing has been counted.")
    if whole and min(sizes.values()) > 0:
        return _share_bar(title, sizes, unit)
    ranked = sorted(sizes.items(), key=lambda part: -abs(part[1]))
    low, high = min(0, *sizes.values()), max(0, *sizes.values())
    row = Markup(
        '<li><span>{}</span><b>{}</b><svg aria-hidden="true">'
        '<rect class="{}" x="{}" width="{}" height="100%"/></svg></li>'
    )
    rows = (
        row.format(
            name,
            format_value(value, unit),
            frame.style(value < 0),
            frame.share((min(value, 0) - low) / (high - low)),
            frame.share(max(0.003, abs(value) / (high - low))),
        )
        for name, value in ranked[:MAX_BARS]
    )
    note = f"And {len(ranked) - MAX_BARS:,} smaller." if len(ranked) > MAX_BARS else ""
    return frame.figure(title, Markup('<ol class="chart-bars">{}</ol>').format(frame.join(rows)), note=note)


def _share_bar(title: str, sizes: dict[str, float], unit: Unit) -> Markup:
    total, reached = sum(sizes.values()), 0.0
    layers, legend = [], []
    for (name, value), style in zip(sizes.items(), _styles(list(sizes)), strict=True):
        left, reached = round(reached * frame.WIDTH), reached + value / total
        layers.append(
            frame.layer(f"chart-area {style}", _band([(left, round(reached * frame.WIDTH), frame.HEIGHT, 0)]))
        )
        detail = format_value(value, unit) + ("" if unit == "percent" else f" ({percent(value / total)})")
        legend.append(frame.area_key(style, name, detail))
    bar = Markup('<div class="chart-share" aria-hidden="true">{}</div>').format(frame.join(layers))
    return frame.figure(title, bar, legend)


def _styles(names: list[str]) -> list[str]:
    """An outcome looks the same in every chart, whichever others are there."""
    fixed = ("hit", "miss", "peer_hit", "revalidated", "tunnel", "error", "unknown")
    keys = [name.lower().replace(" ", "_").replace("misses", "miss").replace("hits", "hit") for name in names]
    keys = [key if key in OUTCOMES else key.removesuffix("s") for key in keys]
    indexes = map(fixed.index, keys) if set(keys) <= set(fixed) else range(len(names))
    return [frame.style(index) for index in indexes]


def _band(columns: list[tuple[int, int, int, int]]) -> str:
    """The outline of columns (left, right, bottom, top). Those that touch make one shape."""
    shapes: list[list[tuple[int, int, int, int]]] = []
    for column in columns:
        if column[2] != column[3]:
            if not shapes or shapes[-1][-1][1] != column[0]:
                shapes.append([])
            shapes[-1].append(column)
    path = []
    for shape in shapes:
        path.append(f"M{shape[0][0]} {shape[0][2]}")
        path += (f"V{top}H{list(run)[-1][1]}" for top, run in groupby(shape, lambda each: each[3]))
        path += (f"V{low}H{list(run)[-1][0]}" for low, run in groupby(shape[::-1], lambda each: each[2]))
    return "".join(path)
