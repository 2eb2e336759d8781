"""Sums the requests for many URLs, and keeps a sample of them, in bounded memory."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from heapq import nlargest

from ...analysis.http.failures import FAILED_5XX, OPEN, failure_of
from ...events import Chain
from ...events.chains import Reason

MAX_URLS = 20_000  # then only the costliest quarter stays, by bytes and by wait


@dataclass(slots=True)
class Cost:
    requests: int = 0
    classified: int = 0  # those that count in a hit ratio
    hits: int = 0
    origin_bytes: int = 0
    wait: float = 0.0


class Totals:
    """`name_outcome` words a request's outcome."""

    def __init__(self, name_outcome: Callable[[Chain], str]) -> None:
        self.name_outcome = name_outcome
        self.total = Cost()
        self.urls: dict[str, Cost] = {}
        self.has_all_urls = True
        self.outcomes, self.failures, self.reasons = Counter[str](), Counter[str](), Counter[Reason]()
        self.avoidable = 0
        self.kinds = Counter[tuple[bool, str, str]]()  # by failure, outcome and reason
        self.slowest: dict[tuple[bool, str, str], Chain] = {}

    def add(self, chain: Chain) -> None:
        url, wait, origin_bytes = chain.client.url or "", _wait(chain), chain.origin_bytes
        failure = _failure(chain)
        if url not in self.urls:
            if len(self.urls) >= MAX_URLS:
                self._drop_cheap_urls()
            self.urls[url] = Cost()
        for cost in (self.total, self.urls[url]):
            cost.requests += 1
            cost.classified += failure is not None or chain.outcome not in ("tunnel", "error", "unknown")
            cost.hits += failure is None and chain.outcome in ("hit", "peer_hit")
            cost.origin_bytes += origin_bytes
            cost.wait += wait
        self.outcomes[self.name_outcome(chain)] += 1
        self.avoidable += chain.avoidable
        if chain.reason:
            self.reasons[chain.reason] += 1
        if failure:
            self.failures[failure] += 1
        kind = bool(failure), chain.outcome, chain.reason or ""
        self.kinds[kind] += 1
        if kind not in self.slowest or wait > _wait(self.slowest[kind]):
            self.slowest[kind] = chain

    def costliest(self, count: int) -> list[tuple[str, Cost]]:
        """Ranked by their share of the origin bytes plus their share of the wait."""
        size, wait = self.total.origin_bytes or 1, self.total.wait or 1
        return nlargest(
            count,
            self.urls.items(),
            key=lambda item: (item[1].origin_bytes / size + item[1].wait / wait, item[1].requests),
        )

    def sample(self, count: int) -> list[Chain]:
        """The slowest request of each kind, in order of time. Failures and common kinds are preferred."""
        kinds = nlargest(count, self.kinds, key=lambda kind: (kind[0], self.kinds[kind]))
        return sorted((self.slowest[kind] for kind in kinds), key=lambda chain: chain.client.ts)

    def _drop_cheap_urls(self) -> None:
        largest = nlargest(MAX_URLS // 4, self.urls.items(), key=lambda item: item[1].origin_bytes)
        slowest = nlargest(MAX_URLS // 4, self.urls.items(), key=lambda item: item[1].wait)
        self.urls, self.has_all_urls = dict(largest + slowest), False


def _wait(chain: Chain) -> float:
    return max(0.0, chain.rtt or 0.0)


def _failure(chain: Chain) -> str | None:
    failure = None if chain.outcome == "tunnel" else failure_of(chain.client)
    if failure == FAILED_5XX:
        return f"with status {chain.client.status}"
    return "still waiting" if failure == OPEN else failure
