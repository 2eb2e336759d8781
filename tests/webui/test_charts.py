import math
import random
import re
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cachetap.webui import charts
from cachetap.webui.charts.areas import median
from cachetap.webui.charts.axes import linear_axis, log_axis, time_axis

T = datetime(2026, 3, 2, tzinfo=UTC).timestamp()
HOSTILE = "\"'><script>alert(1)</script>{0}&amp;"
UNITS = st.sampled_from(["percent", "seconds", "count", "bytes", "per_second"])
VALUES = st.lists(st.none() | st.floats(-1e15, 1e15) | st.sampled_from([math.nan, math.inf]), max_size=30)


def parse(markup):
    return ElementTree.fromstring(str(markup).replace("<wbr>", ""))


def having(markup, name):
    return [each for each in parse(markup).iter() if name in each.get("class", "").split()]


def texts(markup, name):
    return [" ".join(filter(None, each.itertext())).strip() for each in having(markup, name)]


def paths(markup, name):
    plot = having(markup, "chart-plot")[0]
    return [each[0].get("d") for each in plot if name in each.get("class", "").split()]


def layout(*links, balancers=()):
    names = sorted({end for link in links for end in link[:2]} - {"clients", "origins"})
    return {
        "nodes": [{"name": name, "caches": name not in balancers} for name in names],
        "links": [dict(zip(("sender", "receiver", "requests"), link, strict=True)) for link in links],
    }


def one_of_each(text):
    series = {text: [1, None, 2], "other": [3, None, 1]}
    return [
        charts.lines(text, T, 60, series, "count", zero=text, thresholds={text: 2}),
        charts.stacked(text, T, 60, series, "count"),
        charts.distribution(text, [0.001, 0.01], {text: [1, 2]}),
        charts.curves(text, [1, 2, 3], series, "bytes", "count", marks={text: (2, 1)}),
        charts.bars(text, {text: 1}, "count"),
        charts.bars(text, {text: 1}, "count", whole=True),
        charts.topology(layout(("clients", text, 1), (text, "origins", 1))),
    ]


def test_hostile_text_stays_text():
    for hostile, plain in zip(one_of_each(HOSTILE), one_of_each("plain"), strict=True):
        shapes = [[(each.tag, each.keys()) for each in parse(chart).iter()] for chart in (hostile, plain)]
        assert shapes[0] == shapes[1]
        assert HOSTILE in "".join(parse(hostile).itertext())


def test_the_stylesheet_does_all_the_styling():
    sheet = (Path(charts.__file__).parents[1] / "static/charts.css").read_text()
    elements = [each for chart in one_of_each("a") for each in parse(chart).iter()]
    assert not any(each.get("style") for each in elements)
    used = {name for each in elements for name in each.get("class", "").split()}
    assert used - set(re.findall(r"\.([\w-]+)", sheet)) == {"chart-x", "chart-cache"}  # the defaults


def test_each_chart_has_an_empty_state():
    for chart in (
        charts.lines("t", T, 1, {"a": [None, math.nan]}, "percent"),
        charts.stacked("t", T, 1, {}, "count"),
        charts.distribution("t", [], {"hits": []}),
        charts.curves("t", [0], {"a": [1]}, "bytes", "count", log_x=True),
        charts.bars("t", {"a": 0, "b": None}, "count"),
        charts.topology(layout()),
    ):
        assert texts(chart, "chart-empty")[0]


def test_a_gap_breaks_the_line_and_an_isolated_point_is_a_dot():
    chart = charts.lines("t", T, 1, {"a": [1] * 8 + [None, 0.5, None] + [0] * 9}, "percent")
    assert re.findall(r"M\d+ \d+", paths(chart, "chart-line")[0]) == ["M25 0", "M575 200"]
    assert paths(chart, "chart-dots") == ["M475 100h.01"]
    assert paths(chart, "chart-gap") == ["M8 0h1V200H8M10 0h1V200H10"]
    assert having(chart, "chart-plot")[0].get("aria-label") == "a: lowest 0%, highest 100%, last 0%."


@pytest.mark.parametrize(("outliers", "lowest"), [(1, "-20%"), (20, "-100%")])
def test_outliers_are_marked_and_leave_the_scale_to_the_rest(outliers, lowest):
    chart = charts.lines("t", T, 1, {"a": [0.3, 0.6] * 30 + [-90] * outliers}, "percent")
    assert texts(chart, "chart-y")[0] == lowest
    assert len(having(chart, "chart-outlier")) == outliers
    assert "-9,000%" in texts(chart, "chart-note")[0]


def test_lasting_harm_is_drawn_in_full():
    chart = charts.lines("t", T, 1, {"a": [-4, -5, -4.5] * 9}, "percent", zero="no cache")
    assert texts(chart, "chart-y")[0] == "-500%"
    assert paths(chart, "chart-zero") == ["M0 0H1000"]
    assert not having(chart, "chart-outlier")


def test_a_long_series_is_small():
    noise = random.Random(1)
    for count, most in ((400, 5000), (50_000, 16_000)):
        assert len(charts.lines("t", T, 9, {"a": [noise.random() for _ in range(count)]}, "percent")) < most


@pytest.mark.parametrize(
    ("seconds", "labels"),
    [
        (3, ["00:00:00", "00:00:01"]),
        (3600, ["00:00", "00:10"]),
        (86400, ["2 Mar", "06:00"]),
        (7 * 86400, ["2 Mar", "3 Mar"]),
        (365 * 86400, ["May", "Jul", "Sep", "Nov", "2027"]),
    ],
)
def test_time_ticks(seconds, labels):
    assert [text for _, text in time_axis(T, T + seconds).ticks][: len(labels)] == labels


def test_value_ticks():
    assert [text for _, text in linear_axis(0, 2, "count").ticks] == ["0", "1", "2"]
    assert [text for _, text in log_axis(1e-4, 1, "seconds").ticks][::2] == ["0.1 ms", "10 ms", "1 s"]


def test_series_are_stacked_and_outcomes_keep_their_look():
    chart = charts.stacked("t", T, 1, {"misses": [1, 1], "Peer hits": [4, 0], "errors": [0, 0]}, "count")
    assert paths(chart, "chart-s1") == ["M0 200V160H2V200H0"]
    assert paths(chart, "chart-s2") == ["M0 160V0H1V160H0"]
    assert texts(chart, "chart-legend")[0].split() == ["misses", "33%", "Peer", "hits", "67%"]


def test_median():
    assert median([1, 100, 10_000], [4, 0]) == pytest.approx(10)
    assert median([1, 100, 10_000], [3, 3]) == pytest.approx(100)


def test_bars_are_ranked_and_harm_points_left():
    chart = charts.bars("t", {"harm": -1, "gain": 3}, "seconds")
    assert [(bar.get("x"), bar.get("width")) for bar in parse(chart).iter("rect")] == [
        ("25%", "75%"),
        ("0%", "25%"),
    ]


def test_a_hierarchy_is_drawn_in_rows():
    links = [("clients", "lb", 9), ("clients", "a", 1), ("lb", "a", 5), ("lb", "b", 4), ("a", "b", 2)]
    links += [("a", "p", 3), ("b", "origins", 1), ("p", "origins", 2)]
    chart = charts.topology(layout(*links, balancers=["lb"]))
    assert texts(chart, "chart-row") == [
        "Clients 10 requests",
        "load balancer lb 9 requests",
        "cache a 6 requests → 2 to peers cache b 6 requests ← 2 from peers",
        "parent cache p 3 requests",
        "Origins 3 requests",
    ]
    assert len(having(chart, "chart-lane")) == 2
    assert len(having(chart, "chart-peering")) == 1


def test_a_hundred_caches_collapse_into_a_row_and_are_all_listed():
    chart = charts.topology(layout(*(("clients", f"c{n}", n) for n in range(100))))
    assert texts(chart, "chart-row")[1].endswith("cache c99 99 requests caches 98 more 4,753 requests")
    assert len(list(parse(chart).iter("tr"))) == 101


@settings(max_examples=150)
@given(VALUES, VALUES, UNITS, st.floats(0, 1e13), st.floats(0.001, 1e8), st.booleans())
def test_any_numbers_stay_within_the_plot(first, second, unit, start, step, log_x):
    series = {"a": first, "b": second}
    xs = [value or 0 for value in first]
    for chart in (
        charts.lines("t", start, step, series, unit),
        charts.stacked("t", start, step, series, unit),
        charts.curves("t", xs, series, unit, unit, log_x=log_x),
        charts.bars("t", {str(x): x for x in xs}, unit, whole=log_x),
    ):
        places = re.findall(r' (?:x|y|width)="([^"]*)%"', chart)
        assert all(0 <= float(place) <= 100 for place in places)
        assert len(having(chart, "chart-x")) <= 8


@given(
    st.dictionaries(
        st.tuples(*(st.sampled_from([end, *"abcdefgh"]) for end in ("clients", "origins"))),
        st.integers(0, 99),
    )
)
def test_any_topology_shows_each_node_once(links):
    learned = layout(*((*ends, count) for ends, count in links.items()), balancers="ab")
    names = [node[1].text for node in having(charts.topology(learned), "chart-node")][1:-1]
    assert sum(int(name.split()[0]) if "more" in name else 1 for name in names) == len(learned["nodes"])
