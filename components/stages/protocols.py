"""The stages that turn frames into protocol events."""

import math
from collections.abc import Sequence
from typing import Annotated

from ...capture.dispatch.extractor import Extractor
from ...capture.http.transaction_builder import CUT_HEADS, MAX_UNFINISHED_BYTES
from ...capture.packets.decoder import Decoder
from ...capture.udp.dns import Lookups
from ...capture.udp.htcp import parse_htcp
from ...capture.udp.icp import parse_icp
from ...capture.udp.peer_queries import PeerQueries
from ...events import Datagram, Frames, Gap, Lookup, PeerQuery, Segments, Transaction, Underway
from .. import base
from ..base import Component, option

# Long enough for TCP to have stopped waiting for a shuffled packet, and for most requests to have ended.
SETTLING_SECONDS = 0.5
CUT_HEADS_NOTICE = (
    "The capture's snap length cuts HTTP heads short, so some fields or whole requests are missing. "
    "Capture whole packets (tcpdump -s 0)."
)


class Decode(Component):
    """Strips link layers, tunnels and IP, leaving TCP segments and UDP datagrams."""

    takes = (Frames,)
    gives = (Segments, Datagram, Gap)

    def start(self) -> None:
        self.decoder = Decoder(self.counters)

    def process(self, batch: Sequence[Frames]) -> None:
        for frames in batch:
            segments, datagrams = self.decoder.decode(frames)
            self.emit(segments)
            self.emit(datagrams)
        for text in self.decoder.take_notices():
            self.notice(text)

    def advance(self, now: float) -> float:
        self.emit(self.decoder.advance(now))
        return now


class Http(Component):
    """Reassembles TCP and extracts HTTP transactions, on any port."""

    takes = (Segments, Gap)
    gives = (Transaction, Underway, Gap)

    class Options(base.Options):
        max_flows: Annotated[int, option("Connections followed at once", gt=0, le=10**8)] = 100_000
        idle_seconds: Annotated[int, option("A silent connection is closed after this", gt=0, le=10**8)] = 600
        max_flow_held_bytes: Annotated[
            int, option("Out-of-order bytes held for one connection", gt=0, le=2**40)
        ] = 16 * 2**20
        max_held_bytes: Annotated[int, option("Out-of-order bytes held in all", gt=0, le=2**40)] = 128 * 2**20
        max_unfinished_bytes: Annotated[
            int, option("Bytes of unfinished heads held in all", gt=0, le=2**40)
        ] = MAX_UNFINISHED_BYTES

    options: Options

    def start(self) -> None:
        limits = {name: getattr(self.options, name) for name in self.options.__struct_fields__}
        self.extractor = Extractor(self.counters, **limits)

    def process(self, batch: Sequence[Segments | Gap]) -> None:
        for event in batch:
            if isinstance(event, Gap):  # passed on, so that a stack need wire only one source of gaps
                self.extractor.recorder.add_gap(event)
            else:
                self.extractor.feed(event)

    def advance(self, now: float) -> float:
        if now == math.inf:
            self.extractor.reassembler.finish()
        else:
            self.extractor.reassembler.advance(now)
        if self.counters[CUT_HEADS]:
            self.notice(CUT_HEADS_NOTICE)
        settled = now - SETTLING_SECONDS
        self.emit(self.extractor.recorder.take_underway(settled))
        transactions, gaps = self.extractor.take()
        self.counters["transactions"] += len(transactions)
        self.emit(transactions)
        self.emit(gaps)
        return settled


class PairingOptions(base.Options):
    timeout_seconds: Annotated[float, option("A query counts as unanswered after this", gt=0)] = 3.0
    max_queries: Annotated[int, option("Queries awaiting a reply at once", gt=0)] = 100_000


class Icp(Component):
    """Pairs ICP queries with their replies."""

    takes = (Datagram,)
    gives = (PeerQuery,)
    Options = PairingOptions
    options: PairingOptions
    parse = staticmethod(parse_icp)

    def start(self) -> None:
        self.queries = PeerQueries(
            self.parse, self.counters, self.options.timeout_seconds, self.options.max_queries
        )

    def process(self, batch: Sequence[Datagram]) -> None:
        self.emit([query for query in map(self.queries.read, batch) if query is not None])

    def advance(self, now: float) -> float:
        outstanding = self.queries.outstanding
        self.emit(outstanding.expire(now))
        return min(now, next(iter(outstanding.waiting.values()), (now,))[0])


class Htcp(Icp):
    """Pairs HTCP queries with their replies."""

    parse = staticmethod(parse_htcp)


class Dns(Component):
    """Pairs DNS queries for addresses with their answers."""

    takes = (Datagram,)
    gives = (Lookup,)

    class Options(PairingOptions):
        timeout_seconds: Annotated[float, option("A query is forgotten after this", gt=0)] = 30.0

    options: Options

    def start(self) -> None:
        self.lookups = Lookups(self.counters, self.options.timeout_seconds, self.options.max_queries)

    def process(self, batch: Sequence[Datagram]) -> None:
        self.emit([lookup for lookup in map(self.lookups.read, batch) if lookup is not None])

    def advance(self, now: float) -> float:
        # Time need not wait for an answer: nothing can have been fetched on the strength of it yet.
        self.lookups.outstanding.expire(now)
        return now
