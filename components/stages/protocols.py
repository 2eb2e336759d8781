"""The stages that turn frames into protocol events."""

import math
from collections.abc import Sequence
from typing import Annotated

from ...capture.dispatch.extractor import Extractor
from ...capture.http.transaction_builder import MAX_UNFINISHED_BYTES, TRUNCATED_HEADERS
from ...capture.packets.decoder import Decoder
from ...capture.tcp.delivery import DeliveryQueue, Output
from ...capture.udp.dns import Lookups
from ...capture.udp.htcp import parse_htcp
from ...capture.udp.icp import parse_icp
from ...capture.udp.peer_queries import PeerQueries
from ...events import Datagram, Frames, Gap, Lookup, NoResponse, PeerQuery, Segments, Transaction, Underway
from .. import base
from ..base import Component, option

# Long enough for TCP reassembly to stop waiting for a reordered packet, and for most requests to finish.
WATERMARK_LAG_SECONDS = 0.5
TRUNCATED_HEADERS_NOTICE = (
    "The capture's snap length truncates HTTP headers, so some headers or whole requests are missing. "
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
    gives = (Transaction, Underway, Gap, NoResponse)

    class Options(base.Options):
        max_flows: Annotated[int, option("Maximum connections tracked at once", gt=0, le=10**8)] = 100_000
        idle_seconds: Annotated[int, option("Timeout for an idle connection", gt=0, le=10**8)] = 600
        max_flow_held_bytes: Annotated[
            int, option("Maximum out-of-order bytes held per connection", gt=0, le=2**40)
        ] = 16 * 2**20
        max_held_bytes: Annotated[int, option("Maximum out-of-order bytes held in total", gt=0, le=2**40)] = (
            128 * 2**20
        )
        max_unfinished_bytes: Annotated[
            int, option("Maximum bytes of incomplete header blocks held in total", gt=0, le=2**40)
        ] = MAX_UNFINISHED_BYTES

    options: Options

    def start(self) -> None:
        limits = {name: getattr(self.options, name) for name in self.options.__struct_fields__}
        self.extractor = Extractor(self.counters, **limits)
        self.queue = DeliveryQueue(self.extractor.reassembler.slow_links)

    def process(self, batch: Sequence[Segments | Gap]) -> None:
        for event in batch:
            if isinstance(event, Gap):  # forwarded, so that a stack needs only one source of gaps
                self.extractor.recorder.add_gap(event)
            else:
                self.extractor.feed(event)

    def advance(self, now: float) -> float:
        if now == math.inf:
            self.extractor.reassembler.finish()
        else:
            self.extractor.reassembler.advance(now)
        if self.counters[TRUNCATED_HEADERS]:
            self.notice(TRUNCATED_HEADERS_NOTICE)
        watermark = now - WATERMARK_LAG_SECONDS
        in_flight = self.extractor.recorder.take_in_flight(watermark)
        output = in_flight, *self.extractor.take(), self.extractor.take_no_responses(now), watermark
        return emit_when_delivered(self, self.queue, output, now)


def emit_when_delivered(stage: Component, queue: DeliveryQueue, output: Output, now: float) -> float:
    """Queues a stage's output, emits what is due, and returns the stage's watermark."""
    stage.counters["transactions"] += len(output[1])
    for in_flight, transactions, gaps, no_responses, _ in queue.exchange(output, now):
        stage.emit(in_flight)
        stage.emit(transactions)
        stage.emit(gaps)
        stage.emit(no_responses)
    return queue.watermark


class PairingOptions(base.Options):
    timeout_seconds: Annotated[float, option("Timeout after which a query counts as unanswered", gt=0)] = 3.0
    max_queries: Annotated[int, option("Maximum queries awaiting a reply", gt=0)] = 100_000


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
        pending = self.queries.pending
        self.emit(pending.expire(now))
        return min(now, next(iter(pending.waiting.values()), (now,))[0])


class Htcp(Icp):
    """Pairs HTCP queries with their replies."""

    parse = staticmethod(parse_htcp)


class Dns(Component):
    """Pairs DNS A and AAAA queries with their responses."""

    takes = (Datagram,)
    gives = (Lookup,)

    class Options(PairingOptions):
        timeout_seconds: Annotated[float, option("Timeout after which a query is discarded", gt=0)] = 30.0

    options: Options

    def start(self) -> None:
        self.lookups = Lookups(self.counters, self.options.timeout_seconds, self.options.max_queries)

    def process(self, batch: Sequence[Datagram]) -> None:
        self.emit([lookup for lookup in map(self.lookups.read, batch) if lookup is not None])

    def advance(self, now: float) -> float:
        # A pending query does not hold back the watermark: no fetch can depend on it yet.
        self.lookups.pending.expire(now)
        return now
