"""Counts undecrypted TLS bytes by the server name (SNI) in the ClientHello (RFC 8446 and RFC 6066)."""

import re

from ..http.transaction_builder import Recorder
from ..tcp.stream_handler import StreamHandler

TOTAL = "tls_bytes"
HANDSHAKE_RECORD, CLIENT_HELLO, SERVER_NAME = b"\x16", b"\x01", b"\0\0"
RECORD_HEADER_BYTES = 5
MAX_HELLO_BYTES = 16384  # one with post-quantum keys has about 2,000
MAX_NAMES = 1000
HOST_NAME = re.compile(rb"(?=.{1,253}\Z)[a-z0-9_-]{1,63}(?:\.[a-z0-9_-]{1,63})*\Z")


class TlsByteCounter(StreamHandler):
    """Counts a connection's bytes as `tls_bytes`, and as `tls_bytes.NAME` if it has a server name."""

    def __init__(self, recorder: Recorder, client_side: int) -> None:
        self.recorder = recorder
        self.counters = recorder.counters
        self.client_side = client_side
        self.hello: bytearray | None = bytearray()  # buffered until the name is found
        self.bytes_before_name = 0
        self.named_counter: str | None = None

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        self._count(end - start)
        if self.hello is not None and side == self.client_side:
            self.hello += data[start : min(end, start + MAX_HELLO_BYTES)]
            name = server_name(bytes(self.hello))
            if name is not None or len(self.hello) >= MAX_HELLO_BYTES:
                self._stop_waiting()
                self._set_name(name or b"")
            else:
                self.recorder.header_budget.set_usage(self._stop_waiting, len(self.hello))

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        self._count(length)
        self.close(side, time, False)

    def close(self, side: int, time: float, graceful: bool) -> None:
        if self.hello is not None and side == self.client_side:
            self._stop_waiting()

    def _count(self, size: int) -> None:
        self.counters[TOTAL] += size
        if self.named_counter is None:
            self.bytes_before_name += size
        else:
            self.counters[self.named_counter] += size

    def _stop_waiting(self) -> None:
        self.hello = None
        self.recorder.header_budget.set_usage(self._stop_waiting, 0)

    def _set_name(self, raw: bytes) -> None:
        name, known = raw.lower().removesuffix(b"."), self.recorder.server_names
        if not HOST_NAME.match(name):
            if raw:
                self.counters["skipped.invalid_server_name"] += 1
        elif name not in known and len(known) >= MAX_NAMES:
            self.counters["skipped.server_name_limit"] += 1
        else:
            known.add(name)
            self.named_counter = f"{TOTAL}.{name.decode()}"
            self.counters[self.named_counter] += self.bytes_before_name


def server_name(records: bytes) -> bytes | None:
    """Return the SNI in a client's first bytes: empty if there is none, None if more bytes are needed."""
    hello, is_complete = _handshake(records)
    length = 4 + int.from_bytes(hello[1:4])
    is_complete |= len(hello) >= length
    if hello[:1] not in (b"", CLIENT_HELLO):
        return b""
    hello, at = hello[:length], 38  # past the type, length, version and random bytes
    for size in (1, 2, 1):  # session ID, cipher suites, compression methods
        at += size + int.from_bytes(hello[at : at + size])
    at += 2
    while at + 4 <= len(hello):
        end = at + 4 + int.from_bytes(hello[at + 2 : at + 4])
        if hello[at : at + 2] == SERVER_NAME and end <= len(hello):
            return hello[at + 9 : end][: int.from_bytes(hello[at + 7 : at + 9])]
        at = end
    return b"" if is_complete else None


def _handshake(records: bytes) -> tuple[bytes, bool]:
    """Return the payload of the leading handshake records, and whether anything else follows them."""
    parts: list[bytes] = []
    at = 0
    while records.startswith(HANDSHAKE_RECORD, at) and len(parts) < 64:
        start = at + RECORD_HEADER_BYTES
        at = start + int.from_bytes(records[at + 3 : start])
        parts.append(records[start:at])
    return b"".join(parts), at < len(records)
