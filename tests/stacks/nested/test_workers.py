import json
import os
import signal

import pytest

from cachetap.events import InputError
from cachetap.stacks import InvalidStack, Stack, load
from tests.cli.running import SAMPLE, output_of

from ..toys import Total, counters, run, stack_of

COUNTING = """
    [components]
    source = {{ type = "toy:Pings", steps = ["1a 2b 3a", "4c", "5b 6a"] }}
    workers = {{ events = "Ping", key = "key", components.inner = {{ {inner} }}, {options} }}
    gather.type = "toy:Gather"
"""


def counting(options='place = "thread"', inner='type = "toy:Count"'):
    return COUNTING.format(options=options, inner=inner)


@pytest.mark.parametrize("place", ["thread", "process"])
def test_each_key_goes_to_one_worker(place):
    stack = run(counting(f'place = "{place}", count = 5, outputs = "inner.Total"'))
    totals = [event for event in stack["gather"].events if isinstance(event, Total) and event.count]
    assert sorted((total.key, total.count) for total in totals) == [("a", 3), ("b", 2), ("c", 1)]


def test_the_workers_counters_are_added_up():
    assert counters(run(counting('place = "thread", count = 2', 'type = "toy:Log"')))["workers"]["pings"] == 6


@pytest.mark.parametrize(("place", "count"), [("thread", 1), ("process", 3)])
def test_the_analysis_gives_the_same_figures_in_workers(place, count):
    file = load("report")
    tables = file.table["components"]
    names = ("roles", "match", "baseline", "staleness", "metrics", "reasons", "faults", "groups")
    inner = {name: tables.pop(name) for name in names}
    del tables["logs"], tables["report"], tables["html"]
    inner["roles"]["inputs"], inner["match"]["inputs"] = ["input"], ["roles", "input.Lookup"]
    for table in inner.values():
        if "logs" in table.get("inputs", ()):
            table["inputs"].remove("logs")
    tables["workers"] = {
        "inputs": ["http", "icp", "dns"],
        "events": ["Transaction", "Underway", "Gap", "PeerQuery", "Lookup"],
        "outputs": ["metrics", "reasons.Clue", "faults", "groups", "roles.Layout"],
        "components": inner,
        "place": place,
        "count": count,
    }
    tables["incidents"]["inputs"], tables["summary"]["inputs"] = ["workers"], ["workers", "incidents"]
    file.set("files", "paths", [str(SAMPLE)])
    stack, summaries = Stack(file), []
    stack.subscribe("summary", summaries.extend)
    stack.run()
    found, expected = summaries[0].figures, json.loads(output_of("report", "--json", SAMPLE))
    for by in ("client", "user_agent"):  # each worker names those that are heavy in its own share
        del found["groups"][by], expected["groups"][by]
    assert found == expected


def test_errors_inside_are_found_before_it_runs():
    with pytest.raises(InvalidStack) as raised:
        stack_of(counting("count = 2", 'type = "write", path = "out"').replace('key = "key",', ""))
    assert ["has the key 'url'" in raised.value.faults[0], "cannot share" in raised.value.faults[1]] == [
        True,
        True,
    ]


@pytest.mark.parametrize("place", ["thread", "process"])
def test_a_workers_failure_is_the_stacks(place):
    with pytest.raises(InputError, match="cannot write /no/such"):
        run(counting(f'place = "{place}"', 'type = "write", path = "/no/such"').replace("gather.", "# "))
    with pytest.raises(RuntimeError, match="failed in process"):
        run(counting(f'place = "{place}"', 'type = "toy:Log", fail_in = "process"'))


def test_a_killed_worker_is_noticed():
    stack = stack_of(counting("count = 1"))
    with stack.started():
        process = stack["workers"].handles[0].process
        os.kill(process.pid, signal.SIGKILL)
        with pytest.raises(InputError, match="ended by signal 9"):
            all(iter(stack.step, False))
