"""Reports a gap when a connection's lost bytes could hide a whole transaction."""

from collections.abc import Callable

from ...events import Gap
from .stream_handler import Endpoints


class LossReporter:
    """Tracks one connection's holes. A transaction can be missed only if both directions have one."""

    def __init__(self, add_gap: Callable[[Gap], None], endpoints: Endpoints, client_side: int) -> None:
        self.add_gap = add_gap
        self.endpoints = endpoints
        self.client_side = client_side
        self.side = -1  # the side with a hole that the other side has not matched yet, or -1
        self.start = 0.0
        self.reported_until = -1.0

    def add_hole(self, side: int, start: float, end: float) -> None:
        if self.side < 0:
            self.side = side
            self.start = start
        elif self.side != side:
            self.report(min(self.start, start), end, "packets lost")
            self.reset()

    def reset(self) -> None:
        self.side = -1

    def report(self, start: float, end: float, reason: str) -> None:
        """Report a gap on this connection, unless one that ends no earlier has been reported."""
        if end > self.reported_until:
            self.reported_until = end
            addresses, server = self.endpoints.addresses, 1 - self.client_side
            client = addresses[self.client_side]
            self.add_gap(Gap(start, end, reason, client, addresses[server], self.endpoints.ports[server]))
