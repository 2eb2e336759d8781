"""What the charts share: caption, legend, axes and layers.

A plot has a fixed height and any width. Its marks are layers, each an SVG that is stretched over it. Its text
is in one more SVG that is not stretched, placed by percentages, so it has the same size on every screen.
"""

from collections.abc import Iterable
from itertools import pairwise

from markupsafe import Markup

from .axes import Axis

WIDTH, HEIGHT = 1000, 200  # of a layer, in its own units
STYLES = 7  # in charts.css, each a colour with a dash and a texture
NOTHING = Markup()
join = NOTHING.join


def figure(title: str, body: Markup, legend: Iterable[Markup] = (), note: str = "") -> Markup:
    keys = join(legend)
    return Markup('<figure class="chart"><figcaption>{}</figcaption>{}{}{}</figure>').format(
        title,
        keys and Markup('<ul class="chart-legend">{}</ul>').format(keys),
        body,
        note and Markup('<p class="chart-note">{}</p>').format(note),
    )


def empty(title: str, why: str) -> Markup:
    return figure(title, Markup('<p class="chart-empty">{}</p>').format(why))


def style(index: int) -> str:
    return f"chart-s{index % STYLES}"


def line_key(classes: str, name: str, detail: str = "") -> Markup:
    sample = Markup('<svg class="chart-line {}" aria-hidden="true"><path d="M0 6h26"/></svg>').format(classes)
    return _key(sample, name, detail)


def area_key(classes: str, name: str, detail: str = "") -> Markup:
    return _key(Markup('<i class="chart-area {}"></i>').format(classes), name, detail)


def _key(sample: Markup, name: str, detail: str) -> Markup:
    return Markup("<li>{}<span>{} <b>{}</b></span></li>").format(sample, name, detail)


def layer(classes: str, path: str, width: int = WIDTH) -> Markup:
    template = Markup('<svg class="{}" viewBox="0 0 {} {}" preserveAspectRatio="none"><path d="{}"/></svg>')
    return template.format(classes, width, HEIGHT, path) if path else NOTHING


def point(x_axis: Axis, y_axis: Axis, x: float, y: float) -> tuple[int, int]:
    return round(x_axis.place(x) * WIDTH), level(y_axis, y)


def level(y_axis: Axis, y: float) -> int:
    return round((1 - y_axis.place(y)) * HEIGHT)


def polyline(points: list[tuple[int, int]]) -> str:
    moves = (f"{x - x0} {y - y0}" for (x0, y0), (x, y) in pairwise(points) if (x, y) != (x0, y0))
    return f"M{points[0][0]} {points[0][1]}l{' '.join(moves) or '0 0'}".replace(" -", "-")


def share(fraction: float) -> str:
    return f"{round(fraction * 100, 1):g}%"


def label(classes: str, x: float, y: float, text: str, dx: int = 0, dy: int = 0) -> Markup:
    """At fractions of the plot from its lower left corner, and then moved by pixels."""
    template = Markup('<text class="{}" x="{}" y="{}" dx="{}" dy="{}">{}</text>')
    return template.format(classes, share(x), share(1 - y), dx, dy, text)


def plot(alt_text: str, x_axis: Axis, y_axis: Axis, layers: Markup, labels: Markup = NOTHING) -> Markup:
    grid = "".join(f"M0 {level(y_axis, value)}h{WIDTH}" for value, _ in y_axis.ticks)
    grid += "".join(f"M{round(x_axis.place(value) * WIDTH)} {HEIGHT}v5" for value, _ in x_axis.ticks)
    ticks = [label("chart-y", 0, y_axis.place(value), text, -6, 4) for value, text in y_axis.ticks]
    is_dense = sum(len(text) + 2 for _, text in x_axis.ticks) > 36  # characters across a phone
    for index, (value, text) in enumerate(x_axis.ticks):
        classes = "chart-x chart-minor" if is_dense and index % 2 else "chart-x"
        ticks.append(label(classes, x_axis.place(value), 0, text, dy=18))
    return Markup('<div class="chart-plot" role="img" aria-label="{}">{}{}<svg>{}{}</svg></div>').format(
        alt_text, layer("chart-grid", grid), layers, join(ticks), labels
    )
