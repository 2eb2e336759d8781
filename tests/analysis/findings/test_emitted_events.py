"""No stage changes an event after it was emitted, whether its own or another's."""

from collections import defaultdict

import pytest

from cachetap.components import Component
from cachetap.events import Chain, Clue, Verdict
from cachetap.events.plugins.isolation import copied
from tests.cli.running import SAMPLE, output_of


@pytest.fixture
def emitted(monkeypatch):
    """For each class of stage, its events themselves, each with a copy made as it was emitted."""
    pairs, emit = defaultdict(list), Component.emit

    def record(self, batch):  # a subscriber would get only copies
        watched = [event for event in batch if isinstance(event, Chain | Clue | Verdict)]
        pairs[type(self).__name__] += [(event, copied(event)) for event in watched]
        emit(self, batch)

    monkeypatch.setattr(Component, "emit", record)
    return pairs


@pytest.mark.parametrize(
    ("sample", "types"),
    [
        ("squid-siblings.pcap.gz", {Chain, Clue, Verdict}),
        ("nginx.pcap.gz", {Chain, Clue, Verdict}),
        ("nginx.nginx.log", {Chain, Clue}),
    ],
)
def test_events_stay_as_they_were_emitted(emitted, sample, types):
    output_of("report", SAMPLE.with_name(sample))
    pairs = [pair for pairs in emitted.values() for pair in pairs]
    assert {type(event) for event, _ in pairs} == types
    assert [event for event, snapshot in pairs if event != snapshot] == []


def test_a_chain_is_copied_only_to_add_something(emitted):
    output_of("report", SAMPLE.with_name("nginx.pcap.gz"))
    before = [chain for chain, _ in emitted["BaselineStage"]]
    after = [event for event, _ in emitted["MissReasonsStage"] if isinstance(event, Chain)]
    is_same = {(old.outcome, new is old) for old, new in zip(before, after, strict=True)}
    assert is_same == {("hit", True), ("miss", False)}
