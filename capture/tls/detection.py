"""Detects TLS connections, and selects those whose handshake was captured for decryption.

A proxy tunnel carries the client's TLS unchanged, so its upstream connection has the same client random.
Neither connection is decrypted: the proxy cannot read them, and they would make it look like a cache that
always misses.
"""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from ...events import Gap
from ..dispatch.protocol_detection import TLS_RECORD
from ..dispatch.proxy_protocol import read_header, starts_like_header
from ..http1.grammar import REQUEST_START, RESPONSE_START
from ..tcp.stream_handler import Endpoints, StreamHandler

CLIENT_HELLO = re.compile(rb"\x16\x03[\x00-\x04]..\x01\0..\x03[\x00-\x04](.{32})", re.DOTALL)
HELLO_BYTES = 43  # up to the end of the client random
MAX_PROXY_HEADER_BYTES = 1024  # before TLS it holds little but addresses
MAX_TUNNELS = 10_000  # the upstream connection follows within a round trip
GAP_SECONDS = 0.002  # one Gap covers the packets of a burst

# Takes the endpoints, the client side and the client random. Returns a handler, or the name of the counter
# for why the connection is not decrypted.
Accept = Callable[[Endpoints, int, bytes], "StreamHandler | str"]


class EncryptedGapReporter:
    """Reports a gap when a client sends data that stays encrypted, because it may be a cache's fetch."""

    def __init__(self, add_gap: Callable[[Gap], None], endpoints: Endpoints, client_side: int) -> None:
        self.add_gap = add_gap
        self.gap_fields = (
            endpoints.addresses[client_side],
            endpoints.addresses[1 - client_side],
            endpoints.ports[1 - client_side],
        )
        self.reported_until = -1.0

    def report(self, start: float, end: float) -> None:
        if end > self.reported_until:
            self.reported_until = end + GAP_SECONDS
            self.add_gap(Gap(start, self.reported_until, "TLS that could not be decrypted", *self.gap_fields))


class EncryptedStream(StreamHandler):
    """A connection that stays encrypted."""

    def __init__(self, gap_reporter: EncryptedGapReporter, client_side: int, time: float) -> None:
        self.gap_reporter = gap_reporter
        self.client_side = client_side
        self.last_time = time

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        if side == self.client_side:
            self.gap_reporter.report(time, time)
        self.last_time = time

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        if side == self.client_side:
            self.gap_reporter.report(time if truncated else min(self.last_time, time), time)


class TlsRouter:
    """Chooses the handler for each TLS connection, and remembers the client randoms seen in tunnels."""

    def __init__(self, accept: Accept, add_gap: Callable[[Gap], None], counters: Counter[str]) -> None:
        self.accept = accept
        self.add_gap = add_gap
        self.counters = counters
        self.tunnelled: dict[bytes, None] = {}

    def add_tunnel(self, random: bytes) -> None:
        self.tunnelled[random] = None
        if len(self.tunnelled) > MAX_TUNNELS:
            del self.tunnelled[next(iter(self.tunnelled))]

    def handler_for(self, endpoints: Endpoints, client_side: int, random: bytes) -> StreamHandler:
        if random in self.tunnelled:
            self.counters["skipped.tls_tunnel"] += 1
            return StreamHandler()
        accepted = self.accept(endpoints, client_side, random)
        return (
            self.leave_encrypted(endpoints, client_side, accepted) if isinstance(accepted, str) else accepted
        )

    def leave_encrypted(self, endpoints: Endpoints, client_side: int, counter: str) -> StreamHandler:
        self.counters[counter] += 1
        return EncryptedStream(
            EncryptedGapReporter(self.add_gap, endpoints, client_side), client_side, endpoints.first_time
        )


class TlsDetector(StreamHandler):
    """Detects whether one connection is TLS, and forwards it to the router's handler if so."""

    def __init__(self, router: TlsRouter, endpoints: Endpoints) -> None:
        self.router = router
        self.endpoints = endpoints
        self.inner: StreamHandler | None = None
        self.is_cleartext = False
        # The client's first bytes, until they can be classified
        self.prefix: bytes | None = b"" if endpoints.from_start else None

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unacked: int) -> None:
        if self.inner is not None:
            self.inner.data(side, data, start, end, time, unacked)
        elif self.is_cleartext:
            self._watch_for_tunnel(data, start, end)
        elif self.prefix is not None and side == 0:
            self._read_prefix(self.prefix + data[start:end], time)
        else:
            self._classify(side, data[start:end], time)

    def gap(self, side: int, length: int, time: float, truncated: bool) -> None:
        if self.inner is not None:
            self.inner.gap(side, length, time, truncated)
        elif side == 0 and self.prefix is not None:
            prefix, self.prefix = self.prefix, None
            if TLS_RECORD.match(prefix):
                self._classify(0, prefix, time)

    def close(self, side: int, time: float, graceful: bool) -> None:
        if self.inner is not None:
            self.inner.close(side, time, graceful)

    def _read_prefix(self, prefix: bytes, time: float) -> None:
        self.prefix, at = prefix, 0
        if starts_like_header(prefix):
            with suppress(ValueError):
                if (header := read_header(prefix)) is None:
                    return
                self.endpoints.proxied_client, self.endpoints.proxied_port = header.client, header.port
                at = header.size if header.size <= MAX_PROXY_HEADER_BYTES else 0
        if len(prefix) >= at + HELLO_BYTES or prefix[at : at + 1] not in (b"", b"\x16"):
            self.prefix = None
            self._classify(0, prefix[at:], time)

    def _classify(self, side: int, chunk: bytes, time: float) -> None:
        endpoints = self.endpoints
        if hello := CLIENT_HELLO.match(chunk):
            self.inner = self.router.handler_for(endpoints, side, hello[1])
        elif TLS_RECORD.match(chunk):
            # Without a SYN, the client is taken to be the endpoint with the higher port.
            client_side = 0 if endpoints.from_start else int(endpoints.ports[1] > endpoints.ports[0])
            self.inner = self.router.leave_encrypted(endpoints, client_side, "skipped.tls_handshake_missed")
            if side != client_side:  # it responds to client data that was not captured
                self.inner.gap(client_side, 0, time, False)
        elif REQUEST_START.match(chunk) or RESPONSE_START.match(chunk):
            self.is_cleartext = True
            self._watch_for_tunnel(chunk, 0, len(chunk))
        if self.inner is not None:
            self.inner.data(side, chunk, 0, len(chunk), time, 0)

    def _watch_for_tunnel(self, data: bytes, start: int, end: int) -> None:
        # A client may send its ClientHello without waiting for the response to CONNECT.
        find = CLIENT_HELLO.search if data.startswith(b"CONNECT ", start) else CLIENT_HELLO.match
        if hello := find(data, start, end):
            self.router.add_tunnel(hello[1])
