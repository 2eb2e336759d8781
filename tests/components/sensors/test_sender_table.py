"""Senders and receivers that come and go."""

import math
import time
from contextlib import ExitStack, contextmanager
from itertools import count

import msgspec
import pytest

from cachetap.components.sensors import sender_table, stream_merge
from cachetap.components.transport import protocol, reliable_receiver, reliable_sender
from cachetap.events import Health, Layout, Link, Transaction, encode_batch
from tests.lab.waiting import wait_until
from tests.stacks.toys import Clock, counters, stack_of

from .test_links import FakeSender, receiver, running, sender, short_timeouts, times  # noqa: F401

_sessions = count()


@pytest.fixture(autouse=True)
def short_sender_timeouts(monkeypatch):
    monkeypatch.setattr(stream_merge, "LIVE_SAMPLE_SECONDS", 0)
    monkeypatch.setattr(sender_table, "SILENT_SECONDS", 0.5)


class ScriptedSender(FakeSender):
    def __init__(self, exits, name, is_live=True, first=1, clock_ahead=0.0):
        super().__init__(exits, "ipc://link", name)
        self.identity = (str(next(_sessions)), name, "m", is_live, first)
        self.sent, self.clock_ahead = first - 1, clock_ahead

    def send(self, watermark, *events, health=None, is_last=False):
        self.sent += 1
        data = protocol.DataMessage(
            [msgspec.Raw(encode_batch([each])) for each in events], watermark, health, is_last
        )
        envelope = protocol.encode(protocol.Envelope(*self.identity, self.sent, 1.0, self.clock_ahead, data))
        wait_until(lambda: self.exchange(envelope).consumed >= self.sent, "the message to be consumed")


@contextmanager
def collector(options=""):
    events = '["Transaction", "Gap", "Layout"]'
    text = f'[components]\nreceive = {{ bind = "ipc://link", events = {events} {options} }}'
    with running(text) as stack, ExitStack() as exits:
        emitted = []
        stack.subscribe("receive", emitted.extend)
        stack.emitted = lambda kind: [each for each in list(emitted) if type(each).__name__ == kind]
        yield stack, exits


def request(ts, client="10.0.0.2"):
    return Transaction(ts, ts + 0.1, client, 1000, "10.0.0.3", 80, path=f"/{ts}")


def names(stack):
    return [each.name for each in stack["receive"].senders]


def test_a_restarted_matcher_keeps_its_name_and_its_sums_add_up():
    with collector() as (stack, exits):
        for run in range(3):
            matcher = ScriptedSender(exits, "m")
            layout = Layout((), (Link("clients", "cache", 10),))
            matcher.send(100 + run, layout, health=Health("stack", {"packets": 5}))
            wait_until(lambda: names(stack) == ["m"], "it to take the name")
            matcher.send(100.5 + run, is_last=True)
    assert len({each.part for each in stack.emitted("Layout")}) == 1
    assert stack.emitted("Layout")[-1].links == (Link("clients", "cache", 30),)
    assert counters(stack)["receive"]["packets"] == 15


def test_a_concurrent_sender_of_the_same_name_is_not_a_restart():
    with collector() as (stack, exits):
        first, second = ScriptedSender(exits, "m"), ScriptedSender(exits, "m")
        first.send(100)
        second.send(100)
        first.send(101, is_last=True)
        wait_until(lambda: "m has stopped." in stack["receive"].troubles.values(), "the health problem")
        assert names(stack) == ["m", "m #2"]


def test_senders_that_have_gone_make_room_for_new_ones():
    with collector(", max_senders = 3") as (stack, exits):
        for number in range(6):
            ScriptedSender(exits, f"file{number}", is_live=False).send(number, request(number), is_last=True)
            wait_until(lambda: len(stack["receive"].receiver.sessions) < 3, "room")
    assert len(stack.emitted("Transaction")) == 6
    assert counters(stack)["receive"]["evicted.sender"] == 4


def test_time_reaches_the_end_of_a_file_that_came_in_one_message():
    with collector() as (stack, exits):
        ScriptedSender(exits, "file", is_live=False).send(100, request(50), is_last=True)
        wait_until(lambda: stack["receive"].watermark == 100, "time to move")
        assert stack["receive"].troubles == {}


def test_a_new_collector_emits_a_gap_for_what_its_predecessor_may_have_consumed():
    with collector(", senders = 1") as (stack, exits):
        ScriptedSender(exits, "tap", first=70).send(100, request(100.25))
    assert (stack.emitted("Gap")[0].ts, stack.emitted("Gap")[0].end) == (-math.inf, 100.35)


def test_a_new_collector_does_not_count_what_its_predecessor_did(monkeypatch):
    monkeypatch.setattr(
        reliable_sender, "DATA_MESSAGE_BYTES", 20_000
    )  # or the backlog takes many seconds to cross
    with sender("ipc://link", 'type = "tests.components.sensors.test_sender_table:Counting"') as sending:
        with receiver("ipc://link", ", senders = 1") as first:
            wait_until(lambda: first["receive"].counters["pings"] > 100, "counters")
        with receiver("ipc://link", ", senders = 1") as second:
            wait_until(lambda: times(second), "events")
            sending["source"].step = lambda: False  # unlike a stop, this leaves time to deliver
            second.thread.join(20)
    assert sum(each["receive"].counters["pings"] for each in (first, second)) == sending["source"].sent
    assert times(first) + times(second) == list(range(sending["source"].sent))


def test_a_live_clock_is_corrected_and_a_quiet_sender_holds_nothing_up():
    with collector() as (stack, exits):
        quiet, fast = ScriptedSender(exits, "quiet"), ScriptedSender(exits, "fast", clock_ahead=3600)
        quiet.send(100)
        fast.send(3700, request(3700))
        quiet.send(101)
        fast.send(3701)
        wait_until(lambda: stack["receive"].watermark > 100.9, "time to move")
        assert [each.ts for each in stack.emitted("Transaction")] == [100]
        assert counters(stack)["receive"].get("late_events") is None


def test_a_sender_that_never_moves_does_not_stall_live_ones():
    with collector(", patience_seconds = 0.3") as (stack, exits):
        idle, busy = ScriptedSender(exits, "idle", is_live=False), ScriptedSender(exits, "busy")
        for each, watermark in ((idle, None), (busy, 100)):
            data = protocol.DataMessage([], watermark)
            each.envelope = protocol.encode(protocol.Envelope(*each.identity, 1, 1.0, 0.0, data))
        wait_until(
            lambda: (
                idle.exchange(idle.envelope)
                and busy.exchange(busy.envelope)
                and stack["receive"].watermark > 99
            ),
            "time",
        )
        assert any(gap.ts == -math.inf for gap in stack.emitted("Gap"))


@pytest.mark.parametrize(
    ("broken", "text"),
    [
        ((reliable_receiver.ReliableReceiver, "_sweep"), 'receive.bind = "ipc://link"'),
        (
            (reliable_sender.ReliableSender, "_send_data"),
            'source.type = "toy:Clock"\nsend.to = "ipc://link"',
        ),
    ],
)
def test_a_thread_that_fails_ends_its_stack(broken, text, monkeypatch):
    monkeypatch.setattr(*broken, lambda self: 1 / 0)
    stack, deadline = stack_of(f"[components]\n{text}"), time.monotonic() + 20
    with pytest.raises(RuntimeError, match="the thread"):
        stack.run(lambda: time.monotonic() > deadline and stack.stop())


class Counting(Clock):
    def step(self):
        self.counters["pings"] += 10
        return super().step()
