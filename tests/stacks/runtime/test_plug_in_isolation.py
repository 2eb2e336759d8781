"""Whatever a plug-in does to an event, compiled code must not read it unchecked."""

import json
import subprocess
from array import array
from fractions import Fraction
from unittest.mock import Mock

import pytest
from msgspec.structs import replace

from cachetap import events
from cachetap.components import Component, Options
from cachetap.events import Chain, Hop, InputError, RequestHeaders, Transaction
from cachetap.events.plugins.isolation import READ_DIRECTLY
from cachetap.stacks import Stack, load
from tests.cli.running import COMMAND, ROOT, SAMPLE, output_of
from tests.events.test_declarations import DECLARED


def assign(path, value):
    def change(event):
        *parents, name = path.split(".")
        for parent in parents:
            event = getattr(event, parent)
        setattr(event, name, value)

    return change


def set_cell(index, value):
    def change(block):
        cells = array("q", block.table)
        cells[index] = value
        block.table = cells.tobytes()

    return change


CHANGES = {
    "nothing": lambda event: None,
    "negative offset": set_cell(1, -1),
    "huge offset": set_cell(1, 2**63 - 1),
    "long frame": set_cell(2, 2**31),
    "long segment": set_cell(8, 2**31),
    "half a row": assign("table", bytes(24)),
    "no data": assign("data", None),
    "dict": assign("request", {"host": "a"}),
    "other record": assign("response", RequestHeaders()),
    "mock": assign("request", Mock(spec=RequestHeaders)),
    "text": assign("status", "200"),
    "deleted": lambda event: delattr(event, "url"),
    "deleted inside": lambda event: delattr(event.request, "via"),
    "deep": assign("client.response", "text"),
    "none": assign("cache", None),
    "in a tuple": lambda event: setattr(event, "peers", (event.client, {})),
    "deep in a tuple": lambda event: setattr(
        event, "extra", (Hop(replace(event.client, request=1), "server"),)
    ),
    "equivalent": lambda event: (
        assign("peers", list(event.peers))(event),
        assign("client.lost_bytes", Fraction(0))(event),
    ),
}


class Changer(Component):
    """Changes each event before or after it passes it on."""

    class Options(Options):
        event: str
        change: str
        when: str = "before"

    def __init__(self, options):
        super().__init__(options)
        self.takes = self.gives = (getattr(events, options.event),)

    def process(self, batch):
        if self.options.when == "after":
            self.emit(batch)
        for event in batch:
            CHANGES[self.options.change](event)
        if self.options.when == "before":
            self.emit(batch)


class Mixer(Component):
    takes = gives = (Transaction,)

    def process(self, batch):
        self.emit([*batch, {}])


def report_with(table, after, before):
    file = load("report")
    file.set("files", "paths", [str(SAMPLE)])
    file.set("report", "json", True)
    file.table["components"]["mine"] = {"type": f"{__name__}:Changer", "inputs": [after], **table}
    file.set(before, "inputs", ["mine", *(["http.Underway"] if after == "http" else [])])
    return Stack(file)


PLACES = {
    "Frames": ("files", "decode"),
    "Segments": ("decode", "http"),
    "Transaction": ("http", "own_probes"),
    "Chain": ("match", "baseline"),
}


def changing(event, change, when="before"):
    return report_with({"event": event, "change": change, "when": when}, *PLACES[event])


def test_every_record_that_compiled_code_reads_directly_is_isolated():
    assert {each.__name__ for each in READ_DIRECTLY} == DECLARED.keys()


@pytest.mark.parametrize(
    ("event", "change", "error"),
    [
        ("Transaction", "dict", "Transaction.request should be RequestHeaders or None, not dict"),
        (
            "Transaction",
            "other record",
            "Transaction.response should be ResponseHeaders or None, not RequestHeaders",
        ),
        ("Transaction", "mock", "Transaction.request should be RequestHeaders or None, not Mock"),
        ("Transaction", "text", "Transaction.status should be int or None, not str"),
        ("Transaction", "deleted", "Transaction.url has been deleted"),
        ("Transaction", "deleted inside", "Transaction.request.via has been deleted"),
        ("Frames", "negative offset", "Frames.table has a value outside 0 to 2**32 - 1 in column 1"),
        ("Frames", "huge offset", "Frames.table has a value outside 0 to 2**32 - 1 in column 1"),
        ("Frames", "long frame", "Frames.table has a packet that ends outside `data`"),
        ("Frames", "half a row", "Frames.table should hold whole rows of 5 64-bit integers"),
        ("Frames", "no data", "Frames.data should be bytes, not NoneType"),
        ("Segments", "long segment", "Segments.table has a packet that ends outside `data`"),
        ("Chain", "deep", "Chain.client.response should be ResponseHeaders or None, not str"),
        ("Chain", "none", "Chain.cache should be Node, not NoneType"),
        ("Chain", "in a tuple", "Chain.peers[1] should be Transaction, not dict"),
        (
            "Chain",
            "deep in a tuple",
            "Chain.extra[0].transaction.request should be RequestHeaders or None, not int",
        ),
    ],
)
def test_an_invalid_field_gives_an_error_that_names_the_component_and_the_field(event, change, error):
    with pytest.raises(InputError) as caught:
        changing(event, change).run()
    assert str(caught.value) == f"the component mine emitted an invalid event: {error}"


def test_a_batch_holds_one_type():
    with pytest.raises(InputError, match="the component mine emitted a dict in a batch of Transaction"):
        report_with({"type": f"{__name__}:Mixer"}, "http", "own_probes").run()


@pytest.mark.parametrize(
    ("event", "change", "when"),
    [
        ("Frames", "nothing", "before"),
        ("Segments", "nothing", "before"),
        ("Frames", "huge offset", "after"),
        ("Transaction", "dict", "after"),
        ("Chain", "deep", "after"),
        ("Chain", "equivalent", "before"),
    ],
)
def test_a_later_change_or_an_equivalent_type_leaves_the_report_as_it_was(event, change, when, capfd):
    changing(event, change, when).run()
    assert json.loads(capfd.readouterr().out) == json.loads(output_of("report", "--json", SAMPLE))


def test_a_subscriber_cannot_change_what_other_components_get():
    file = load("trace")
    file.set("files", "paths", [str(SAMPLE)])
    del file.table["components"]["write"]
    stack, chains = Stack(file), []
    stack.subscribe(
        "http", lambda batch: [CHANGES["dict"](each) for each in batch if type(each) is Transaction]
    )
    stack.subscribe("baseline", chains.extend)
    stack.run()
    assert len(chains) == 318
    assert {(type(chain), type(chain.client.request)) for chain in chains} == {(Chain, RequestHeaders)}


def test_built_in_components_get_no_copies_and_no_checks():
    stages = Stack(load("report")).graph.stages.values()
    assert [each.planned.name for each in stages if each.needs_copies or each.output != each.send] == []


def test_the_command_prints_one_line_and_fails(tmp_path):
    config = tmp_path / "mine.toml"
    config.write_text(
        f'mine = {{ type = "{__name__}:Changer", inputs = "http", event = "Transaction", change = "dict" }}\n'
        'own_probes.inputs = ["mine"]\n'
    )
    command = [*COMMAND, "report", "--config", config, SAMPLE]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == (
        "cachetap: the component mine emitted an invalid event: "
        "Transaction.request should be RequestHeaders or None, not dict\n"
    )
