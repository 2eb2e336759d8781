from collections import Counter

import pytest

from cachetap.analysis.alarms.evaluator import MAX_POINTS, AlarmEvaluator
from cachetap.analysis.alarms.rules import Rule
from cachetap.events import Sample


class Series:
    """Feeds one rule a value a minute: a number overall, or a dict by site."""

    def __init__(self, max_groups=10, **rule):
        self.evaluator, self.ts = AlarmEvaluator(Counter()), 0
        self.evaluator.set_rules([Rule(name="r", metric="m", **rule)], max_groups)

    def feed(self, *values, count=100):
        alarms = []
        for value in values:
            self.ts += 60
            sites = value if isinstance(value, dict) else {}
            samples = [Sample(self.ts, 60, "m", "all", None, None if sites is value else value, 1, count)]
            samples += [
                Sample(self.ts, 60, "m", "site", site, each, 1, count) for site, each in sites.items()
            ]
            alarms += self.evaluator.evaluate(samples) + self.evaluator.end_round()
        self.alarms = alarms
        return " ".join(f"{each.group + ':' if each.group else ''}{each.state}" for each in alarms)


@pytest.mark.parametrize(
    ("rule", "values", "states"),
    [
        ({"above": 5}, [5, 6, 7, 5], "ok raised ok"),
        ({"below": 0, "clear": 2}, [1, -1, 1, -1, 2, 1], "ok raised ok"),
        ({"above": 5, "hold_seconds": 120}, [6, 6, 1, 6, 6], "ok"),
        ({"above": 5, "hold_seconds": 120}, [6, 6, 6], "ok raised"),
        ({"above": 5, "hold_seconds": 120}, [6, 6, None, 6, 6], "ok no_data ok"),
        ({"above": 5, "clear": 2}, [6, None, 3, float("nan"), 1], "raised no_data raised no_data ok"),
        ({"below": -0.5, "compare_seconds": 120}, [10, 10, 6, 4, 4], "no_data ok raised ok"),
        ({"below": -0.5, "compare_seconds": 60}, [-1, -0.1, -0.14, -1], "no_data ok raised"),
        ({"above": 0.5, "compare_seconds": 60}, [0, 0, 1], "no_data ok raised"),
        ({"above": 0.5, "compare_seconds": 60}, [1, None, None, 9], "no_data"),
    ],
)
def test_states(rule, values, states):
    assert Series(**rule).feed(*values) == states


def test_too_few_samples_are_no_data():
    series = Series(above=5, min_count=20)
    assert series.feed(9, count=19) == "no_data"
    assert series.alarms[0].message == "m has no data: 19 samples of the 20 needed."
    assert series.feed(9, count=20) == "raised"


def test_a_group_with_no_samples_is_evicted_unless_it_was_raised():
    series = Series(by="site", above=5, clear=2)
    assert series.feed({"a": 9, "b": 1}, *[{}] * 100) == "a:raised b:ok a:no_data b:no_data"
    assert list(series.evaluator.instances["r"]) == ["a"]
    assert series.feed({"a": 3, "b": 3}) == "a:raised b:ok"


def test_a_named_group_has_no_data_until_it_appears():
    assert Series(by="site", group="a", above=5).feed({"b": 9}, {"a": 9}) == "a:no_data a:raised"


def test_groups_are_capped_and_idle_ones_are_evicted():
    series = Series(2, by="site", above=5)
    assert series.feed({"a": 9, "b": 1, "c": 9}) == "a:raised b:ok"
    assert series.evaluator.counters == {"skipped.alarm_group_limit": 1}
    assert series.feed(*[{"a": 9, "c": 9}] * 2) == "b:no_data c:raised"


@pytest.mark.parametrize("jump", [-1e8, 1e8])
def test_a_jump_of_the_clock_neither_completes_the_hold_nor_resets_it(jump):
    series = Series(above=5, hold_seconds=180)
    series.feed(9)
    series.ts += jump
    assert series.feed(9) == ""
    assert series.feed(9, 9, 9) == "raised"


def test_a_long_comparison_keeps_few_points():
    series = Series(below=-0.5, compare_seconds=86400)
    assert series.feed(*[10] * 3000, 1) == "no_data ok raised"
    assert len(series.evaluator.instances["r"][None].past.times) <= MAX_POINTS + 2
