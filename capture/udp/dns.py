"""Pairs DNS queries for addresses with their answers."""

import struct
from collections import Counter
from functools import cache
from typing import Any

from ...events import Datagram, Lookup
from ..packets.addresses import address_text
from .pending_queries import Outstanding

PORT = 53
HEADER_BYTES = 12
A, AAAA = 1, 28


class Lookups:
    def __init__(self, counters: Counter[str], timeout_seconds: float, max_queries: int) -> None:
        self.counters = counters
        self.outstanding = Outstanding[float](counters, timeout_seconds, max_queries)

    def read(self, datagram: Datagram) -> Lookup | None:
        """The lookup that this datagram completes, if any. A retry keeps the first try's time."""
        payload, time = datagram.payload, datagram.ts
        if PORT not in (datagram.source_port, datagram.destination_port):
            return None
        name, _, rest = payload[HEADER_BYTES:].partition(b"\0")
        kind = int.from_bytes(rest[:2], "big")
        if kind not in (A, AAAA) or self.outstanding.is_copy(datagram):
            return None
        question = payload[:2], name.lower(), kind
        if payload[2] & 0x80:
            asked = self.outstanding.answer((datagram.destination, datagram.destination_port, question))
            return None if asked is None else self._lookup(asked, datagram)
        key = datagram.source, datagram.source_port, question
        first_try = self.outstanding.answer(key)
        self.outstanding.ask(key, time, time if first_try is None else first_try)
        return None

    def _lookup(self, asked: float, reply: Datagram) -> Lookup | None:
        import dpkt  # slow to import, and many captures hold no DNS

        try:
            message = _message_class()(reply.payload)
            name = message.qd[0].name.lower()
        except (dpkt.Error, struct.error, IndexError, ValueError):
            self.counters["skipped.malformed_dns"] += 1
            return None
        records = [each.rdata for each in message.an if (each.type, len(each.rdata)) in ((A, 4), (AAAA, 16))]
        return Lookup(asked, reply.ts, reply.destination, name, tuple(map(address_text, records)))


@cache
def _message_class() -> Any:
    """dpkt's message, with records left as bytes: it refuses a whole answer over one unknown type."""
    from dpkt.dns import DNS

    class Message(DNS):  # type: ignore[misc]
        class RR(DNS.RR):  # type: ignore[misc]
            def unpack_rdata(self, message: bytes, at: int) -> None:
                pass

    return Message
