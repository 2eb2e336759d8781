"""Reports connections that could not be opened, at a bounded rate."""

from collections import Counter

from ...events import NoResponse
from ...events.protocols import ConnectFailure
from ..packets.addresses import format_address

MAX_PER_SECOND = 5000
MAX_PER_SERVER = 1000  # a second, so that a flood or a scan of one address leaves room for the others


class ConnectFailures:
    """Collects failed connections in `found`."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.found: list[NoResponse] = []
        self.second = 0.0
        self.count = 0
        self.by_server: dict[bytes, int] = {}

    def add(self, key: bytes, state: ConnectFailure, start: float, end: float, now: float) -> None:
        """`key` has the SYN's addresses and ports."""
        if now // 1 != self.second:
            self.second, self.count, self.by_server = now // 1, 0, {}
        size = (len(key) - 4) // 2
        server = key[size:-4]
        count = self.by_server.get(server, 0)
        if count >= MAX_PER_SERVER or self.count >= MAX_PER_SECOND:
            self.counters["skipped.connect_failure_limit"] += 1
            return
        self.by_server[server] = count + 1
        self.count += 1
        client = format_address(key[:size]), int.from_bytes(key[-4:-2])
        self.found.append(
            NoResponse(start, end, state, *client, format_address(server), int.from_bytes(key[-2:]))
        )
