"""Parses the Internet Cache Protocol (RFC 2186), recognised by content on any port."""

import struct
from typing import Literal

from ...events import Datagram
from ..http.message import text
from .peer_queries import PeerMessage

HEADER = struct.Struct("!BBHI12x")  # opcode, version, length, request number
QUERY = 1
REPLIES: dict[int, Literal["hit", "miss", "refused"]] = {
    2: "hit",
    3: "miss",
    4: "refused",  # ERR
    21: "miss",  # MISS_NOFETCH
    22: "refused",  # DENIED
    23: "hit",  # HIT_OBJ
}


def parse_icp(datagram: Datagram) -> PeerMessage | None:
    payload = datagram.payload
    if len(payload) < HEADER.size:
        return None
    opcode, version, length, number = HEADER.unpack_from(payload)
    if version not in (2, 3) or length != datagram.size or (opcode != QUERY and opcode not in REPLIES):
        return None
    url_at = HEADER.size + (4 if opcode == QUERY else 0)  # a query starts with the requester's address
    url, ended, _ = payload[url_at:].partition(b"\0")
    if not ended and len(payload) == datagram.size:
        return None
    return PeerMessage("icp", number, text(url) if ended else "", REPLIES.get(opcode))
