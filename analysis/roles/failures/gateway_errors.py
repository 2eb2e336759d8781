"""Finds a cache whose origin is down, which relays nothing.

    client → X     ├────────────┤ 502
    Y → origin        ├──┤ refused

If Y's failed connections keep beginning just after X gets a request that it answers with a gateway error, X
sends from Y. Each such pair scores by how much closer it is than X's errors are to each other, and each
failure with no such request counts against.
"""

from bisect import bisect_left, insort
from collections import Counter
from math import log
from operator import itemgetter

from ....events import NoResponse, Transaction
from ...common.bounded_table import BoundedTable
from ..counts import Endpoint

Attempt = tuple[str, str, int]  # the sender, and the address and port that it tried

# No origin listens here: SSH, mail, DNS, LDAP, syslog, databases, stores and message queues.
SERVICE_PORTS = frozenset(
    (22, 25, 53, 389, 465, 514, 587, 636, 1433, 1521, 2181, 3306, 5432, 5672, 6379, 6432, 9042, 9092, 9200)
) | {11211, 26257, 26379, 27017}
PROMPT_SECONDS = 0.25  # from a request to the SYN, with time for a DNS lookup
MIN_CHANCE = 0.002
FAILURE_COST = 2.0  # in log odds; a coincidence scores 1 on average
ACCEPTED_SCORE = 12.0  # three close pairs
MAX_INTERVAL_SECONDS = 10.0
MAX_FAILURES = 40_000
MAX_TRACKED = 20_000
MAX_COMPARED = 8

_start = itemgetter(0)


class GatewayErrors:
    """Pairs gateway errors with failed connections. A failure must be added before its request."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.failures: list[tuple[float, Attempt, int]] = []  # by start, each with its number in its attempt
        self.counts = BoundedTable[int](MAX_TRACKED, counters, "failing_address")
        # By server: its latest error, and the usual time between its errors
        self.errors = BoundedTable[tuple[float, float]](MAX_TRACKED, counters, "failing_address")
        # By server and attempt: the score, and the number of the latest failure that was paired
        self.scores = BoundedTable[tuple[float, int]](MAX_TRACKED, counters, "failing_address")
        self.caches = BoundedTable[Endpoint](MAX_TRACKED, counters, "failing_address")  # by attempt

    def add_failure(self, failure: NoResponse) -> None:
        if failure.server_port in SERVICE_PORTS:
            return
        attempt = failure.client, failure.server, failure.server_port
        number = self.counts.put(attempt, (self.counts.get(attempt) or 0) + 1)
        insort(self.failures, (failure.ts, attempt, number), key=_start)
        if len(self.failures) > MAX_FAILURES:
            del self.failures[: MAX_FAILURES // 2]
            self.counters["evicted.connect_failure"] += MAX_FAILURES // 2

    def expire(self, before: float) -> None:
        del self.failures[: bisect_left(self.failures, before, key=_start)]

    def sender_for(self, request: Transaction) -> str | None:
        """Takes a request that got a gateway error. Returns its server's sending address, once proven."""
        endpoint = request.server, request.server_port
        latest, interval = self.errors.get(endpoint) or (request.ts - 1.0, 1.0)
        interval += (min(abs(request.ts - latest), MAX_INTERVAL_SECONDS) - interval) / 4
        self.errors.put(endpoint, (request.ts, interval))
        until = min(request.ts + PROMPT_SECONDS, request.response_start or request.end)
        first = bisect_left(self.failures, request.ts, key=_start)
        for at, (start, attempt, number) in enumerate(self.failures[first : first + MAX_COMPARED], first):
            if start > until:
                break
            is_its_client = attempt[0] == request.client != request.server
            if attempt[1:] != endpoint and not is_its_client:
                del self.failures[at]
                return self._add_pair(endpoint, attempt, number, (start - request.ts) / max(interval, 1e-6))
        return None

    def _add_pair(self, endpoint: Endpoint, attempt: Attempt, number: int, chance: float) -> str | None:
        score, previous = self.scores.get((endpoint, attempt)) or (0.0, number - 1)
        score = max(0.0, score - FAILURE_COST * max(0, number - previous - 1))
        score += -log(min(1.0, max(MIN_CHANCE, chance))) - FAILURE_COST
        self.scores.put((endpoint, attempt), (score, number))
        if score < ACCEPTED_SCORE:
            return None
        self.caches.put(attempt, endpoint)
        return attempt[0]
