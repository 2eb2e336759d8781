import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachetap.analysis.series import aggregate_functions, periods, windows
from cachetap.analysis.series.values import FAILURE_COUNTS, default_metrics
from cachetap.components.series.component import Period, Window
from cachetap.components.series.options import FieldSeries, MetricSeries
from cachetap.events import Chain, Health, InputError, Measure, Node, Resumed, Tally, Transaction

T = 1_700_000_040  # a whole minute


class Run:
    """A period that feeds a window."""

    def __init__(self, window=None, **options):
        self.period, self.window = Period(Period.Options(**options)), Window(Window.Options(**window or {}))
        self.periods, self.windows = [], []
        self.period.send = lambda batch: (self.periods.extend(batch), self.window.process(batch))
        self.window.send = self.windows.extend

    def measure(self, time, site="a", **tally):
        self.period.process([Measure(T + time, "cache", site, Tally(**tally))])

    def request(self, time, rtt):
        end = T + time
        client = Transaction(end - rtt, end, "user", 1, "cache", 80, "GET", site="a", response_start=end)
        self.period.process([Chain(client, Node("cache", 80, "cache"), "hit")])

    def advance(self, time):
        self.period.advance(T + time)


def values(samples, metric, group=None):
    return [each.value for each in samples if (each.metric, each.group) == (metric, group)]


def spread(numbers):
    return max(numbers) - min(numbers)


def broken(numbers):
    raise ValueError


def test_a_resumed_run_repeats_no_period_that_history_has():
    run = Run()
    run.period.process([Resumed(T + 60, [])])
    run.measure(59, hit=1)
    run.measure(61, hit=2)
    run.advance(120)
    assert values(run.periods, "requests") == [3]
    assert {(each.ts, each.seconds) for each in run.periods} == {(T + 120, 60)}


def test_a_quiet_period_closes_with_zero_counts_and_unknown_ratios():
    run = Run()
    run.measure(5, hit=3, miss=1)
    run.advance(59.9)
    assert not run.periods
    run.advance(120)
    assert values(run.periods, "requests") == [4, 0]
    assert values(run.periods, "hit_ratio") == [0.75, None]
    added = ["failure_ratio", *FAILURE_COUNTS]
    assert sorted(each.metric for each in run.periods if each.ts == T + 120) == sorted(
        [*default_metrics(), *added]
    )
    assert sorted(each.metric for each in run.periods if each.by == "site") == sorted(
        [*default_metrics("site"), *added]
    )


def test_a_window_weights_ratios_sums_counts_and_slides():
    run = Run({"seconds": 120, "series": (MetricSeries(name="worst", metric="hit_ratio", function="min"),)})
    run.measure(0, hit=1)
    run.measure(60, hit=9, miss=90)
    run.advance(240)
    assert values(run.windows, "hit_ratio") == pytest.approx([1, 0.1, 9 / 99, None])
    assert values(run.windows, "requests") == [1, 100, 99, 0]
    assert values(run.windows, "requests", "a") == [1, 100, 99]
    assert values(run.windows, "worst") == [1, 9 / 99, 9 / 99, None]


def test_times_are_means_over_the_requests_of_a_period_or_window():
    run = Run({"seconds": 120})
    run.measure(0, miss=1, rtt_count=1, rtt=100_000, rtt_baseline=90_000)
    run.measure(60, hit=9, rtt_count=9, rtt=18_000, rtt_baseline=810_000)
    run.advance(180)
    assert values(run.periods, "rtt") == pytest.approx([0.1, 0.002, None])
    assert values(run.windows, "rtt") == pytest.approx([0.1, 0.0118, 0.002])
    assert values(run.windows, "rtt_baseline", "a") == pytest.approx([0.09] * 3)


def test_there_is_no_mean_time_if_only_the_hits_are_known():
    run = Run()
    run.measure(0, hit=5, unknown=5, rtt_count=5, rtt=5_000, rtt_baseline=500_000)
    run.period.finish()
    assert values(run.periods, "rtt") == values(run.periods, "rtt_baseline") == [None]


@pytest.mark.parametrize(
    ("function", "expected"), [("mean", 3), ("min", 0), ("last", 0), ("max", 6), ("sum", 6)]
)
def test_a_window_counts_the_periods_in_which_a_site_had_no_requests(function, expected):
    run = Run({"seconds": 120, "series": (MetricSeries(name="mine", metric="requests", function=function),)})
    run.measure(0, hit=6)
    run.measure(60, site="b", hit=1)
    run.advance(120)
    assert values(run.windows, "mine", "a")[-1] == expected


def test_a_tap_that_sees_only_the_hits_gives_no_ratio():
    run = Run()
    run.measure(0, hit=5, unknown=5)
    run.period.finish()
    assert (values(run.periods, "hit_ratio"), values(run.periods, "unknown_ratio")) == ([None], [0.5])


@given(st.lists(st.tuples(st.booleans(), st.integers(0, 900) | st.just(10**9)), max_size=12))
def test_no_measure_is_lost_whatever_the_clock_does(steps):
    run = Run()
    for is_measure, time in steps:
        run.measure(time, hit=1) if is_measure else run.advance(time)
    run.period.finish()
    assert sum(values(run.periods, "requests")) == sum(is_measure for is_measure, _ in steps)
    assert all(0 < each.seconds <= 60 for each in run.periods)
    assert len(values(run.periods, "requests")) < 250


def test_periods_go_on_after_the_clock_steps_back():
    run = Run()
    run.measure(6000, hit=1)
    run.advance(6030)
    run.advance(0)
    run.measure(10, hit=2)
    run.advance(60)
    assert [(s.ts - T, s.value) for s in run.windows if (s.metric, s.by) == ("hit", "all")] == [
        (6031, 1),
        (60, 2),
    ]


def test_groups_past_the_cap_are_merged_and_counted():
    run = Run(max_groups=2)
    for site in "abcd":
        run.measure(0, site, hit=1)
    run.period.finish()
    assert [values(run.periods, "hit", group) for group in ("b", "c", "(others)")] == [[1], [], [2]]
    assert run.period.counters["skipped.series_group_limit"] == 2


def test_memory_is_capped_while_the_watermark_does_not_advance(monkeypatch):
    monkeypatch.setattr(periods, "MAX_OPEN_GROUPS", 9)
    monkeypatch.setattr(windows, "MAX_HELD", 180)
    run = Run()
    for minute in range(20):
        run.measure(60 * minute, hit=1)
    assert values(run.periods, "hit") == [1] * 17
    assert (run.windows[-1].seconds, len(run.window.notices)) == (120, 1)


def test_counters_become_amounts_for_each_period():
    run = Run()
    run.measure(0, hit=1)
    for time, packets, problems in ((30, 100, ("full",)), (90, 150, ())):
        counters = {"packets": packets, "dropped.kernel": 7, "tcp_bytes": packets * 10, "lost_bytes": 10}
        run.advance(time)
        run.period.process([Health("source", counters, (), problems)])
    run.advance(120)
    found = [values(run.periods, name) for name in ("packets", "kernel_drops", "capture_loss", "troubles")]
    assert found == [[100, 50], [7, 0], [0.01, 0], [1, 0]]


@pytest.mark.parametrize(
    ("function", "each_period", "window"),
    [
        ("mean", [2, 8], 4),
        ("sum", [4, 8], 12),
        ("min", [1, 8], 1),
        ("max", [3, 8], 8),
        ("last", [1, 8], 8),
        ("count", [2, 1], 3),
        (f"{__name__}:spread", [2, 0], 4 / 3),
        (f"{__name__}:broken", [None, None], None),
    ],
)
def test_functions(function, each_period, window):
    run = Run(series=(FieldSeries(name="x", field="client.rtt", function=function),))
    for time, rtt in ((1, 3), (2, 1), (61, 8)):
        run.request(time, rtt)
    run.period.finish()
    assert (values(run.periods, "x", "a"), values(run.windows, "x")[-1]) == (each_period, window)


def test_a_window_s_percentile_is_that_of_its_requests():
    generator = random.Random(1)
    rtts = [(0, generator.lognormvariate(-3, 1)) for _ in range(3000)] + [(60, 50)] * 100
    run = Run(series=(FieldSeries(name="x", field="rtt", function="p95"),))
    for time, rtt in rtts:
        run.request(time, rtt)
    run.period.finish()
    exact = sorted(rtt for _, rtt in rtts)[math.ceil(0.95 * len(rtts)) - 1]
    assert values(run.windows, "x")[-1] == pytest.approx(exact, rel=0.01)


def test_a_user_s_function_gets_a_bounded_sample():
    run = Run(series=(FieldSeries(name="x", field="rtt", function="builtins:len"),))
    for _ in range(aggregate_functions.MAX_RESERVOIR + 5):
        run.request(0, 1)
    run.period.finish()
    assert values(run.periods, "x") == [aggregate_functions.MAX_RESERVOIR]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"field": "client.rt"}, "Did you mean 'rtt'"),
        ({"field": "client.url"}, "not a number"),
        ({"function": "p101"}, "no function"),
        ({"function": "nowhere:f"}, "cannot import"),
        ({"name": "../x"}, "should be like"),
        ({"name": "rtt"}, "already"),
    ],
)
def test_an_invalid_series_is_rejected(change, message):
    with pytest.raises(InputError, match=message):
        Run(series=(FieldSeries(**{"name": "x", "field": "rtt", **change}),))
