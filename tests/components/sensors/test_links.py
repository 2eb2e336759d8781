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
def quick(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("l"))
    monkeypatch.setattr(reliable_sender, "CALL_SECONDS", 0.05)
    monkeypatch.setattr(reliable_sender, "PARCEL_BYTES", 200)
    monkeypatch.setattr(reliable_sender, "SILENCE_SECONDS", 0.5)
    monkeypatch.setattr(sender_table, "GATHERING_SECONDS", 0.1)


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
        wait_until(lambda: stack["receive"].inbox and hasattr(stack["gather"], "events"), "the receiver")
        stack.endpoint = str(stack["receive"].inbox.listener.endpoint)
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
    with receiver(endpoint, ", senders = 1") as there, sender(there.endpoint) as here:
        assert times(ended(there)) == TIMES
        assert ended(here).failure is None
    assert gaps(there) == []


def test_a_sender_of_files_waits_for_a_receiver_that_starts_later():
    with sender("ipc://link", options=", buffer_bytes = 1024") as here:
        wait_until(lambda: here["send"].troubles, "the sender to miss its receiver")
        assert counters(here)["source"]["events_out"] < len(TIMES) / 2
        with receiver("ipc://link", ", senders = 1") as there:
            assert times(ended(there)) == TIMES


def test_a_live_sender_drops_what_overflows_and_says_when():
    with sender("ipc://link", 'type = "toy:Clock"', ", buffer_bytes = 5000") as here:
        wait_until(lambda: here["send"].counters["dropped.buffer_full"], "the buffer to fill")
        with receiver("ipc://link", ", senders = 1") as there:
            wait_until(lambda: gaps(there) and times(there)[-1] > gaps(there)[0].end, "events to flow again")
            here["source"].step = lambda: False  # unlike a stop, this leaves time to deliver
            ended(there)
    missing = set(range(here["source"].sent)) - set(times(there))
    assert len(missing) == here["send"].counters["dropped.buffer_full"]
    assert len(set(times(there))) == len(times(there))
    assert all(any(gap.ts <= each <= gap.end for gap in gaps(there)) for each in missing)


@contextmanager
def breaking_relay(port, after_bytes):
    """Passes TCP on, and hangs up each time that so many bytes have gone upstream."""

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


def test_connections_that_keep_breaking_lose_and_double_nothing():
    with (
        receiver("tcp://127.0.0.1:0", ", senders = 1") as there,
        breaking_relay(int(there.endpoint.rpartition(":")[2]), 9000) as relay,
        sender(relay) as here,
    ):
        assert times(ended(there)) == TIMES
        assert here["send"].routes[0].outbox.resent > 0


class Impostor:
    """Speaks the protocol by hand."""

    def __init__(self, exits, endpoint, name="impostor"):
        self.socket = exits.enter_context(exits.enter_context(zmq.Context()).socket(zmq.DEALER))
        self.socket.linger, self.socket.rcvtimeo = 0, 20_000
        self.socket.connect(endpoint)
        self.name, self.session, self.sent = name, str(id(self)), 0

    def say(self, message):
        self.socket.send(message)
        while (
            not (receipt := protocol.decode(self.socket.recv(), protocol.Receipt)).refusal
            and not receipt.time
        ):
            pass
        return receipt

    def call(self, **fields):
        return self.say(
            protocol.encode(protocol.Call(self.session, self.name, "m", True, 1, self.sent, 1.0, **fields))
        )

    def give(self, watermark, *batches, number=None, is_last=False):
        self.sent = number or self.sent + 1
        return self.call(parcel=protocol.Parcel(list(map(msgspec.Raw, batches)), watermark, is_last=is_last))


def pings(*times):
    return encode_batch([Ping(each) for each in times])


def test_a_receiver_that_has_all_stays_for_a_sender_that_missed_its_last_receipt(monkeypatch):
    monkeypatch.setattr(receive, "PARTING_SECONDS", 600)
    monkeypatch.setattr(reliable_receiver, "GONE_SECONDS", 600)
    with receiver("ipc://link", ", senders = 1") as there, ExitStack() as exits:
        first, again = (Impostor(exits, there.endpoint) for _ in range(2))
        first.give(1, pings(0.5), is_last=True)
        wait_until(lambda: times(there), "the last parcel")
        there.thread.join(0.5)
        again.session, again.sent = first.session, first.sent
        assert again.call().received == 1
        again.socket.send(
            protocol.encode(protocol.Call(first.session, "a", "m", True, 2, 1, 1.0, is_farewell=True))
        )
        ended(there)


def test_a_stopped_receiver_takes_no_more_but_stays_until_its_receipt_is_heard(monkeypatch):
    monkeypatch.setattr(receive, "HURRIED_PARTING_SECONDS", 600)
    monkeypatch.setattr(reliable_receiver, "GONE_SECONDS", 600)
    with receiver("ipc://link", ", senders = 1") as there, ExitStack() as exits:
        impostor = Impostor(exits, there.endpoint)
        impostor.give(1, pings(0.5))
        wait_until(lambda: times(there), "the parcel")
        there.stop()
        wait_until(lambda: there["receive"].inbox.is_parting, "it to begin closing")
        receipt = impostor.give(2, pings(1.5), is_last=True)
        assert (receipt.received, receipt.taken) == (1, 1)
        impostor.socket.send(protocol.encode(protocol.Call(impostor.session, "a", "m", True, 2, 1, 1.0)))
        ended(there)


def test_a_receiver_ends_though_no_farewell_comes(monkeypatch):
    monkeypatch.setattr(receive, "PARTING_SECONDS", 0.1)
    with receiver("ipc://link", ", senders = 1") as there, ExitStack() as exits:
        Impostor(exits, there.endpoint).give(1, pings(0.5), is_last=True)
        assert times(ended(there)) == [0.5]


def test_a_sender_says_farewell():
    with receiver("inproc://link") as there, sender(there.endpoint) as here:
        ended(here)
        (session,) = there["receive"].inbox.sessions.values()
        wait_until(lambda: session.has_left, "the farewell")


def test_bad_messages_are_refused_and_counted_and_the_rest_goes_on():
    with receiver("ipc://link", ", senders = 1") as there, ExitStack() as exits:
        impostor = Impostor(exits, there.endpoint)
        assert "malformed" in impostor.say(b"\xc1junk").refusal
        assert "version 2" in impostor.say(msgspec.msgpack.encode([2, {"new": 1}])).refusal
        assert "larger than" in impostor.say(bytes(protocol.MAX_MESSAGE_BYTES + 1)).refusal
        impostor.give(1, pings(0.5))
        impostor.give(2, msgspec.msgpack.encode([2, "Ping", []]), pings(math.nan), pings(1.5))
        assert impostor.give(2, pings(1.5), number=2).received == 2
        assert impostor.give(9, pings(8), number=4).received == 2
        wait_until(lambda: len(times(there)) == 2, "the good batches")
    found = counters(there)["receive"]
    reasons = ("malformed_message", "message_of_other_version", "oversized_message", "malformed_batch")
    assert [found[f"dropped.{reason}"] for reason in reasons] == [1, 1, 1, 2]
    assert times(there) == [0.5, 1.5]
    assert (gaps(there)[0].ts, gaps(there)[0].end) == (1, 2)


def test_time_waits_for_a_silent_sender_only_so_long_and_then_casts_doubt(monkeypatch):
    monkeypatch.setattr("cachetap.components.sensors.stream_merge.LIVE_SAMPLE_SECONDS", 0)
    monkeypatch.setattr(sender_table, "SILENT_SECONDS", 0.5)
    with receiver("ipc://link", ", senders = 2, patience_seconds = 1") as there, ExitStack() as exits:
        steady, silent = (Impostor(exits, there.endpoint, name) for name in ("steady", "silent"))
        silent.give(100)
        deadline = time.monotonic() + 20
        while there["receive"].watermark < 101 and time.monotonic() < deadline:
            steady.give(101 + steady.sent / 100, number=steady.give(101).received + 1)
            time.sleep(0.05)
        assert "silent has been silent" in troubles(there)
        wait_until(lambda: any(gap.ts == 100 and gap.end > 101 for gap in gaps(there)), "doubt")
        steady.give(110, number=steady.give(110).received + 1)
        silent.give(120, pings(100.5))
        wait_until(lambda: silent.give(120, number=1) and "silent" not in troubles(there), "its return")
        assert times(there) == [100.5]
        assert any(gap.ts == 100.5 and gap.reason == "a sensor was late" for gap in gaps(there))


def test_an_unknown_key_gets_nothing_in_or_out_and_both_sides_say_so():
    for name in ("collector", "known", "stranger"):
        curve_keys.generate(name)
    with receiver(
        "tcp://127.0.0.1:0", ', senders = 1, key_file = "collector.key", allow = "known.pub"'
    ) as there:
        with sender(
            there.endpoint, options=', key_file = "stranger.key", peer_key_file = "collector.pub"'
        ) as here:
            assert "refused our key" in ended(here).failure
            assert not here["send"].routes[0].outbox.is_answered
        with sender(there.endpoint) as here:
            assert "handshake" in ended(here).failure
        wait_until(lambda: len(there["receive"].notices) == 2, "the receiver's notices")
        assert curve_keys.read_public_key("stranger.pub").hex() in " ".join(there["receive"].notices)
        assert times(there) == []
        with sender(there.endpoint, options=', key_file = "known.key", peer_key_file = "collector.pub"'):
            assert times(ended(there)) == TIMES
