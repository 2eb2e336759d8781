"""Tells which TCP connections are TLS, and passes on those whose handshake was seen.

A tunnel carries its user's TLS unchanged, so its far leg opens with the same random number. Both legs are
left alone: the proxy can read neither, and decrypted they would make it look like a cache that only misses.
"""

import re
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

from ...events import Gap
from ..dispatch.protocol_detection import TLS_RECORD
from ..dispatch.proxy_protocol import read_header, starts_like_header
from ..http1.grammar import REQUEST_START, RESPONSE_START
from ..tcp.stream_handler import Peers, Receiver

CLIENT_HELLO = re.compile(rb"\x16\x03[\x00-\x04]..\x01\0..\x03[\x00-\x04](.{32})", re.DOTALL)
HELLO_BYTES = 43  # to the end of the random number
MAX_PROXY_HEADER_BYTES = 1024  # before TLS it holds addresses, and little else
MAX_TUNNELS = 10_000  # the far leg follows within a round trip
GAP_SECONDS = 0.002  # one Gap covers the packets of a burst

# Given the ends, the client's side and its random number: a receiver, or the counter that says why not.
Accept = Callable[[Peers, int, bytes], "Receiver | str"]


class Unread:
    """Reports when a client sent what we cannot read. It may have been a cache's fetch."""

    def __init__(self, record: Callable[[Gap], None], peers: Peers, client_side: int) -> None:
        self.record = record
        self.ends = (
            peers.addresses[client_side],
            peers.addresses[1 - client_side],
            peers.ports[1 - client_side],
        )
        self.reported_until = -1.0

    def report(self, start: float, end: float) -> None:
        if end > self.reported_until:
            self.reported_until = end + GAP_SECONDS
            self.record(Gap(start, self.reported_until, "TLS that could not be decrypted", *self.ends))


class Sealed(Receiver):
    """A connection that stays encrypted."""

    def __init__(self, unread: Unread, client_side: int, time: float) -> None:
        self.unread = unread
        self.client_side = client_side
        self.last_time = time

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        if side == self.client_side:
            self.unread.report(time, time)
        self.last_time = time

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        if side == self.client_side:
            self.unread.report(time if snapped else min(self.last_time, time), time)


class Sorter:
    """What the gates of all connections share."""

    def __init__(self, accept: Accept, record: Callable[[Gap], None], counters: Counter[str]) -> None:
        self.accept = accept
        self.record = record
        self.counters = counters
        self.tunnelled: dict[bytes, None] = {}

    def note_tunnel(self, random: bytes) -> None:
        self.tunnelled[random] = None
        if len(self.tunnelled) > MAX_TUNNELS:
            del self.tunnelled[next(iter(self.tunnelled))]

    def receiver(self, peers: Peers, client_side: int, random: bytes) -> Receiver:
        if random in self.tunnelled:
            self.counters["skipped.tls_tunnel"] += 1
            return Receiver()
        accepted = self.accept(peers, client_side, random)
        return self.sealed(peers, client_side, accepted) if isinstance(accepted, str) else accepted

    def sealed(self, peers: Peers, client_side: int, counter: str) -> Receiver:
        self.counters[counter] += 1
        return Sealed(Unread(self.record, peers, client_side), client_side, peers.first_time)


class Gate(Receiver):
    """Finds what kind one connection is, and then passes it on."""

    def __init__(self, sorter: Sorter, peers: Peers) -> None:
        self.sorter = sorter
        self.peers = peers
        self.inner: Receiver | None = None
        self.is_cleartext = False
        self.opening: bytes | None = b"" if peers.from_start else None  # the client's, until it tells

    def data(self, side: int, data: bytes, start: int, end: int, time: float, unseen: int) -> None:
        if self.inner is not None:
            self.inner.data(side, data, start, end, time, unseen)
        elif self.is_cleartext:
            self._watch_for_tunnel(data, start, end)
        elif self.opening is not None and side == 0:
            self._open(self.opening + data[start:end], time)
        else:
            self._join(side, data[start:end], time)

    def gap(self, side: int, length: int, time: float, snapped: bool) -> None:
        if self.inner is not None:
            self.inner.gap(side, length, time, snapped)
        elif side == 0 and self.opening is not None:
            opening, self.opening = self.opening, None
            if TLS_RECORD.match(opening):
                self._join(0, opening, time)

    def close(self, side: int, time: float, orderly: bool) -> None:
        if self.inner is not None:
            self.inner.close(side, time, orderly)

    def _open(self, opening: bytes, time: float) -> None:
        self.opening, at = opening, 0
        if starts_like_header(opening):
            with suppress(ValueError):
                if (header := read_header(opening)) is None:
                    return
                self.peers.proxied_client, self.peers.proxied_port = header.client, header.port
                at = header.size if header.size <= MAX_PROXY_HEADER_BYTES else 0
        if len(opening) >= at + HELLO_BYTES or opening[at : at + 1] not in (b"", b"\x16"):
            self.opening = None
            self._join(0, opening[at:], time)

    def _join(self, side: int, run: bytes, time: float) -> None:
        peers = self.peers
        if hello := CLIENT_HELLO.match(run):
            self.inner = self.sorter.receiver(peers, side, hello[1])
        elif TLS_RECORD.match(run):
            # With no SYN to go by, the client is the end with the higher port.
            client_side = 0 if peers.from_start else int(peers.ports[1] > peers.ports[0])
            self.inner = self.sorter.sealed(peers, client_side, "skipped.tls_handshake_missed")
            if side != client_side:  # this answers something that we missed
                self.inner.gap(client_side, 0, time, False)
        elif REQUEST_START.match(run) or RESPONSE_START.match(run):
            self.is_cleartext = True
            self._watch_for_tunnel(run, 0, len(run))
        if self.inner is not None:
            self.inner.data(side, run, 0, len(run), time, 0)

    def _watch_for_tunnel(self, data: bytes, start: int, end: int) -> None:
        # An eager client does not wait for the answer to its CONNECT.
        find = CLIENT_HELLO.search if data.startswith(b"CONNECT ", start) else CLIENT_HELLO.match
        if hello := find(data, start, end):
            self.sorter.note_tunnel(hello[1])
