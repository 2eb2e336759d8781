"""Each built-in component is replaced under real traffic."""

from functools import cache
from itertools import count

import pytest

from cachetap.events import Chain, Gap
from cachetap.stacks import Stack, load
from cachetap.stacks.runtime import reconfiguration
from tests.cli.running import SAMPLE

from ..supervising import LINE, TOY, hosting
from ..toys import Clock


def monitor(pace):
    file = load("monitor")
    for name, option, value in (
        ("interfaces", "enabled", False),
        ("web", "enabled", False),
        ("files", "enabled", True),
        ("files", "paths", [str(SAMPLE)]),
        ("files", "pace", pace),
    ):
        file.set(name, option, value)
    return Stack(file)


def watched(stack):
    chains = []
    stack.subscribe("match", lambda batch: chains.extend(each for each in batch if isinstance(each, Chain)))
    return chains


def hits(chains):
    return {(each.client.ts, each.client.client_port) for each in chains if each.outcome == "hit"}


@cache
def true_hits():
    chains = watched(stack := monitor(0))
    stack.run()
    return hits(chains)


@pytest.mark.parametrize("name", [planned.name for planned in monitor(0).parts if planned.name != "files"])
def test_a_replacement_invents_no_hit(name, monkeypatch):
    stack, steps = monitor(40), count(1)
    monkeypatch.setattr(
        reconfiguration, "_keep_if_able", lambda running, *_: "replaced" if running is stack[name] else "kept"
    )
    chains, notices = watched(stack), []
    stack.graph.tell = notices.append

    def replace():
        if next(steps) % 2 == 0 and not stack.graph.stages[name].has_finished:
            assert stack.change(stack.file) == {name: "replaced"}

    stack.run(replace)
    assert chains
    assert hits(chains) <= true_hits()
    assert not [text for text in notices if "failed" in text]
    assert {each.component: each.counters for each in stack.health()}["http"]["transactions"] >= len(chains)


class Ending(Clock):
    gives = (*Clock.gives, Gap)

    def finish(self):
        self.emit([Gap(self.watermark, float("inf"), "capture had ended")])


def test_a_replaced_source_does_not_leave_all_that_follows_unknown():
    text = LINE.replace("toy:Clock", f"{__name__}:Ending") + 'gather.inputs = ["clock"]'
    with hosting(text) as running:
        running.client.replace("clock", type=f"{TOY}Clock")
    ends = [
        each.end
        for each in running.stack["gather"].events
        if getattr(each, "reason", "") == "capture had ended"
    ]
    assert len(ends) == 1
    assert ends[0] < float("inf")
