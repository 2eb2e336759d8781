"""What must hold for every built-in stack, run on a real capture and on a real log."""

import random
from collections import defaultdict
from functools import cache

import pytest

from cachetap.components import Component, Options, Source
from cachetap.events import Event, decode_batch, encode_batch
from cachetap.stacks import Stack, built_in_names, load
from tests.cli.running import SAMPLE

LOG = SAMPLE.with_name("squid-siblings.squid-a.log")
SENDER_OF = {"collect": "sensor", "matcher": "sensor", "unify": "matcher"}
CASES = [(name, SAMPLE) for name in built_in_names() if name != "stored"]  # it reads no traffic
CASES += [
    (name, LOG) for name in built_in_names() if load(name).components.keys() & {"logs", "follow"} == {"logs"}
]
each_case = pytest.mark.parametrize(("name", "path"), CASES, ids=lambda each: getattr(each, "suffix", each))


class Sent(Component):
    """In place of `send`."""

    takes = (Event,)

    def start(self):
        self.steps = []

    def process(self, batch):
        self.steps.append(encode_batch(batch))

    def advance(self, now):
        self.steps.append(now)
        return now


class Received(Source):
    """In place of `receive`: it replays what another built-in stack sends."""

    class Options(Options):
        stack: str

    def __init__(self, options):
        super().__init__(options)
        file = load(options.stack)
        file.set("receive", "bind", "ipc://unused")
        self.gives = Stack(only(file, "receive"))["receive"].gives
        self.steps = iter(sent_by(SENDER_OF[options.stack]))

    def step(self):
        step = next(self.steps, None)
        if isinstance(step, float):
            self.watermark = step if step < float("inf") else self.watermark
        elif step is not None and type((batch := decode_batch(step))[0]) in self.gives:
            self.emit(batch)
        return step is not None


def only(file, name):
    file.table["components"] = {name: file.components[name]}
    return file


@cache
def sent_by(name):
    stack = Stack(runnable(name, SAMPLE))
    stack.run()
    return stack["send"].steps


def runnable(name, path):
    """The stack with its input from `path`, no sockets, and every input named."""
    file = load(name)
    tables = file.table["components"]
    for previous, (component, table) in zip(tables, list(tables.items())[1:], strict=False):
        if table.get("type", component) not in ("replay", "follow"):
            table.setdefault("inputs", [previous])
    changes = {
        "interfaces": {"enabled": False},
        "files": {"enabled": True, "paths": [str(path)]},
        "web": {"enabled": False},
        "period": {"seconds": 1},
        "explain": {"url": "http://news.example/"},
        "send": {"type": f"{__name__}:Sent"},
    }
    for component in changes.keys() & tables.keys():
        tables[component] |= changes[component]
    if "receive" in tables:
        tables["receive"] = {"type": f"{__name__}:Received", "stack": name}
    return file


def emitted(file):
    """Runs it. For each component, the batches that it emitted, each with its encoding at that moment."""
    stack, batches = Stack(file), defaultdict(list)
    for name, stage in stack.graph.stages.items():  # `subscribe` would give copies
        stage.listeners.append(
            lambda batch, name=name: batches[name].append((list(batch), encode_batch(batch)))
        )
    stack.run()
    assert len(batches) >= 2
    return batches


@each_case
def test_no_event_changes_once_it_is_emitted(name, path):
    batches = emitted(runnable(name, path))
    changed = {name for name, each in batches.items() for batch, then in each if encode_batch(batch) != then}
    assert changed == set()


@each_case
def test_the_order_of_the_tables_does_not_change_the_output(name, path, capfd):
    def output(reorder):
        file = runnable(name, path)
        file.table["components"] = dict(reorder(list(file.components.items())))
        events = {name: [then for _, then in each] for name, each in emitted(file).items()}
        events.pop("archive", None)  # each run's database has a name of its own
        return events, capfd.readouterr().out

    expected = output(list)
    assert output(reversed) == expected
    for seed in range(2):
        assert output(lambda tables, seed=seed: random.Random(seed).sample(tables, len(tables))) == expected


def test_a_monitors_series_can_read_what_the_reasons_stage_adds():
    file = runnable("monitor", SAMPLE)
    file.set("period", "series", [{"name": "avoidable", "field": "avoidable", "function": "sum"}])
    stack, chains, samples = Stack(file), [], []
    stack.subscribe("reasons", chains.extend)
    stack.subscribe("period", samples.extend)
    stack.run()
    total = sum(each.value or 0 for each in samples if (each.metric, each.by) == ("avoidable", "all"))
    assert total == sum(getattr(each, "avoidable", False) for each in chains) > 0
