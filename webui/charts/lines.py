"""Line charts, over time or over any quantity."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

from markupsafe import Markup

from . import frame
from .axes import Axis, Unit, format_value, linear_axis, log_axis, time_axis, timestamp

Series = Mapping[str, Sequence[float | None]]

NO_DATA = "Nothing was measured in this period."
OUTLIER_SHARE = 0.05  # of the values, at most, may be left below the scale
OUTLIER_SPANS = 2  # how far below the rest an outlier lies, in multiples of their range
PERCENT_FLOOR = -1.0  # twice as slow as no cache: where a percent scale ends if there are many outliers
MIN_LOG_VALUE = 1e-12  # less than this is a rounding error of zero
FEW_POINTS = 16  # up to this many, each has a dot


def lines(
    title: str,
    start: float,
    step: float,
    series: Series,
    unit: Unit,
    *,
    zero: str | None = None,
    thresholds: Mapping[str, float] | None = None,
) -> Markup:
    """Value i covers `step` seconds from `start + i * step`. `zero` names the line at 0."""
    series = cleaned(series)
    if not series:
        return frame.empty(title, NO_DATA)
    count = max(map(len, series.values()))
    times = [start + (index + 0.5) * step for index in range(count)]
    limits = {name: value for name, value in (thresholds or {}).items() if math.isfinite(value)}
    values = [value for each in series.values() for value in each if value is not None]
    x_axis = time_axis(start, start + count * step)
    y_axis = linear_axis(
        min([_floor(values, unit), *limits.values()]), max([*values, *limits.values()]), unit
    )

    gaps = gaps_in(series, count)
    layers, legend = _draw(times, series, x_axis, y_axis)
    rules = [("chart-limit", name, value, format_value(value, unit)) for name, value in limits.items()]
    for classes, name, value, detail in [("chart-zero", zero, 0.0, ""), *rules] if zero else rules:
        layers = (
            frame.layer(f"chart-line {classes}", f"M0 {frame.level(y_axis, value)}H{frame.WIDTH}") + layers
        )
        legend.append(frame.line_key(classes, name, detail))
    if gaps:
        legend.append(frame.area_key("chart-gap", "no data"))

    note = period(start, start + count * step)
    outliers = {
        frame.share(x_axis.place(time)): x_axis.place(time)
        for each in series.values()
        for time, value in zip(times, each, strict=False)
        if value is not None and value < y_axis.low - 1e-9
    }
    if outliers:
        note += f" ▼ Below the scale, down to {format_value(min(values), unit)}."
    arrows = frame.join(frame.label("chart-outlier", place, 0, "▼", dy=4) for place in outliers.values())
    alt_text = " ".join(_describe(name, each, unit) for name, each in series.items())
    layers = frame.layer("chart-gap", gaps, count) + layers
    return frame.figure(title, frame.plot(alt_text, x_axis, y_axis, layers, arrows), legend, note)


def curves(
    title: str,
    x: Sequence[float],
    series: Series,
    x_unit: Unit,
    unit: Unit,
    *,
    log_x: bool = False,
    marks: Mapping[str, tuple[float, float]] | None = None,
) -> Markup:
    """`marks` names points (x, y). A point whose x the axis cannot hold is left out, with a note."""

    def fits(value: float) -> bool:
        return math.isfinite(value) and (value >= MIN_LOG_VALUE or not log_x)

    order = sorted((index for index, value in enumerate(x) if fits(value)), key=x.__getitem__)
    series = cleaned({name: [each[i] for i in order if i < len(each)] for name, each in series.items()})
    if not series:
        return frame.empty(title, "There are no results to draw.")
    xs = [x[index] for index in order]
    shown = {name: at for name, at in (marks or {}).items() if fits(at[0]) and math.isfinite(at[1])}
    across = xs + [at[0] for at in shown.values()]
    values = [value for each in series.values() for value in each if value is not None]
    values += [at[1] for at in shown.values()]
    x_axis = (log_axis if log_x else linear_axis)(min(across), max(across), x_unit)
    y_axis = linear_axis(min(values), max(values), unit)

    layers, legend = _draw(xs, series, x_axis, y_axis)
    labels, notes = [], []
    for number, (name, (at_x, at_y)) in enumerate(shown.items(), 1):
        place = x_axis.place(at_x), y_axis.place(at_y)
        spot = Markup('<circle class="chart-mark" cx="{}" cy="{}" r="8"/>')
        labels.append(spot.format(frame.share(place[0]), frame.share(1 - place[1])))
        labels.append(frame.label("chart-number", *place, str(number), dy=4))
        notes.append(f"({number}) {name}: {format_value(at_y, unit)} at {format_value(at_x, x_unit)}.")
    if left_out := len(x) - len(xs) + len(marks or ()) - len(shown):
        notes.append(f"Points that this axis cannot show: {left_out}.")
    alt_text = f"From {format_value(xs[0], x_unit)} to {format_value(xs[-1], x_unit)}. "
    alt_text += " ".join(_describe(name, each, unit) for name, each in series.items())
    body = frame.plot(alt_text, x_axis, y_axis, layers, frame.join(labels))
    return frame.figure(title, body, legend, " ".join(notes))


def cleaned(series: Series) -> Series:
    """Replaces NaN and infinities with gaps. Empty if there are only gaps."""
    finite = {
        name: [value if value is not None and math.isfinite(value) else None for value in each]
        for name, each in series.items()
    }
    return finite if any(value is not None for each in finite.values() for value in each) else {}


def gaps_in(series: Series, count: int) -> str:
    """A path over the steps that no series has a value for, on a layer `count` wide."""
    known = {index for each in series.values() for index, value in enumerate(each) if value is not None}
    runs = (list(run) for is_known, run in groupby(range(count), known.__contains__) if not is_known)
    return "".join(f"M{run[0]} 0h{len(run)}V{frame.HEIGHT}H{run[0]}" for run in runs)


def period(start: float, end: float) -> str:
    first, last = timestamp(start), timestamp(end)
    if end - start >= 600:
        first, last = first[:-3], last[:-3]
    return f"{first} to {last.removeprefix(first[:11])} UTC."


def _floor(values: list[float], unit: Unit) -> float:
    """The lowest value to make room for. One slow second can be thousands of percent below zero."""
    ranked = sorted(values)
    if len(ranked) > 2:
        for index in range(math.ceil(len(ranked) * OUTLIER_SHARE), 0, -1):
            low = min(ranked[index], 0)
            span = max(ranked[-1], 0) - low
            if span and ranked[index - 1] < low - OUTLIER_SPANS * span:
                return low - span / 10
    is_mostly_in_range = unit == "percent" and ranked[len(ranked) // 2] > PERCENT_FLOOR
    return (
        PERCENT_FLOOR if is_mostly_in_range and ranked[0] < PERCENT_FLOOR * (1 + OUTLIER_SPANS) else ranked[0]
    )


def _draw(xs: list[float], series: Series, x_axis: Axis, y_axis: Axis) -> tuple[Markup, list[Markup]]:
    layers, legend = [], []
    for index, (name, values) in enumerate(series.items()):
        points = (
            None if y is None else frame.point(x_axis, y_axis, x, y) for x, y in zip(xs, values, strict=False)
        )
        runs = [[at for at in run if at] for is_known, run in groupby(points, bool) if is_known]
        dots = (at for run in runs if len(xs) <= FEW_POINTS or len(set(run)) == 1 for at in run)
        path = "".join(frame.polyline(_thinned(run)) for run in runs if len(run) > 1)
        layers.append(frame.layer(f"chart-line {frame.style(index)}", path))
        layers.append(
            frame.layer(f"chart-dots {frame.style(index)}", "".join(f"M{x} {y}h.01" for x, y in dots))
        )
        legend.append(frame.line_key(frame.style(index), name, "" if runs else "no data"))
    return frame.join(reversed(layers)), legend


def _thinned(points: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """Of the points that share an x, the highest and the lowest."""
    kept = []
    for _, group in groupby(points, lambda at: at[0]):
        column = list(group)
        kept += sorted({min(column), max(column)}, key=column.index)
    return kept


def _describe(name: str, values: Sequence[float | None], unit: Unit) -> str:
    known = [value for value in values if value is not None]
    if not known:
        return f"{name}: no data."
    low, high, last = (format_value(value, unit) for value in (min(known), max(known), known[-1]))
    return f"{name}: lowest {low}, highest {high}, last {last}."
