"""Gives each connection that a cache could not open to the one request that it failed."""

from bisect import bisect_left, insort
from collections import Counter
from operator import attrgetter

from ...events import NoResponse, Transaction
from ...events.protocols import MAX_CONNECT_SECONDS
from ..http.cacheability import forces_revalidation, lifetime
from ..http.headers import age_of
from .chain_node import ChainNode
from .scoring_constants import TOLERANCE_SECONDS

MAX_FAILURES = 100_000
MAX_COMPARED = 48
NEXT_ATTEMPT_SECONDS = 0.002  # a cache tries its next address at once
MIN_TIMEOUT_SECONDS = 0.1  # a response that comes sooner after a SYN did not wait for it to time out
OUTAGE_SECONDS = 30.0  # a cache may leave a failed origin alone for 10 s or more

_start = attrgetter("ts")


class ConnectFailures:
    """The failures that explain no request yet. They must be added before their requests are closed."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.by_cache: dict[str, list[NoResponse]] = {}  # in order of their starts
        self.count = 0
        self.periods: set[tuple[str, float]] = set()  # the caches that had one, by `OUTAGE_SECONDS`
        self.recovered: set[tuple[str, int, float]] = set()  # those that another connection followed
        self.expired_at = 0.0

    def add(self, failure: NoResponse) -> None:
        if failure.cache is None or failure.role != "server" or not failure.is_connect_failure:
            return
        if self.count >= MAX_FAILURES:
            self.counters["skipped.connect_failure_limit"] += 1
            return
        self.count += 1
        insort(self.by_cache.setdefault(failure.cache, []), failure, key=_start)
        self.periods.add((failure.cache, failure.ts // OUTAGE_SECONDS))

    def is_failing(self, cache: str, time: float) -> bool:
        """Whether the cache failed to connect at about this time."""
        period = time // OUTAGE_SECONDS
        return (cache, period) in self.periods or (cache, period - 1) in self.periods

    def note_fetch(self, fetch: ChainNode) -> None:
        """A fetch that begins just after a refusal elsewhere is the cache's next attempt."""
        target = fetch.tx.server, fetch.tx.server_port
        for cache in fetch.hop.senders[:MAX_COMPARED]:
            failures = self.by_cache.get(cache.name, [])
            stop = bisect_left(failures, fetch.began, key=_start)
            for each in reversed(failures[max(0, stop - MAX_COMPARED) : stop]):
                is_next = abs(fetch.began - each.end) <= NEXT_ATTEMPT_SECONDS
                if is_next and (each.server, each.server_port) != target and each.key not in self.recovered:
                    self.recovered.add(each.key)
                    return

    def explain(self, clients: list[ChainNode]) -> None:
        """Sets `connect_failure`. Errors choose first, since a hit may overlap a failure by chance."""
        requests = [each for client in clients for each in (client, *client.descendants())]
        errors, others = [], []
        for request in requests:
            if request.receiver is not None and request.receiver.name in self.by_cache:
                if request.source is not None:
                    self._take(request, request.source.began)
                elif (request.tx.status or 500) >= 500:
                    errors.append(request)
                elif request.waited_on is None and not _is_fresh(request.tx):
                    others.append(request)
        for request in errors + others:
            failure = self._take(request, request.responded_at)
            if failure is not None:
                request.connect_failure = "refused" if failure.state == "refused" else "connect_timeout"

    def _take(self, request: ChainNode, until: float) -> NoResponse | None:
        """Removes and returns the first failure that the request waited for before `until`."""
        assert request.receiver is not None
        failures = self.by_cache[request.receiver.name]
        is_answered = request.source is None and (request.tx.status or 500) < 500
        first = bisect_left(failures, request.ts, key=_start)
        for at, each in enumerate(failures[first : first + MAX_COMPARED], first):
            if each.ts > until:
                break
            failed_at = each.end if each.state == "refused" else each.ts + MIN_TIMEOUT_SECONDS
            if failed_at <= until + TOLERANCE_SECONDS and not (is_answered and each.key in self.recovered):
                self.count -= 1
                return failures.pop(at)
        return None

    def expire(self, now: float) -> None:
        if abs(now - self.expired_at) < OUTAGE_SECONDS:
            return
        self.expired_at, before = now, now - MAX_CONNECT_SECONDS
        for failures in self.by_cache.values():
            del failures[: bisect_left(failures, before, key=_start)]
        self.by_cache = {cache: failures for cache, failures in self.by_cache.items() if failures}
        self.count = sum(map(len, self.by_cache.values()))
        self.periods = {each for each in self.periods if each[1] * OUTAGE_SECONDS >= before}
        self.recovered &= {each.key for failures in self.by_cache.values() for each in failures}


def _is_fresh(served: Transaction) -> bool:
    """By its own `Age`, so the cache had no cause to connect for it."""
    if served.response is None or served.response.age is None or forces_revalidation(served.request):
        return False
    return age_of(served) < (lifetime(served) or 0)
