"""Pairs DNS A and AAAA queries with their responses."""

import struct
from collections import Counter
from functools import cache
from typing import Any

from ...events import Datagram, Lookup
from ..packets.addresses import format_address
from .pending_queries import PendingQueries

PORT = 53
HEADER_BYTES = 12
A, AAAA = 1, 28


class Lookups:
    def __init__(self, counters: Counter[str], timeout_seconds: float, max_queries: int) -> None:
        self.counters = counters
        self.pending = PendingQueries[float](counters, timeout_seconds, max_queries)

    def read(self, datagram: Datagram) -> Lookup | None:
        """Return the lookup that this datagram completes, if any. A retry keeps the first query's time."""
        payload, time = datagram.payload, datagram.ts
        if PORT not in (datagram.source_port, datagram.destination_port):
            return None
        name, _, rest = payload[HEADER_BYTES:].partition(b"\0")
        query_type = int.from_bytes(rest[:2], "big")
        if query_type not in (A, AAAA) or self.pending.is_duplicate(datagram):
            return None
        question = payload[:2], name.lower(), query_type
        if payload[2] & 0x80:
            query_time = self.pending.pop((datagram.destination, datagram.destination_port, question))
            return None if query_time is None else self._lookup(query_time, datagram)
        key = datagram.source, datagram.source_port, question
        first_try = self.pending.pop(key)
        self.pending.add(key, time, time if first_try is None else first_try)
        return None

    def _lookup(self, query_time: float, reply: Datagram) -> Lookup | None:
        import dpkt  # slow to import, and many captures hold no DNS

        try:
            message = _message_class()(reply.payload)
            name = message.qd[0].name.lower()
        except (dpkt.Error, struct.error, IndexError, ValueError):
            self.counters["skipped.malformed_dns"] += 1
            return None
        records = [each.rdata for each in message.an if (each.type, len(each.rdata)) in ((A, 4), (AAAA, 16))]
        return Lookup(query_time, reply.ts, reply.destination, name, tuple(map(format_address, records)))


@cache
def _message_class() -> Any:
    """Return a dpkt DNS class that leaves record data as bytes. dpkt's own rejects unknown record types."""
    from dpkt.dns import DNS

    class Message(DNS):  # type: ignore[misc]
        class RR(DNS.RR):  # type: ignore[misc]
            def unpack_rdata(self, message: bytes, at: int) -> None:
                pass

    return Message
