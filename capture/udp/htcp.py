"""Parses the Hyper Text Caching Protocol (RFC 2756), recognised by content on any port.

Only the TST operation asks whether a peer has a URL. Squid before 2.6, and any Squid with the peer option
`htcp=oldsquid`, reverses the bit order of the operation and flags fields. It uses version 0.0, as does the
RFC's format, so for that version the format is chosen by which reading is valid.
"""

import struct
from typing import Literal

from ...events import Datagram
from ..http.message import text
from .peer_queries import PeerMessage

# Length, major and minor version; then the data length, operation and response code, flags, and message ID
HEADER = struct.Struct("!HBBHBBI")
TST = 1
IS_REPLY, F1 = 0x01, 0x02  # in a reply, F1 means that the code rejects the whole message
OLD_IS_REPLY, OLD_F1 = 0x80, 0x40
RESULTS: dict[int, Literal["hit", "miss"]] = {0: "hit", 1: "miss"}


def parse_htcp(datagram: Datagram) -> PeerMessage | None:
    payload = datagram.payload
    if len(payload) < HEADER.size:
        return None
    length, major, minor, data_length, codes, flags, number = HEADER.unpack_from(payload)
    if length != datagram.size or major != 0 or minor > 1 or not 8 <= data_length <= length - 4:
        return None
    operation, code = divmod(codes, 16)
    if minor == 0 and (flags & (OLD_IS_REPLY | OLD_F1) or (codes, flags) == (TST, 0)):
        operation, code = code, operation
        flags = IS_REPLY * bool(flags & OLD_IS_REPLY) | F1 * bool(flags & OLD_F1)
    if operation != TST:
        return None
    if flags & IS_REPLY:
        return PeerMessage("htcp", number, "", "refused" if flags & F1 else RESULTS.get(code, "refused"))
    url = _url(payload, 4 + data_length)
    return None if url is None else PeerMessage("htcp", number, url, None)


def _url(payload: bytes, data_end: int) -> str | None:
    """Return a query's URL, the counted string after the method. Empty if truncated, None if malformed."""
    start = end = HEADER.size
    for _ in range(2):
        start = end + 2
        end = start + (int.from_bytes(payload[end:start]) if start <= len(payload) else 0)
    if end > data_end:
        return None
    return text(payload[start:end]) if end <= len(payload) else ""
