"""Measures the peak memory of `cachetap report` on traffic that is made to exhaust it.

usage: python benchmarks/hostile.py [CASE...]

Each capture is generated into the command's standard input; nothing touches a network. One legitimate
request begins before the flood and gets its response after it. Exits 1 if a flood exceeds the memory limit or
loses that request.
"""

import json
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from itertools import chain

LIMIT_MB = 400
LEGITIMATE_LOADS = ("connections",)  # shown for scale: their memory is put to use, and has no limit
SYN, ACK = 0x02, 0x10
SERVER, LEGITIMATE_CLIENT, FIRST_CLIENT = 0xC0000201, 0xC6336401, 0x0A000000
MSS = 1460
PACKETS_PER_SECOND = 500_000  # fast enough that no timeout frees memory
FILE_HEADER = struct.pack("<IHH8xII", 0xA1B2C3D4, 2, 4, 262144, 1)
ETHERNET = bytes(12) + b"\x08\x00"
REQUEST = b"GET /honest HTTP/1.1\r\nHost: example.org\r\n\r\n"
RESPONSE = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"

Frames = Iterator[bytes]


def ip(source: int, destination: int, payload: bytes, identifier: int = 0, fragment_field: int = 0) -> bytes:
    fields = 0x45, 20 + len(payload), identifier, fragment_field, 64, 6, source, destination
    return ETHERNET + struct.pack("!BxHHHBB2xII", *fields) + payload


def to_server(client: int, offset: int, data: bytes = b"", flags: int = ACK) -> bytes:
    return ip(client, SERVER, struct.pack("!HHIIBB6x", 40000, 80, 1 + offset, 1, 0x50, flags) + data)


def to_client(client: int, offset: int, acked: int, data: bytes = b"", flags: int = ACK) -> bytes:
    return ip(SERVER, client, struct.pack("!HHIIBB6x", 80, 40000, 1 + offset, 1 + acked, 0x50, flags) + data)


def clients(count: int) -> range:
    return range(FIRST_CLIENT, FIRST_CLIENT + count)


def handshakes(addresses: range) -> Frames:
    for client in addresses:
        yield to_server(client, -1, flags=SYN)
        yield to_client(client, -1, 0, flags=SYN | ACK)
        yield to_server(client, 0)


def syns(count: int) -> Frames:
    return (to_server(client, -1, flags=SYN) for client in clients(count))


def stray_segments(count: int) -> Frames:
    """Segments of connections that never opened."""
    return (to_server(client, 0, b"x" * 100) for client in clients(count))


def connections(count: int) -> Frames:
    """A nearly full table of connections, each of which has been served and stays open."""
    for client in clients(count):
        yield from handshakes(range(client, client + 1))
        yield to_server(client, 0, REQUEST.replace(b"honest", b"%06x" % (client - FIRST_CLIENT)))
        yield to_client(client, 0, len(REQUEST), RESPONSE)


def endless_headers(flows: int, bytes_each: int) -> Frames:
    yield from handshakes(clients(flows))
    for offset in range(0, bytes_each, MSS):
        data = (b"" if offset else b"GET / HTTP/1.1\r\nX-Endless: ").ljust(MSS, b"a")
        yield from (to_server(client, offset, data) for client in clients(flows))


def fragments(count: int, size: int) -> Frames:
    """Each from another packet, and far into it."""
    return (ip(client, SERVER, bytes(size), client & 0xFFFF, 0x2000 | 7000) for client in clients(count))


def out_of_order(flows: int, segments_each: int, size: int) -> Frames:
    """Every segment has a hole before it, which the server says it is still waiting for."""
    yield from handshakes(clients(flows))
    for number in range(segments_each):
        yield from (to_server(client, 1 + number * (size + 1), bytes(size)) for client in clients(flows))


CASES: dict[str, Callable[[], Frames]] = {
    "nothing": lambda: iter(()),
    "syns": lambda: syns(1_000_000),
    "stray-segments": lambda: stray_segments(1_000_000),
    "endless-head": lambda: endless_headers(1, 500_000_000),
    "endless-heads": lambda: endless_headers(5000, 140_000),
    "fragments": lambda: fragments(500_000, 1480),
    "tiny-fragments": lambda: fragments(1_000_000, 8),
    "out-of-order": lambda: out_of_order(1, 400_000, MSS),
    "out-of-order-flows": lambda: out_of_order(5000, 100, MSS),
    "out-of-order-tiny": lambda: out_of_order(1000, 2000, 1),
    "out-of-order-table": lambda: out_of_order(99_000, 5, MSS),
    "connections": lambda: connections(99_000),
}


def capture(flood: Frames) -> Iterator[bytes]:
    before = [
        *handshakes(range(LEGITIMATE_CLIENT, LEGITIMATE_CLIENT + 1)),
        to_server(LEGITIMATE_CLIENT, 0, REQUEST[:30]),
    ]
    after = [
        to_server(LEGITIMATE_CLIENT, 30, REQUEST[30:]),
        to_client(LEGITIMATE_CLIENT, 0, len(REQUEST), RESPONSE),
    ]
    yield FILE_HEADER
    for number, frame in enumerate(chain(before, flood, after)):
        seconds, microseconds = divmod(number * 10**6 // PACKETS_PER_SECOND, 10**6)
        yield struct.pack("<IIII", 1_700_000_000 + seconds, microseconds, len(frame), len(frame)) + frame


def measure(name: str) -> bool:
    command = [sys.executable, "-m", "cachetap.cli", "report", "--json", "-"]
    with tempfile.TemporaryFile() as output:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=output, bufsize=2**20)
        assert process.stdin is not None
        with process.stdin:
            process.stdin.writelines(capture(CASES[name]()))
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            sys.exit(f"{name}: cachetap exited with {process.returncode}")
        output.seek(0)
        report = json.load(output)
    megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    failures = ["over the memory limit"] * (megabytes >= LIMIT_MB and name not in LEGITIMATE_LOADS)
    failures += ["lost the legitimate request"] * (report["direct"]["bytes"] < len(REQUEST + RESPONSE))
    counted = ", ".join(f"{count:,} {reason}" for reason, count in report["capture"]["left_out"].items())
    summary = f"{report['capture']['packets']:>9,} packets {megabytes:4.0f} MB {usage.ru_utime:5.1f} s"
    print(f"{name:19}{summary}  {counted}", *(f"FAILED: {failure}" for failure in failures), flush=True)
    return not failures


if __name__ == "__main__":
    names = sys.argv[1:] or list(CASES)
    if not set(names) <= set(CASES):
        sys.exit(f"{__doc__}\ncases: {' '.join(CASES)}")
    results = [measure(name) for name in names]
    sys.exit(not all(results))
