"""One TLS connection, presented to the HTTP parsers as a cleartext stream.

Records are decrypted in batches. So what a segment brings is queued, in order, as steps that run once the
batch has been answered.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..dispatch.protocol_detection import ProtocolDetector
from ..dispatch.tls_sni import HOST_NAME, MAX_NAMES, server_name
from ..http.transaction_builder import Recorder
from ..tcp.stream_handler import Peers, Receiver
from .detection import Unread
from .record_decryptor import Cipher, RecordDecryptor
from .records import (
    ALERT,
    APPLICATION,
    CHANGE_CIPHER,
    HANDSHAKE,
    HEARTBEAT,
    MAX_BODY_BYTES,
    STAND_IN,
    Record,
    Splitter,
)
from .tshark import Opened

CLIENT, SERVER = 0, 1
HELLO_REQUEST, CLIENT_HELLO, SERVER_HELLO, END_OF_EARLY_DATA, FINISHED = 0, 1, 2, 5, 20
CONTROL_TYPES = (CHANGE_CIPHER, ALERT, HANDSHAKE, HEARTBEAT)
# What AEAD ciphers add to a plaintext. For others the least is assumed: a hole that is too short would
# swallow the next message, whereas one that is too long only looks like more loss.
FIXED_OVERHEADS = (16, 17, 24)
MAX_RECORD_SECONDS = 10.0  # how long time waits for a record that has begun


class Shared(NamedTuple):
    recorder: Recorder
    opener: RecordDecryptor
    ask: Callable[[Cipher, int, bytes, Callable[[Opened | None], None]], None]
    later: Callable[[Callable[[], None]], None]
    release: Callable[["Connection"], None]


class Direction:
    def __init__(self) -> None:
        self.splitter = Splitter()
        self.is_readable = True  # once not, it never is again
        self.keys_fit = True  # as far as its handshake shows
        self.has_finished = False  # its handshake
        self.is_closed = False
        self.missed = 0  # bytes that could not be read before any plaintext came


class Connection(Receiver):
    """Within it, side 0 is the client, whichever sent the first packet seen."""

    def __init__(self, shared: Shared, peers: Peers, client_side: int, cipher: Cipher) -> None:
        self.shared = shared
        self.counters = shared.recorder.counters
        self.peers = peers
        self.client_side = client_side
        self.cipher = cipher
        self.directions = Direction(), Direction()
        self.unread = Unread(shared.recorder.add_gap, peers, client_side)
        self.inner: Receiver | None = None
        self.counter_names = ["decrypted_bytes"]
        self.is_proven = False  # something was decrypted
        self.uncounted = 0  # wire bytes until then
        self.overhead = FIXED_OVERHEADS[0]
        self.has_early_data = False  # that the server has not accepted yet
        self.ready_time = self.last_time = peers.first_time

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        self._split(side ^ self.client_side, data[start:end], 0, time, False, False)

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        filled = min(length, MAX_BODY_BYTES + 1)
        self._split(side ^ self.client_side, bytes(filled), length - filled, time, True, snapped)

    def close(self, side: int, time: float, orderly: bool) -> None:
        side ^= self.client_side
        splitter = self.directions[side].splitter
        if splitter.pieces:  # its peer could not decrypt this either, so it is no part of the dialogue
            cut_time = splitter.pieces[-1].time
            self.shared.later(partial(self._count, splitter.abandon()))
            if side == CLIENT:
                self.shared.later(partial(self.unread.report, cut_time, cut_time))
        self.shared.later(partial(self._close, side, time, orderly))

    def open_since(self) -> float:
        """When the earliest record that is not yet whole began."""
        pieces = [each.splitter.pieces for each in self.directions]
        return min((each[0].time for each in pieces if each), default=float("inf"))

    def _split(self, side: int, data: bytes, more: int, time: float, is_hole: bool, snapped: bool) -> None:
        splitter = self.directions[side].splitter
        for record in splitter.take(data, time, is_hole, snapped):
            sent = record.data if record.has_tail or record.data[0] != APPLICATION else STAND_IN
            self.shared.ask(self.cipher, side, sent, partial(self._take, side, record, sent))
        if splitter.is_lost and (size := splitter.abandon() + more):
            start = min(self.last_time, time) if is_hole and not snapped else time
            self.shared.later(partial(self._give_up, side, size, start, time, "dropped.tls_after_loss"))
        self.last_time = time

    def _take(self, side: int, record: Record, sent: bytes, opened: Opened | None) -> None:
        direction, start, time = self.directions[side], record.pieces[0].time, record.pieces[-1].time
        if opened is None or not direction.is_readable:
            self._give_up(side, len(record.data), start, time, "dropped.tls_state_lost")
            return
        is_control = sent is not STAND_IN and opened.content_type in CONTROL_TYPES
        if direction.has_finished and not is_control:
            self.cipher.counted[side] += 1
        else:
            self.shared.opener.remember(self.cipher, side, sent)
        if is_control:
            self._follow_handshake(side, record, opened)
        elif sent is STAND_IN:
            if direction.has_finished:
                self._miss(side, max(1, record.body_size - self.overhead), start, time)
        elif opened.content_type == APPLICATION and opened.plaintext and direction.keys_fit:
            self._deliver(side, record, opened.plaintext)
        elif record.body_size > self.overhead + 1 or not direction.keys_fit:  # else it is only empty
            self._give_up(side, len(record.data), start, time, "dropped.tls_undecryptable")
            return
        self._count(len(record.data))

    def _follow_handshake(self, side: int, record: Record, opened: Opened) -> None:
        direction, types = self.directions[side], opened.handshake_types
        if CLIENT_HELLO in types and len(self.counter_names) == 1:
            self._name(b"".join(each for _, _, each in self.cipher.history or ()) or record.data)
        if record.data[0] == HANDSHAKE:
            # No MAC is checked. In TLS 1.2 the last of these is Finished, or noise if the key is wrong.
            direction.keys_fit = any(
                each in (HELLO_REQUEST, CLIENT_HELLO, SERVER_HELLO, FINISHED) for each in types
            )
        if END_OF_EARLY_DATA in types:
            self.has_early_data = False
        if FINISHED in types and not direction.has_finished:
            direction.has_finished = self.is_proven = True
            self.ready_time = record.pieces[-1].time
            if side == CLIENT and self.has_early_data and self.inner is not None:
                # The server threw it away, so the dialogue starts again.
                for each in (CLIENT, SERVER):
                    self.inner.close(each, self.ready_time, False)
                self.inner = None

    def _name(self, hello: bytes) -> None:
        name, known = (
            (server_name(hello) or b"").lower().removesuffix(b"."),
            self.shared.recorder.server_names,
        )
        if HOST_NAME.match(name) and (name in known or len(known) < MAX_NAMES):
            known.add(name)
            self.counter_names.append(f"decrypted_bytes.{name.decode()}")

    def _deliver(self, side: int, record: Record, plaintext: bytes) -> None:
        self.is_proven = True
        self.has_early_data |= side == CLIENT and not self.directions[CLIENT].has_finished
        if (overhead := record.body_size - len(plaintext)) in FIXED_OVERHEADS:
            self.overhead = overhead
        earliest = record.pieces[-1].time - MAX_RECORD_SECONDS if side == CLIENT else 0.0
        inner = self.inner or self._begin(record.pieces[0].time)
        at = 0
        for end, time, is_hole, snapped in record.spread(len(plaintext)):
            if is_hole:
                inner.gap(side, end - at, max(time, earliest), snapped)
            else:
                inner.data(side, plaintext, at, end, max(time, earliest), 0)
            at = end

    def _begin(self, time: float) -> Receiver:
        outer, client, server = self.peers, self.client_side, 1 - self.client_side
        peers = Peers(
            (outer.addresses[client], outer.addresses[server]),
            (outer.ports[client], outer.ports[server]),
            self.ready_time,
        )
        peers.from_start, peers.scheme = True, "https"
        peers.proxied_client, peers.proxied_port = outer.proxied_client, outer.proxied_port
        if outer.connect_time is not None:  # with no cache, a user would have waited for both handshakes
            peers.connect_time = max(outer.connect_time, self.ready_time - outer.first_time)
        inner = self.inner = ProtocolDetector(self.shared.recorder, peers)
        for side, direction in enumerate(self.directions):
            if direction.missed:
                inner.gap(side, direction.missed, time, False)
        return inner

    def _give_up(self, side: int, size: int, start: float, time: float, counter: str) -> None:
        """These bytes cannot be read, nor any that follow them from this side."""
        direction = self.directions[side]
        if direction.is_readable:
            self.counters[counter] += self.directions[1 - side].is_readable
            direction.is_readable = False
            direction.splitter.is_lost = True
        self._miss(side, size, start, time)

    def _miss(self, side: int, size: int, start: float, time: float) -> None:
        if side == CLIENT:
            self.unread.report(start, time)
        if self.inner is None:
            self.directions[side].missed += size
        else:
            self.inner.gap(side, size, time, False)

    def _count(self, size: int) -> None:
        self.uncounted += size
        if self.is_proven:
            for name in self.counter_names:
                self.counters[name] += self.uncounted
            self.uncounted = 0

    def _close(self, side: int, time: float, orderly: bool) -> None:
        self.directions[side].is_closed = True
        if self.inner is not None:
            self.inner.close(side, time, orderly)
        if self.directions[1 - side].is_closed:
            self.counters["decrypted_connections"] += self.is_proven
            self.shared.release(self)
