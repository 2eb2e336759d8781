import pytest

from cachetap.events import Health, InputError

from ..toys import Ping, Total, counters, run, stack_of


def test_a_component_gets_whole_batches_each_followed_by_the_time():
    stack = run("""
        [components]
        source = { type = "toy:Pings", steps = ["1a 2b", "5", "6a"] }
        log = { type = "toy:Log" }
    """)
    assert stack["log"].calls == [
        ("start", None),
        ("process", "1a 2b"),
        ("advance", 2),
        ("advance", 5),  # with no empty batch before it
        ("process", "6a"),
        ("advance", 6),
        ("advance", 6),
        ("finish", None),
        ("close", None),
    ]


def test_a_source_with_nothing_still_finishes_the_stack():
    stack = run('[components]\nsource.type = "toy:Pings"\nlog.type = "toy:Log"')
    assert [name for name, _ in stack["log"].calls] == ["start", "finish", "close"]


def test_branches_each_get_the_batch_and_a_merge_waits_for_the_slower():
    stack = run("""
        [components]
        merged = { type = "toy:Log", inputs = ["quick", "slow"] }
        source = { type = "toy:Pings", steps = ["10a", "20b"] }
        quick = { type = "toy:Log" }
        slow = { type = "toy:Log", inputs = ["source"], lag_seconds = 3 }
    """)
    assert stack["quick"].called("process") == stack["slow"].called("process") == ["10a", "20b"]
    assert stack["merged"].called("process") == ["10a", "10a", "20b", "20b"]
    assert stack["merged"].called("advance") == [7, 17, 20]


def test_a_typed_input_takes_that_type_alone_and_once():
    stack = run("""
        [components]
        source = { type = "toy:Pings", steps = ["1a 2a"] }
        count = { type = "toy:Count" }
        totals = { type = "toy:Gather", inputs = ["count.Total"] }
        both = { type = "toy:Gather", inputs = ["count", "count.Ping"] }
    """)
    totals, both = (
        [event for event in stack[name].events if not isinstance(event, Health)]
        for name in ("totals", "both")
    )
    assert totals == [Total("a", 2)]
    assert both == [Ping(1, "a"), Ping(2, "a"), Total("a", 2)]


def test_the_source_that_is_furthest_behind_steps_next():
    stack = run("""
        [components]
        a = { type = "toy:Pings", steps = ["1a", "2a", "3a", "30a"] }
        b = { type = "toy:Pings", steps = ["10b", "20b"] }
        log = { type = "toy:Log", inputs = ["a", "b"] }
    """)
    assert stack["log"].called("process") == ["1a", "10b", "2a", "3a", "30a", "20b"]
    assert sorted(set(stack["log"].called("advance"))) == [1, 2, 3, 10, 20, 30]


def test_timers_fire_in_packet_time_after_the_events_before_them():
    stack = run("""
        [components]
        source = { type = "toy:Pings", steps = ["50a", "250a"] }
        log = { type = "toy:Log", timer_seconds = 100 }
    """)
    calls = [call for call in stack["log"].calls if call[0] in ("process", "timer")]
    assert calls == [("process", "50a"), ("process", "250a"), ("timer", 100), ("timer", 200)]


def test_timers_fire_to_the_end_of_the_traffic_behind_a_stage_that_holds_time_back():
    stack = run("""
        [components]
        source = { type = "toy:Pings", steps = ["35a"] }
        slow = { type = "toy:Log", lag_seconds = 600 }
        log = { type = "toy:Log", timer_seconds = 10 }
    """)
    assert stack["log"].called("timer") == [10, 20, 30]


def test_each_component_is_counted_and_health_reaches_those_that_take_it():
    stack = run("""
        [components]
        source = { type = "toy:Pings", steps = ["1a 2a", "3a"] }
        log = { type = "toy:Log" }
        count = { type = "toy:Count" }
        sink = { type = "toy:Gather" }
    """)
    assert counters(stack) == {
        "source": {"events_in": 0, "events_out": 3},
        "log": {"events_in": 3, "events_out": 3, "pings": 3},
        "count": {"events_in": 3, "events_out": 4},
        "sink": {"events_in": 4, "events_out": 0},
    }
    reports = [each for each in stack["sink"].events if isinstance(each, Health) and each.component == "log"]
    assert [each.counters["pings"] for each in reports] == [2, 3, 3]


def test_stop_sees_through_what_was_read():
    stack = stack_of("""
        [components]
        source = { type = "toy:Pings", steps = ["1a 2a", "3a"] }
        count = { type = "toy:Count" }
    """)
    batches = []
    stack.subscribe("count", batches.append)
    stack.run(after_step=stack.stop)
    assert batches == [[Ping(1, "a"), Ping(2, "a")], [Total("a", 2)]]


@pytest.mark.parametrize("call", ["start", "process", "advance", "finish", "close"])
def test_all_that_was_started_is_closed_after_a_failure(call):
    stack = stack_of(f"""
        [components]
        source = {{ type = "toy:Pings", steps = ["1a"] }}
        before = {{ type = "toy:Log" }}
        broken = {{ type = "toy:Log", fail_in = "{call}" }}
        after = {{ type = "toy:Log" }}
    """)
    with pytest.raises(RuntimeError, match=f"failed in {call}"):
        stack.run()
    closed = [len(stack[name].called("close")) for name in ("before", "broken", "after")]
    assert closed == [1, 1, 0 if call == "start" else 1]


def test_emitting_an_undeclared_type_names_the_component():
    with pytest.raises(InputError, match="odd emitted a Total"):
        run('[components]\nsource = { type = "toy:Pings", steps = ["1a"] }\nodd.type = "toy:Stray"')


def test_a_disabled_component_lets_through_what_it_would_have_passed_on():
    stack = run("""
        [components]
        source = { type = "toy:Pings", steps = ["1a 2a"] }
        count = { type = "toy:Count", enabled = false }
        log = { type = "toy:Log", enabled = false }
        all = { type = "toy:Gather" }
        totals = { type = "toy:Gather", inputs = ["count.Total"] }
    """)
    assert [planned.name for planned in stack.parts] == ["source", "all"]
    assert [event.ts for event in stack["all"].events if isinstance(event, Ping)] == [1, 2]


def test_a_health_problem_is_reported_when_it_begins_and_ends_and_is_in_health_meanwhile():
    stack = stack_of('[components]\nsource.type = "toy:Pings"')
    notices, source = [], stack["source"]
    source.tell = notices.append
    for _ in range(2):
        source.recovered("link", "never told")
        source.trouble("link", "it is down")
        source.trouble("link", "it is still down")
        assert stack.health()[0].troubles == ("it is still down",)
        source.recovered("link", "it is back")
        assert stack.health()[0].troubles == ()
    assert notices == ["it is down", "it is back"] * 2
