"""Presents one TLS connection to the HTTP parsers as a cleartext stream.

Records are decrypted in batches. So the work for each segment is queued, in order, as steps that run once the
batch has been decrypted.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..dispatch.protocol_detection import ProtocolDetector
from ..dispatch.tls_sni import HOST_NAME, MAX_NAMES, server_name
from ..http.transaction_builder import Recorder
from ..tcp.stream_handler import Endpoints, StreamHandler
from .detection import EncryptedGapReporter
from .record_decryptor import CipherState, RecordDecryptor
from .records import (
    ALERT,
    APPLICATION,
    CHANGE_CIPHER,
    HANDSHAKE,
    HEARTBEAT,
    MAX_BODY_BYTES,
    PLACEHOLDER_RECORD,
    Record,
    RecordSplitter,
)
from .tshark import DecryptedRecord

CLIENT, SERVER = 0, 1
HELLO_REQUEST, CLIENT_HELLO, SERVER_HELLO, END_OF_EARLY_DATA, FINISHED = 0, 1, 2, 5, 20
CONTROL_TYPES = (CHANGE_CIPHER, ALERT, HANDSHAKE, HEARTBEAT)
# The bytes that AEAD ciphers add to a plaintext. For other ciphers the smallest is assumed: a hole that is
# too short would swallow the next message, whereas one that is too long only looks like more loss.
FIXED_OVERHEADS = (16, 17, 24)
MAX_RECORD_SECONDS = 10.0  # how long an incomplete record can hold back the watermark


class SharedState(NamedTuple):
    """The parts of `TlsExtractor` that its connections use."""

    recorder: Recorder
    decryptor: RecordDecryptor
    submit: Callable[[CipherState, int, bytes, Callable[[DecryptedRecord | None], None]], None]
    defer: Callable[[Callable[[], None]], None]
    release: Callable[["TlsConnection"], None]


class Direction:
    """The state of one direction of a TLS connection."""

    def __init__(self) -> None:
        self.splitter = RecordSplitter()
        self.is_readable = True  # once False, it stays False
        self.keys_match = True  # as far as the handshake shows
        self.has_finished = False  # it has sent its Finished message
        self.is_closed = False
        self.missed = 0  # unreadable bytes before the first plaintext


class TlsConnection(StreamHandler):
    """Decrypts one connection. Internally side 0 is the client, whichever side sent the first packet."""

    def __init__(
        self, shared: SharedState, endpoints: Endpoints, client_side: int, cipher: CipherState
    ) -> None:
        self.shared = shared
        self.counters = shared.recorder.counters
        self.endpoints = endpoints
        self.client_side = client_side
        self.cipher = cipher
        self.directions = Direction(), Direction()
        self.gap_reporter = EncryptedGapReporter(shared.recorder.add_gap, endpoints, client_side)
        self.inner: StreamHandler | None = None
        self.inner_endpoints = endpoints  # until HTTP starts
        self.counter_names = ["decrypted_bytes"]
        self.has_decrypted = False
        self.uncounted = 0  # wire bytes before the first successful decryption
        self.overhead = FIXED_OVERHEADS[0]
        self.has_early_data = False  # that the server has not accepted yet
        self.ready_time = self.last_time = endpoints.first_time

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        self._split(side ^ self.client_side, data[start:end], 0, time, False, False)

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        filled = min(length, MAX_BODY_BYTES + 1)
        self._split(side ^ self.client_side, bytes(filled), length - filled, time, True, truncated)

    def close(self, side: int, time: float, graceful: bool) -> None:
        side ^= self.client_side
        splitter = self.directions[side].splitter
        if splitter.pieces:  # the peer could not decrypt this incomplete record either, so HTTP never sees it
            last_time = splitter.pieces[-1].time
            self.shared.defer(partial(self._count, splitter.discard()))
            if side == CLIENT:
                self.shared.defer(partial(self.gap_reporter.report, last_time, last_time))
        self.shared.defer(partial(self._close, side, time, graceful))

    def open_since(self) -> float:
        """Return the start time of the earliest incomplete record, or infinity."""
        pieces = [each.splitter.pieces for each in self.directions]
        return min((each[0].time for each in pieces if each), default=float("inf"))

    def _split(self, side: int, data: bytes, more: int, time: float, is_hole: bool, truncated: bool) -> None:
        splitter = self.directions[side].splitter
        for record in splitter.feed(data, time, is_hole, truncated):
            submitted = (
                record.data if record.has_tail or record.data[0] != APPLICATION else PLACEHOLDER_RECORD
            )
            self.shared.submit(
                self.cipher, side, submitted, partial(self._on_record, side, record, submitted)
            )
        if splitter.is_lost and (size := splitter.discard() + more):
            start = min(self.last_time, time) if is_hole and not truncated else time
            self.shared.defer(
                partial(self._mark_unreadable, side, size, start, time, "dropped.tls_after_loss")
            )
        self.last_time = time

    def _on_record(
        self, side: int, record: Record, submitted: bytes, decrypted: DecryptedRecord | None
    ) -> None:
        direction, start, time = self.directions[side], record.pieces[0].time, record.pieces[-1].time
        if decrypted is None or not direction.is_readable:
            self._mark_unreadable(side, len(record.data), start, time, "dropped.tls_state_lost")
            return
        is_control = submitted is not PLACEHOLDER_RECORD and decrypted.content_type in CONTROL_TYPES
        if direction.has_finished and not is_control:
            self.cipher.data_records[side] += 1
        else:
            self.shared.decryptor.remember(self.cipher, side, submitted)
        if is_control:
            self._track_handshake(side, record, decrypted)
        elif submitted is PLACEHOLDER_RECORD:
            if direction.has_finished:
                self._report_missing(side, max(1, record.body_size - self.overhead), start, time)
        elif decrypted.content_type == APPLICATION and decrypted.plaintext and direction.keys_match:
            self._deliver(side, record, decrypted.plaintext)
        # Otherwise the record is just empty
        elif record.body_size > self.overhead + 1 or not direction.keys_match:
            self._mark_unreadable(side, len(record.data), start, time, "dropped.tls_undecryptable")
            return
        self._count(len(record.data))

    def _track_handshake(self, side: int, record: Record, decrypted: DecryptedRecord) -> None:
        direction, types = self.directions[side], decrypted.handshake_types
        if CLIENT_HELLO in types and len(self.counter_names) == 1:
            self._set_name(b"".join(each for _, _, each in self.cipher.history or ()) or record.data)
        if record.data[0] == HANDSHAKE:
            # MACs are not checked. In TLS 1.2 the last handshake record is Finished, or garbage if the key is
            # wrong.
            direction.keys_match = any(
                each in (HELLO_REQUEST, CLIENT_HELLO, SERVER_HELLO, FINISHED) for each in types
            )
        if END_OF_EARLY_DATA in types:
            self.has_early_data = False
        if FINISHED in types and not direction.has_finished:
            direction.has_finished = self.has_decrypted = True
            self.ready_time = record.pieces[-1].time
            if side == CLIENT and self.has_early_data and self.inner is not None:
                # The server rejected the early data, so the HTTP stream starts again.
                for each in (CLIENT, SERVER):
                    self.inner.close(each, self.ready_time, False)
                self.inner = None

    def _set_name(self, hello: bytes) -> None:
        name, known = (
            (server_name(hello) or b"").lower().removesuffix(b"."),
            self.shared.recorder.server_names,
        )
        if HOST_NAME.match(name) and (name in known or len(known) < MAX_NAMES):
            known.add(name)
            self.counter_names.append(f"decrypted_bytes.{name.decode()}")

    def _deliver(self, side: int, record: Record, plaintext: bytes) -> None:
        self.has_decrypted = True
        self.has_early_data |= side == CLIENT and not self.directions[CLIENT].has_finished
        if (overhead := record.body_size - len(plaintext)) in FIXED_OVERHEADS:
            self.overhead = overhead
        earliest = record.pieces[-1].time - MAX_RECORD_SECONDS if side == CLIENT else 0.0
        inner = self.inner or self._start_http(record.pieces[0].time)
        at = 0
        for end, time, is_hole, truncated in record.scaled_pieces(len(plaintext)):
            if is_hole:
                inner.gap(side, end - at, max(time, earliest), truncated)
            else:
                inner.data(side, plaintext, at, end, max(time, earliest), 0)
            at = end

    def _start_http(self, time: float) -> StreamHandler:
        outer, client, server = self.endpoints, self.client_side, 1 - self.client_side
        endpoints = Endpoints(
            (outer.addresses[client], outer.addresses[server]),
            (outer.ports[client], outer.ports[server]),
            self.ready_time,
        )
        endpoints.from_start, endpoints.scheme = True, "https"
        endpoints.proxied_client, endpoints.proxied_port = outer.proxied_client, outer.proxied_port
        if outer.connect_time is not None:  # without a cache, a user would have waited for both handshakes
            endpoints.connect_time = max(outer.connect_time, self.ready_time - outer.first_time)
        self.inner_endpoints = endpoints
        inner = self.inner = ProtocolDetector(self.shared.recorder, endpoints)
        for side, direction in enumerate(self.directions):
            if direction.missed:
                inner.gap(side, direction.missed, time, False)
        return inner

    def _mark_unreadable(self, side: int, size: int, start: float, time: float, counter: str) -> None:
        """Report these bytes as missing, and treat all later bytes from this side the same way."""
        direction = self.directions[side]
        if direction.is_readable:
            self.counters[counter] += self.directions[1 - side].is_readable
            direction.is_readable = False
            direction.splitter.is_lost = True
        self._report_missing(side, size, start, time)

    def _report_missing(self, side: int, size: int, start: float, time: float) -> None:
        if side == CLIENT:
            self.gap_reporter.report(start, time)
        if self.inner is None:
            self.directions[side].missed += size
        else:
            self.inner.gap(side, size, time, False)

    def _count(self, size: int) -> None:
        self.uncounted += size
        if self.has_decrypted:
            for name in self.counter_names:
                self.counters[name] += self.uncounted
            self.uncounted = 0

    def _close(self, side: int, time: float, graceful: bool) -> None:
        self.directions[side].is_closed = True
        if self.inner is not None:
            if self.endpoints.closed_side >= 0:
                self.inner_endpoints.closed_side = self.endpoints.closed_side ^ self.client_side
                self.inner_endpoints.closed_time = self.endpoints.closed_time
            self.inner.close(side, time, graceful)
        if self.directions[1 - side].is_closed:
            self.counters["decrypted_connections"] += self.has_decrypted
            self.shared.release(self)
