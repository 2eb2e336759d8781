"""No stage changes an event after it was emitted, whether its own or another's."""

import pytest

from cachetap.events import Chain, Clue, Verdict
from cachetap.events.isolation import copied
from cachetap.stacks import Stack, load
from tests.cli.running import SAMPLE

STAGES = ("match", "logs", "baseline", "reasons", "staleness", "faults")


def emitted(sample):
    """For each stage, its events as they are at the end of the run, and as they were when emitted."""
    file = load("report")
    file.set("files", "paths", [str(SAMPLE.with_name(sample))])
    file.set("report", "enabled", False)
    stack = Stack(file)
    events = {name: [] for name in STAGES}
    for name, pairs in events.items():
        stack.subscribe(name, lambda batch, pairs=pairs: pairs.extend((each, copied(each)) for each in batch))
    stack.run()
    return events


@pytest.mark.parametrize(
    ("sample", "types"),
    [
        ("squid-siblings.pcap.gz", {Chain, Clue, Verdict}),
        ("nginx.pcap.gz", {Chain, Clue, Verdict}),
        ("nginx.nginx.log", {Chain, Clue}),
    ],
)
def test_events_stay_as_they_were_emitted(sample, types):
    pairs = [pair for pairs in emitted(sample).values() for pair in pairs]
    assert {type(event) for event, _ in pairs} >= types
    assert [event for event, snapshot in pairs if event != snapshot] == []


def test_a_chain_is_copied_only_to_add_something():
    events = emitted("nginx.pcap.gz")
    before, after = (
        [each for each, _ in events[name] if type(each) is Chain] for name in ("baseline", "reasons")
    )
    assert {(old.outcome, new is old) for old, new in zip(before, after, strict=True)} == {
        ("hit", True),
        ("miss", False),
    }
