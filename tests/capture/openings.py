"""PROXY headers, ClientHellos and HTCP messages for tests."""

import ssl
import struct
from contextlib import suppress
from ipaddress import ip_address

PROXY_V1 = b"PROXY TCP4 192.0.2.7 192.0.2.1 5555 80\r\n"


def proxy_v2(client="192.0.2.7", tlvs=b"", command=0x21, family=None):
    address = ip_address(client).packed
    rest = address + bytes(len(address)) + struct.pack("!HH", 5555, 80) + tlvs
    family = (0x11 if len(address) == 4 else 0x21) if family is None else family
    return b"\r\n\r\n\0\r\nQUIT\n" + struct.pack("!BBH", command, family, len(rest)) + rest


def client_hello(name):
    """As OpenSSL writes it."""
    context, outgoing = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.check_hostname = False
    with suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname=name).do_handshake()
    return outgoing.read()


def htcp(number, url=None, code=0, *, refused=False, operation=1, minor=1, old=False):
    """An HTCP query if it has a URL, or else a reply. `old` uses the bit order of old Squid."""
    strings = [] if url is None else [b"GET", url.encode(), b"1.1", b""]
    data = b"".join(struct.pack("!H", len(each)) + each for each in strings)
    is_reply, f1 = url is None, refused or url is not None
    bits = (
        (code << 4 | operation, is_reply << 7 | f1 << 6)
        if old
        else (operation << 4 | code, f1 << 1 | is_reply)
    )
    header = struct.pack("!HBBHBBI", 14 + len(data), 0, 0 if old else minor, 8 + len(data), *bits, number)
    return header + data + b"\0\x02"
