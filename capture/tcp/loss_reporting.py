"""Tells when a connection's holes could hide a whole transaction."""

from collections.abc import Callable

from ...events import Gap
from .stream_handler import Peers


class Holes:
    """A transaction needs a hole in each direction to pass unseen."""

    def __init__(self, record: Callable[[Gap], None], peers: Peers, client_side: int) -> None:
        self.record = record
        self.peers = peers
        self.client_side = client_side
        self.side = -1  # that of a hole which the other side has not matched yet
        self.start = 0.0
        self.reported_until = -1.0

    def note(self, side: int, start: float, end: float) -> None:
        if self.side < 0:
            self.side = side
            self.start = start
        elif self.side != side:
            self.report(min(self.start, start), end, "packets lost")
            self.forget()

    def forget(self) -> None:
        self.side = -1

    def report(self, start: float, end: float, reason: str) -> None:
        if end > self.reported_until:
            self.reported_until = end
            addresses, server = self.peers.addresses, 1 - self.client_side
            client = addresses[self.client_side]
            self.record(Gap(start, end, reason, client, addresses[server], self.peers.ports[server]))
