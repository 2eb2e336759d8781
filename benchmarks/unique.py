"""Shows whether memory levels off when no URL recurs: python -m benchmarks.unique [URLS]

A capture is generated into the standard input of `cachetap report`; nothing touches a network. Each URL is
fetched once, with a date and a tag of its own, and every fourth is also served again from the cache.
"""

import json
import struct
import subprocess
import sys
from collections.abc import Iterator
from email.utils import formatdate
from pathlib import Path

from .hostile import ACK, FILE_HEADER, SYN, ip

LIMIT_MB = 250
USER, CACHE, ORIGIN = 0xC6336401, 0xC0000201, 0xCB007101
START = 1_700_000_000
URLS_PER_SECOND = 2500
REQUEST = "GET /catalog/{0:064x}/picture.jpg HTTP/1.1\r\nHost: www.example.org\r\n\r\n"
RESPONSE = (
    'HTTP/1.1 200 OK\r\nDate: {1}\r\nLast-Modified: {2}\r\nETag: "{0:032x}"\r\n'
    "Cache-Control: max-age=3600\r\nContent-Length: 2\r\n\r\nok"
)


class Connection:
    def __init__(self, client: int, server: int) -> None:
        self.ends = (client, 40000), (server, 80)
        self.sent = [0, 0]

    def send(self, side: int, data: bytes = b"", flags: int = ACK) -> bytes:
        (source, source_port), (target, target_port) = self.ends[side], self.ends[1 - side]
        numbers = self.sent[side] % 2**32, self.sent[1 - side] % 2**32
        self.sent[side] += len(data) + bool(flags & SYN)
        tcp_header = struct.pack("!HHIIBB6x", source_port, target_port, *numbers, 0x50, flags)
        return ip(source, target, tcp_header + data)


def traffic(urls: int) -> Iterator[list[bytes]]:
    """The frames of each URL in turn."""
    front, back = Connection(USER, CACHE), Connection(CACHE, ORIGIN)
    yield [each.send(side, flags=SYN | ACK * side) for each in (front, back) for side in (0, 1)]
    for number in range(urls):
        dates = (
            formatdate(time, usegmt=True) for time in (START + number // URLS_PER_SECOND, 10**9 + number)
        )
        request, response = REQUEST.format(number).encode(), RESPONSE.format(number, *dates).encode()
        frames = [
            front.send(0, request),
            back.send(0, request),
            back.send(1, response),
            front.send(1, response),
        ]
        yield frames if number % 4 else [*frames, front.send(0, request), front.send(1, response)]


def peak_megabytes(pid: int) -> float:
    return int(Path(f"/proc/{pid}/status").read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def measure(urls: int) -> bool:
    command = [sys.executable, "-m", "cachetap.cli", "report", "--json", "-"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=2**20) as process:
        assert process.stdin is not None
        process.stdin.write(FILE_HEADER)
        for number, frames in enumerate(traffic(urls)):
            for index, frame in enumerate(frames):
                seconds, microseconds = divmod(number * 10**6 // URLS_PER_SECOND + 50 * index, 10**6)
                process.stdin.write(
                    struct.pack("<IIII", START + seconds, microseconds, len(frame), len(frame))
                )
                process.stdin.write(frame)
            if number and number % max(1, urls // 10) == 0:
                print(f"{number:>10,} URLs {peak_megabytes(process.pid):4.0f} MB", flush=True)
        megabytes = peak_megabytes(process.pid)
        outcomes = json.loads(process.communicate()[0])["outcomes"]
    print(f"{outcomes['miss']:,} misses and {outcomes['hit']:,} hits")
    return megabytes < LIMIT_MB and outcomes["miss"] == urls


if __name__ == "__main__":
    sys.exit(not measure(int(sys.argv[1]) if sys.argv[1:] else 1_000_000))
