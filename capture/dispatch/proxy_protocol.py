"""Parses the PROXY protocol, versions 1 and 2, in which a load balancer names the original client."""

import re
import struct
from ipaddress import IPv6Address, ip_address
from typing import NamedTuple

TEXT_START, BINARY_START = b"PROXY ", b"\r\n\r\n\0\r\nQUIT\n"
TEXT = re.compile(
    rb"PROXY (?:UNKNOWN[^\r\n]{0,92}"
    rb"|TCP[46] ([0-9A-Fa-f.:]{2,45}) [0-9A-Fa-f.:]{2,45} (\d{1,5}) (\d{1,5}))\r\n"
)
MAX_TEXT_BYTES = 107
FIXED_BYTES = 16
LOCAL, PROXY = 0x20, 0x21  # version 2, and the command
ADDRESS_BYTES = {0x11: 4, 0x21: 16}  # TCP over IPv4 and over IPv6
SSL_TLV, OVER_TLS = 0x20, 0x01  # PP2_TYPE_SSL, and PP2_CLIENT_SSL in its first byte
HTTPS_PORT = 443  # the only sign of TLS in a header without TLVs


class ProxyHeader(NamedTuple):
    size: int
    client: str | None = None
    port: int | None = None
    was_tls: bool = False  # the original client connected over TLS


def starts_like_header(chunk: bytes) -> bool:
    return any(chunk[: len(start)] == start[: len(chunk)] for start in (TEXT_START, BINARY_START))


def read_header(chunk: bytes, is_truncated: bool = False) -> ProxyHeader | None:
    """Parse bytes that pass `starts_like_header`. Returns None if more are needed.

    Raises `ValueError` for an invalid header. If `is_truncated`, a binary header need only reach its ports.
    """
    return _binary(chunk, is_truncated) if chunk.startswith(b"\r") else _text(chunk)


def _text(chunk: bytes) -> ProxyHeader | None:
    if len(chunk) < MAX_TEXT_BYTES and b"\n" not in chunk:
        return None
    match = TEXT.match(chunk)
    if match is None or int(match[2] or 0) > 0xFFFF:
        raise ValueError("not a PROXY line")
    if match[1] is None:
        return ProxyHeader(match.end())
    return ProxyHeader(match.end(), _address(match[1].decode()), int(match[2]), int(match[3]) == HTTPS_PORT)


def _binary(chunk: bytes, is_truncated: bool) -> ProxyHeader | None:
    if len(chunk) < FIXED_BYTES:
        return None
    command, address_bytes = chunk[12], ADDRESS_BYTES.get(chunk[13])
    size = FIXED_BYTES + int.from_bytes(chunk[14:16])
    if command not in (LOCAL, PROXY):
        raise ValueError("not a PROXY command")
    if command == LOCAL or address_bytes is None:
        return ProxyHeader(size)
    port_at = FIXED_BYTES + 2 * address_bytes
    if size < port_at + 4:
        raise ValueError("too short for its addresses")
    if len(chunk) < (port_at + 4 if is_truncated else size):
        return None
    client = _address(chunk[FIXED_BYTES : FIXED_BYTES + address_bytes])
    port, server_port = struct.unpack_from("!HH", chunk, port_at)
    return ProxyHeader(
        size, client, port, server_port == HTTPS_PORT or _has_tls_flag(chunk[port_at + 4 : size])
    )


def _has_tls_flag(tlvs: bytes) -> bool:
    at = 0
    while at + 3 < len(tlvs):
        length = int.from_bytes(tlvs[at + 1 : at + 3])
        if tlvs[at] == SSL_TLV and length:
            return tlvs[at + 3] & OVER_TLS != 0
        at += 3 + length
    return False


def _address(raw: str | bytes) -> str:
    """Format an address as the packet decoder does. Dual-stack balancers map IPv4 into IPv6."""
    address = ip_address(raw)
    return str((address.ipv4_mapped if isinstance(address, IPv6Address) else None) or address)
