"""`send` and `receive`, over real sockets."""

import math
import socket
import threading
import time
from contextlib import ExitStack, contextmanager, suppress

import msgspec
import pytest
import zmq

from cachetap.components.sensors import receive, sender_table
from cachetap.components.transport import curve_keys, protocol, reliable_receiver, reliable_sender
from cachetap.events import Gap, InputError, encode_batch
from tests.lab.waiting import wait_until
from tests.stacks.toys import Ping, counters, stack_of

STEPS = [" ".join(f"{number + part / 10}a" for part in range(3)) for number in range(1, 200)]
TIMES = [float(word[:-1]) for step in STEPS for word in step.split()]


@pytest.fixture(autouse=True)
def short_timeouts(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("l"))
    monkeypatch.setattr(reliable_sender, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(reliable_sender, "DATA_MESSAGE_BYTES", 200)
    monkeypatch.setattr(reliable_sender, "TIMEOUT_SECONDS", 0.5)
    monkeypatch.setattr(sender_table, "STARTUP_SECONDS", 0.1)


@contextmanager
def running(text):
    stack = stack_of(text)
    stack.failure = None

    def run():
        try:
            stack.run()
        except InputError as error:
            stack.failure = str(error)

    stack.thread = threading.Thread(target=run)
    stack.thread.start()
    try:
        yield stack
    finally:
        stack.stop()
        stack.thread.join(20)
        assert not stack.thread.is_alive()


def sender(to, source=f'type = "toy:Pings", steps = {STEPS}', options=""):
    return running(f'[components]\nsource = {{ {source} }}\nsend = {{ to = "{to}" {options} }}')


@contextmanager
def receiver(bind, options=""):
    with running(f"""
        [components]
        receive = {{ bind = "{bind}", events = ["Ping", "Gap"] {options} }}
        gather.type = "toy:Gather"
    """) as stack:
        wait_until(lambda: stack["receive"].receiver and hasattr(stack["gather"], "events"), "the receiver")
        stack.endpoint = str(stack["receive"].receiver.listener.endpoint)
        yield stack


def ended(stack):
    stack.thread.join(30)
    assert not stack.thread.is_alive()
    return stack


def times(stack):
    return [event.ts for event in list(stack["gather"].events) if isinstance(event, Ping)]


def troubles(stack):
    return " ".join(list(stack["receive"].troubles.values()))


def gaps(stack):
    return [event for event in list(stack["gather"].events) if isinstance(event, Gap)]


@pytest.mark.parametrize("endpoint", ["inproc://link", "ipc://link", "tcp://127.0.0.1:0"])
def test_any_event_crosses_any_transport(endpoint):
    with receiver(endpoint, ", senders = 1") as receiving, sender(receiving.endpoint) as sending:
        assert times(ended(receiving)) == TIMES
        assert ended(sending).failure is None
    assert gaps(receiving) == []


def test_a_sender_of_files_waits_for_a_receiver_that_starts_later():
    with sender("ipc://link", options=", buffer_bytes = 1024") as sending:
        wait_until(lambda: sending["send"].troubles, "the sender to miss its receiver")
        assert counters(sending)["source"]["events_out"] < len(TIMES) / 2
        with receiver("ipc://link", ", senders = 1") as receiving:
            assert times(ended(receiving)) == TIMES


def test_a_live_sender_drops_what_overflows_and_sends_a_gap():
    with sender("ipc://link", 'type = "toy:Clock"', ", buffer_bytes = 5000") as sending:
        wait_until(lambda: sending["send"].counters["dropped.buffer_full"], "the buffer to fill")
        with receiver("ipc://link", ", senders = 1") as receiving:
            wait_until(
                lambda: gaps(receiving) and times(receiving)[-1] > gaps(receiving)[0].end,
                "events to flow again",
            )
            sending["source"].step = lambda: False  # unlike a stop, this leaves time to deliver
            ended(receiving)
    missing = set(range(sending["source"].sent)) - set(times(receiving))
    assert len(missing) == sending["send"].counters["dropped.buffer_full"]
    assert len(set(times(receiving))) == len(times(receiving))
    assert all(any(gap.ts <= each <= gap.end for gap in gaps(receiving)) for each in missing)


@contextmanager
def breaking_relay(port, after_bytes):
    """Relays TCP, and disconnects each time that `after_bytes` have gone upstream."""

    def pump(source, target, budget):
        with source, target, suppress(OSError):
            while budget > 0 and (data := source.recv(min(budget, 4096))):
                target.sendall(data)
                budget -= len(data)
            for each in (source, target):
                each.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                near, far = listening.accept()[0], socket.create_connection(("127.0.0.1", port))
                for ends in ((near, far, after_bytes), (far.dup(), near.dup(), 2**40)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listening:
        threading.Thread(target=accept, daemon=True).start()
        yield f"tcp://127.0.0.1:{listening.getsockname()[1]}"
        listening.shutdown(socket.SHUT_RDWR)


def test_connections_that_keep_breaking_lose_and_duplicate_nothing():
    with (
        receiver("tcp://127.0.0.1:0", ", senders = 1") as receiving,
        breaking_relay(int(receiving.endpoint.rpartition(":")[2]), 9000) as relay,
        sender(relay) as sending,
    ):
        assert times(ended(receiving)) == TIMES
        assert sending["send"].destinations[0].sender.resent > 0


class FakeSender:
    """Sends the protocol's messages one at a time, under the test's control."""

    def __init__(self, exits, endpoint, name="fake"):
        self.socket = exits.enter_context(exits.enter_context(zmq.Context()).socket(zmq.DEALER))
        self.socket.linger, self.socket.rcvtimeo = 0, 20_000
        self.socket.connect(endpoint)
        self.name, self.session, self.sent = name, str(id(self)), 0

    def exchange(self, message):
        self.socket.send(message)
        while not (ack := protocol.decode(self.socket.recv(), protocol.Ack)).refusal and not ack.time:
            pass
        return ack

    def send_envelope(self, **fields):
        return self.exchange(
            protocol.encode(
                protocol.Envelope(self.session, self.name, "m", True, 1, self.sent, 1.0, **fields)
            )
        )

    def send_data(self, watermark, *batches, number=None, is_last=False):
        self.sent = number or self.sent + 1
        return self.send_envelope(
            data=protocol.DataMessage(list(map(msgspec.Raw, batches)), watermark, is_last=is_last)
        )


def pings(*times):
    return encode_batch([Ping(each) for each in times])


def test_a_receiver_that_has_all_data_lingers_for_a_sender_that_missed_its_last_ack(monkeypatch):
    monkeypatch.setattr(receive, "GRACE_SECONDS", 600)
    monkeypatch.setattr(reliable_receiver, "DISCONNECTED_SECONDS", 600)
    with receiver("ipc://link", ", senders = 1") as receiving, ExitStack() as exits:
        first, again = (FakeSender(exits, receiving.endpoint) for _ in range(2))
        first.send_data(1, pings(0.5), is_last=True)
        wait_until(lambda: times(receiving), "the last data message")
        receiving.thread.join(0.5)
        again.session, again.sent = first.session, first.sent
        assert again.send_envelope().received == 1
        again.socket.send(
            protocol.encode(protocol.Envelope(first.session, "a", "m", True, 2, 1, 1.0, is_close=True))
        )
        ended(receiving)


def test_a_stopped_receiver_accepts_no_more_but_lingers_until_its_ack_is_confirmed(monkeypatch):
    monkeypatch.setattr(receive, "STOPPING_GRACE_SECONDS", 600)
    monkeypatch.setattr(reliable_receiver, "DISCONNECTED_SECONDS", 600)
    with receiver("ipc://link", ", senders = 1") as receiving, ExitStack() as exits:
        fake = FakeSender(exits, receiving.endpoint)
        fake.send_data(1, pings(0.5))
        wait_until(lambda: times(receiving), "the data message")
        receiving.stop()
        wait_until(lambda: receiving["receive"].receiver.is_draining, "it to begin closing")
        ack = fake.send_data(2, pings(1.5), is_last=True)
        assert (ack.received, ack.consumed) == (1, 1)
        fake.socket.send(protocol.encode(protocol.Envelope(fake.session, "a", "m", True, 2, 1, 1.0)))
        ended(receiving)


def test_a_receiver_ends_though_no_close_message_comes(monkeypatch):
    monkeypatch.setattr(receive, "GRACE_SECONDS", 0.1)
    with receiver("ipc://link", ", senders = 1") as receiving, ExitStack() as exits:
        FakeSender(exits, receiving.endpoint).send_data(1, pings(0.5), is_last=True)
        assert times(ended(receiving)) == [0.5]


def test_a_sender_sends_a_close_message():
    with receiver("inproc://link") as receiving, sender(receiving.endpoint) as sending:
        ended(sending)
        (session,) = receiving["receive"].receiver.sessions.values()
        wait_until(lambda: session.has_closed, "the close message")


def test_bad_messages_are_refused_and_counted_and_the_rest_goes_on():
    with receiver("ipc://link", ", senders = 1") as receiving, ExitStack() as exits:
        fake = FakeSender(exits, receiving.endpoint)
        assert "malformed" in fake.exchange(b"\xc1junk").refusal
        assert "version 2" in fake.exchange(msgspec.msgpack.encode([2, {"new": 1}])).refusal
        assert "larger than" in fake.exchange(bytes(protocol.MAX_MESSAGE_BYTES + 1)).refusal
        fake.send_data(1, pings(0.5))
        fake.send_data(2, msgspec.msgpack.encode([2, "Ping", []]), pings(math.nan), pings(1.5))
        assert fake.send_data(2, pings(1.5), number=2).received == 2
        assert fake.send_data(9, pings(8), number=4).received == 2
        wait_until(lambda: len(times(receiving)) == 2, "the good batches")
    found = counters(receiving)["receive"]
    reasons = ("malformed_message", "message_of_other_version", "oversized_message", "malformed_batch")
    assert [found[f"dropped.{reason}"] for reason in reasons] == [1, 1, 1, 2]
    assert times(receiving) == [0.5, 1.5]
    assert (gaps(receiving)[0].ts, gaps(receiving)[0].end) == (1, 2)


def test_a_silent_sender_times_out_and_is_covered_by_gaps(monkeypatch):
    monkeypatch.setattr("cachetap.components.sensors.stream_merge.LIVE_SAMPLE_SECONDS", 0)
    monkeypatch.setattr(sender_table, "SILENT_SECONDS", 0.5)
    with receiver("ipc://link", ", senders = 2, patience_seconds = 1") as receiving, ExitStack() as exits:
        steady, silent = (FakeSender(exits, receiving.endpoint, name) for name in ("steady", "silent"))
        silent.send_data(100)
        deadline = time.monotonic() + 20
        while receiving["receive"].watermark < 101 and time.monotonic() < deadline:
            steady.send_data(101 + steady.sent / 100, number=steady.send_data(101).received + 1)
            time.sleep(0.05)
        assert "silent has been silent" in troubles(receiving)
        wait_until(lambda: any(gap.ts == 100 and gap.end > 101 for gap in gaps(receiving)), "a gap")
        steady.send_data(110, number=steady.send_data(110).received + 1)
        silent.send_data(120, pings(100.5))
        wait_until(
            lambda: silent.send_data(120, number=1) and "silent" not in troubles(receiving), "its return"
        )
        assert times(receiving) == [100.5]
        assert any(gap.ts == 100.5 and gap.reason == "a sensor was late" for gap in gaps(receiving))


def test_an_unknown_key_gets_nothing_in_or_out_and_both_sides_report_it():
    for name in ("collector", "known", "stranger"):
        curve_keys.generate(name)
    with receiver(
        "tcp://127.0.0.1:0", ', senders = 1, key_file = "collector.key", allow = "known.pub"'
    ) as receiving:
        with sender(
            receiving.endpoint, options=', key_file = "stranger.key", peer_key_file = "collector.pub"'
        ) as sending:
            assert "refused our key" in ended(sending).failure
            assert not sending["send"].destinations[0].sender.is_answered
        with sender(receiving.endpoint) as sending:
            assert "handshake" in ended(sending).failure
        wait_until(lambda: len(receiving["receive"].notices) == 2, "the receiver's notices")
        assert curve_keys.read_public_key("stranger.pub").hex() in " ".join(receiving["receive"].notices)
        assert times(receiving) == []
        with sender(receiving.endpoint, options=', key_file = "known.key", peer_key_file = "collector.pub"'):
            assert times(ended(receiving)) == TIMES
