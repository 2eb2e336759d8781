import pytest

from cachetap.components.alarms.component import Alarms
from cachetap.events import InputError, Position, Sample


def options(*rules, **more):
    return Alarms.Options(rules=rules, no_default_rules=True, **more)


def running(*rules, **more):
    alarms, emitted = Alarms(options(*rules, **more)), []
    alarms.send = emitted.extend
    return alarms, emitted


def rtt(ts, value, seconds=60):
    return [Sample(ts, seconds, "rtt", "all", None, value)]


def test_a_backlog_raises_only_what_holds_at_its_end():
    alarms, emitted = running("rtt > 1")
    for is_behind, windows in (
        (True, [rtt(60, 2)]),
        (True, [rtt(120, 0)]),
        (False, [rtt(180, 3), rtt(240, 4)]),
    ):
        for batch in ([Position(is_behind=is_behind)], *windows):
            alarms.process(batch)
        alarms.advance(windows[-1][0].ts)
    assert [(alarm.ts, alarm.state) for alarm in emitted] == [(240, "raised")]


def test_the_short_form_is_the_table():
    table = {
        "name": "n",
        "metric": "rtt",
        "above": 0.05,
        "by": "site",
        "group": "a.example",
        "hold_seconds": 300,
    }
    assert (
        running("rtt > 50ms name=n by=site group=A.example hold_seconds=5m")[0].rules
        == running(table)[0].rules
    )


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("rtt_svaed<0", "Did you mean 'rtt_saved'"),
        ("rtt_saved", "write METRIC<LEVEL"),
        ("rtt_saved<0,2", "should be a number"),
        ("rtt_saved<1e999", "should be a number"),
        ("hit_ratio<20", "Did you mean 20%"),
        ("hit_ratio>1", "never above 1"),
        ("requests<0", "never below 0"),
        ("rtt>1 clear=2", "clear may not be above 1"),
        ("rtt>1 hold_second=2", "Did you mean 'hold_seconds'"),
        ("rtt>1 by=sites", "Did you mean 'site'"),
        ("rtt>1 group=a", "a group needs by"),
        ("rtt>1 min_count=-1", "min_count"),
        ("packets>1 by=site", "not measured by site"),
        ("requests<50% compare_seconds=1h", "Did you mean -0.5"),
        ({"metric": "rtt"}, "either above or below"),
        ({"name": "", "metric": "rtt", "above": 1}, "name is empty"),
        ({"above": 1}, "needs a metric"),
    ],
)
def test_an_invalid_rule_is_rejected_with_its_fix(rule, message):
    with pytest.raises(InputError, match=message):
        running(rule)


def test_a_metric_that_never_appears_gets_a_notice():
    alarms, _ = running("rtt_p95>1", "rtt_p99>1")
    alarms.process([Sample(60, 60, "rtt_p95", "all", None, 0)])
    alarms.finish()
    assert alarms.notices == ["Rule 'rtt_p99>1' has seen no metric 'rtt_p99'. Did you mean 'rtt_p95'?"]


def test_new_thresholds_keep_the_states_and_a_removed_rule_clears():
    alarms, emitted = running("rtt>1 name=a", "rtt>1 name=b")
    alarms.process(rtt(60, 2))
    with pytest.raises(InputError):
        alarms.adopt(options("rtt"))
    assert alarms.adopt(options("rtt>3 clear=1 name=a"))
    alarms.process(rtt(120, 2) + rtt(180, 1))
    changes = [(60, "a", "raised"), (60, "b", "raised"), (60, "b", "ok"), (180, "a", "ok")]
    assert [(each.ts, each.rule, each.state) for each in emitted] == changes


def test_files_are_evaluated_from_the_first_full_window():
    alarms, emitted = running("rtt>1", conclude=True)
    alarms.process(rtt(60, 9, seconds=1) + rtt(120, 0, seconds=61) + rtt(180, 2, seconds=120))
    assert [(each.ts, each.state) for each in emitted] == [(120, "ok"), (180, "raised")]
