"""The PROXY protocol, versions 1 and 2: a load balancer's first words, which name its own client."""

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
TLS_FIELD, OVER_TLS = 0x20, 0x01  # PP2_TYPE_SSL, and the bit of its first byte
HTTPS_PORT = 443  # the only sign of TLS where there are no fields


class ProxyHeader(NamedTuple):
    size: int
    client: str | None = None
    port: int | None = None
    was_tls: bool = False  # the client's own connection


def starts_like_header(run: bytes) -> bool:
    return any(run[: len(start)] == start[: len(run)] for start in (TEXT_START, BINARY_START))


def read_header(run: bytes, is_cut: bool = False) -> ProxyHeader | None:
    """For a run that starts like a header. None if it takes more bytes. Raises `ValueError` if it is none.

    If the run `is_cut`, the part of a binary header up to its ports will do.
    """
    return _binary(run, is_cut) if run.startswith(b"\r") else _text(run)


def _text(run: bytes) -> ProxyHeader | None:
    if len(run) < MAX_TEXT_BYTES and b"\n" not in run:
        return None
    match = TEXT.match(run)
    if match is None or int(match[2] or 0) > 0xFFFF:
        raise ValueError("not a PROXY line")
    if match[1] is None:
        return ProxyHeader(match.end())
    return ProxyHeader(match.end(), _address(match[1].decode()), int(match[2]), int(match[3]) == HTTPS_PORT)


def _binary(run: bytes, is_cut: bool) -> ProxyHeader | None:
    if len(run) < FIXED_BYTES:
        return None
    command, address_bytes = run[12], ADDRESS_BYTES.get(run[13])
    size = FIXED_BYTES + int.from_bytes(run[14:16])
    if command not in (LOCAL, PROXY):
        raise ValueError("not a PROXY command")
    if command == LOCAL or address_bytes is None:
        return ProxyHeader(size)
    port_at = FIXED_BYTES + 2 * address_bytes
    if size < port_at + 4:
        raise ValueError("too short for its addresses")
    if len(run) < (port_at + 4 if is_cut else size):
        return None
    client = _address(run[FIXED_BYTES : FIXED_BYTES + address_bytes])
    port, server_port = struct.unpack_from("!HH", run, port_at)
    return ProxyHeader(size, client, port, server_port == HTTPS_PORT or _says_tls(run[port_at + 4 : size]))


def _says_tls(fields: bytes) -> bool:
    at = 0
    while at + 3 < len(fields):
        length = int.from_bytes(fields[at + 1 : at + 3])
        if fields[at] == TLS_FIELD and length:
            return fields[at + 3] & OVER_TLS != 0
        at += 3 + length
    return False


def _address(given: str | bytes) -> str:
    """As it is written for packets. A balancer with one socket for both families maps IPv4 into IPv6."""
    address = ip_address(given)
    return str((address.ipv4_mapped if isinstance(address, IPv6Address) else None) or address)
