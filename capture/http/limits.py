"""How much the readers of HTTP may hold, for one connection and for all together."""

from collections.abc import Callable

# Squid's default limit is 64 kB; nginx's and Varnish's are 32 kB.
MAX_HEAD_BYTES = 128 * 1024
MAX_HEADER_LINES = 1000
# Browsers and apt pipeline about 10 requests, and HTTP/2 servers allow 100 to 250 streams.
MAX_OPEN_REQUESTS = 1000

Shed = Callable[[], None]


class Budget:
    """Memory that all connections share. When it runs out, those that hold the most must give theirs up."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.total = 0
        self.holders: dict[Shed, int] = {}

    def hold(self, shed: Shed, amount: int) -> None:
        """Say how much a holder has now. `shed` stands for it, and may be called even before this returns."""
        self.total += amount - self.holders.pop(shed, 0)
        if amount:
            self.holders[shed] = amount
        if self.total > self.limit:
            self._free_a_quarter()

    def _free_a_quarter(self) -> None:
        for shed in sorted(self.holders, key=self.holders.__getitem__, reverse=True):
            if self.total <= self.limit * 3 // 4:
                return
            self.total -= self.holders.pop(shed, 0)
            shed()
