"""Memory limits of the HTTP parsers, per connection and in total."""

from collections.abc import Callable

# Squid's default limit is 64 kB; nginx's and Varnish's are 32 kB.
MAX_HEADER_BYTES = 128 * 1024
MAX_HEADER_LINES = 1000
# Browsers and apt pipeline about 10 requests, and HTTP/2 servers allow 100 to 250 streams.
MAX_OPEN_REQUESTS = 1000

EvictCallback = Callable[[], None]


class MemoryBudget:
    """A memory limit shared by all connections. When it is exceeded, the largest users are evicted."""

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.total = 0
        self.usage: dict[EvictCallback, int] = {}

    def set_usage(self, evict: EvictCallback, amount: int) -> None:
        """Set a user's current usage. `evict` identifies the user, and may be called before this returns."""
        self.total += amount - self.usage.pop(evict, 0)
        if amount:
            self.usage[evict] = amount
        if self.total > self.limit:
            self._evict_largest()

    def _evict_largest(self) -> None:
        for evict in sorted(self.usage, key=self.usage.__getitem__, reverse=True):
            if self.total <= self.limit * 3 // 4:
                return
            self.total -= self.usage.pop(evict, 0)
            evict()
