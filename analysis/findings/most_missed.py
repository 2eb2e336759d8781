"""The URLs that went to the origin most often.

Each shard counts the misses of the URLs that missed recently, and reports only its leaders. So a count is
exact unless the URL was forgotten in between or did not lead in every shard, and then it is too low.
"""

from collections import Counter
from typing import Any

from ...events import Clue
from ...events.chains import Reason
from ..common.hash_table import HashTable
from ..metrics.aggregator import MICROSECONDS
from .evidence_collector import MAX_EXAMPLE_LENGTH, MISSED_URL

MAX_URLS = 20_000
LEADERS = 50  # more than are listed, since the leaders of one shard need not be those of all
MAX_LISTED = 10

_PRIVATE_REASONS = frozenset({"private", "no_store", "set_cookie", "credentials"})


class MissedUrl:
    """All but `misses` cover only what has not been emitted yet."""

    def __init__(self) -> None:
        self.misses = 0
        self.seconds = self.size = 0.0
        # The latest run of one reason. Most URLs have no other, and so need no dictionary.
        self.reason: Reason | None = None
        self.run = 0
        self.reasons: dict[str, int] | None = None

    def end_run(self) -> dict[str, int]:
        reasons = self.reasons = self.reasons or {}
        if self.reason is not None:
            reasons[self.reason] = reasons.get(self.reason, 0) + self.run
        self.reason, self.run = None, 0
        return reasons


class MissCounter:
    def __init__(self, counters: Counter[str], max_urls: int = MAX_URLS) -> None:
        self.urls = HashTable[MissedUrl](max_urls, counters, "missed_url")
        self.leaders: dict[str, MissedUrl] = {}
        self.threshold = 1  # a URL leads once it has more misses
        self.pending: list[Clue] = []

    def add(self, url: str, reason: Reason, seconds: float, size: float) -> None:
        if reason in _PRIVATE_REASONS and "?" in url:  # the query may be a secret
            url = url[: url.find("?") + 1]
        if len(url) > MAX_EXAMPLE_LENGTH:
            url = url[:MAX_EXAMPLE_LENGTH]
        key = hash(url)
        missed = self.urls.get(key)
        if missed is None:
            missed = self.urls.put(key, self.leaders.get(url) or MissedUrl())
        if missed.run and reason != missed.reason:
            missed.end_run()
        missed.reason = reason
        missed.run += 1
        missed.misses += 1
        missed.seconds += seconds
        missed.size += size
        if missed.misses > self.threshold:
            self.leaders[url] = missed
            if len(self.leaders) >= 2 * LEADERS:
                self._drop_leaders()

    def take(self) -> list[Clue]:
        for url, missed in self.leaders.items():
            self._emit(url, missed)
        taken, self.pending = self.pending, []
        return taken

    def _drop_leaders(self) -> None:
        """Those that go are emitted first, so that the totals do not depend on when `take` is called."""
        ranked = []
        for url, missed in self.leaders.items():
            ranked.append((-missed.misses, url))
        ranked.sort()
        self.threshold = -ranked[LEADERS - 1][0]
        for _, url in ranked[LEADERS:]:
            self._emit(url, self.leaders.pop(url))

    def _emit(self, url: str, missed: MissedUrl) -> None:
        if missed.run:
            reasons, cost = missed.end_run(), round(missed.seconds * MICROSECONDS)
            self.pending.append(Clue(MISSED_URL, url, sum(reasons.values()), cost, int(missed.size), reasons))
            missed.seconds = missed.size = 0.0
            missed.reasons = None


def most_missed(evidence: list[Clue]) -> list[dict[str, Any]]:
    """The report's table, from the summed evidence of all shards."""
    return [
        {
            "url": each.subject,
            "requests": each.requests,
            "seconds": each.microseconds / MICROSECONDS or None,
            "bytes": each.bytes,
            "reason": _main_reason(each.sums),
        }
        for each in sorted(evidence, key=_rank)[:MAX_LISTED]
    ]


def _rank(evidence: Clue) -> tuple[int, int, str]:
    return -evidence.requests, -evidence.bytes, evidence.subject or ""


def _main_reason(counts: dict[str, int]) -> str:
    """Of equally common ones, any other explains the repeats better than the first request does."""
    ranked = [(count, name != "first_request", name) for name, count in counts.items()]
    return max(ranked, default=(0, False, "unknown"))[2]
