import json

import pytest

from ..toys import Total, counters, stack_of

COUNT = 'components.count.type = "toy:Count"'


def demux(steps, options):
    return stack_of(f"""
        [components.source]
        type = "toy:Pings"
        steps = {json.dumps(steps)}
        [components.demux]
        event = "Ping"
        key = "key"
        {options}
    """)


def totals(stack):
    events = []
    stack.subscribe("demux", events.extend)
    stack.run()
    return [(event.key, event.count) for event in events if isinstance(event, Total)]


def test_each_key_has_a_stack_of_its_own():
    stack = demux(["1a 2b 3a", "4c 5a"], COUNT)
    assert sorted(totals(stack)) == [("a", 3), ("b", 1), ("c", 1)]
    assert counters(stack)["demux"]["branches"] == 3


def test_an_idle_stack_is_finished_and_its_key_starts_afresh():
    stack = demux(["1a 1b", "10b", "11", "12a", "19b"], f"idle_seconds = 10\n{COUNT}")
    assert totals(stack) == [("a", 1), ("a", 1), ("b", 3)]
    assert "evicted.branch" not in counters(stack)["demux"]


def test_at_the_cap_the_longest_idle_is_finished_and_counted():
    stack = demux(["1a", "2b", "3a", "4c", "5a"], f"max_keys = 2\n{COUNT}")
    assert totals(stack) == [("b", 1), ("c", 1), ("a", 3)]
    assert counters(stack)["demux"]["evicted.branch"] == 1


def test_no_event_is_lost_when_one_batch_has_more_keys_than_the_cap():
    assert totals(demux(["1a 2b 3c 4a"], f"max_keys = 1\n{COUNT}")) == [("a", 2), ("b", 1), ("c", 1)]


def test_time_waits_for_the_slowest_stack():
    inner = 'components.log = { type = "toy:Log", lag_seconds = 5 }'
    stack = demux(["10a", "20", "100"], f'{inner}\n[components.after]\ntype = "toy:Log"')
    stack.run()
    assert stack["after"].called("advance")[:3] == [5, 15, 100]


def test_timers_inside_fire_until_the_stack_is_idle():
    stack = demux(
        ["1a", "1000"], 'idle_seconds = 25\ncomponents.log = { type = "toy:Log", timer_seconds = 10 }'
    )
    logs = []
    branches = stack["demux"].branches
    stack.run(lambda: logs.extend(each.graph.stages["log"].component for each in branches.values()))
    assert [log.called("timer") for log in logs] == [[10, 20]]
    assert logs[0].calls[-2:] == [("finish", None), ("close", None)]


def test_inner_counters_show_while_running_and_are_counted_once():
    stack = demux(["1a 1b", "100a"], 'components.log.type = "toy:Log"')
    seen = []
    stack.run(lambda: seen.append(counters(stack)["demux"]["pings"]))
    assert seen == [2, 3, 3]


def test_a_demux_can_hold_another():
    inner = 'components.demux = { event = "Ping", key = "ts", components.count.type = "toy:Count" }'
    assert sorted(totals(demux(["1a 1a 2a 2b"], inner))) == [("a", 1), ("a", 2), ("b", 1)]


def test_every_open_stack_is_closed_though_closing_fails():
    stack = demux(["1a 1b"], 'components.log = { type = "toy:Log", fail_in = "close" }')
    logs = []

    def fail():
        logs.extend(each.graph.stages["log"].component for each in stack["demux"].branches.values())
        raise KeyboardInterrupt

    with pytest.raises(RuntimeError):
        stack.run(fail)
    assert [len(log.called("close")) for log in logs] == [1, 1]
