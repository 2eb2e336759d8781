"""Hits that served a copy for longer than its origin allowed.

The allowance is read from the origin's own answer, since a cache may rewrite what its users see. Age is
counted on the packets' clock from that fetch, so no other clock matters. A hit past its allowance is only a
suspect: the fetch that renewed the copy may come later, in the chain of a slower client.
"""

import math
from bisect import bisect_left, insort
from collections import Counter, deque
from functools import lru_cache

from ...events import Chain, Gap, Transaction
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector
from ..http import cacheability
from ..http.headers import age_of
from ..matching.scoring_constants import REFRESH_SECONDS
from ..roles.relay_detection import file_name
from .added_latency import stood_in_for_origin

SLACK_SECONDS = 2.0  # Date and Age are whole seconds, and so are many caches' timers
GRACE_SECONDS = 10.0  # for a hit that sets off a refresh; Varnish's default
HOLD_SECONDS = 60.0
MAX_SUSPECTS = 10_000
MAX_GAPS = 4_096
MAX_RENEWALS = 8  # of one file name


class Overdue:
    def __init__(self, clues: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.clues, self.counters = clues, counters
        self.terms = BoundedTable[tuple[float, float]](
            max_objects, counters, "lifetime"
        )  # expiry and allowance
        # By file name, because a cache's key may leave out the host or the query.
        self.renewals = BoundedTable[tuple[float, ...]](max_objects, counters, "renewal")
        self.gaps: list[tuple[float, float]] = []  # end and start, in order
        # When, since when a fetch would excuse it, how late, cache, URL and file name
        self.suspects: deque[tuple[float, float, float, str, str | None, str]] = deque()

    def add_gap(self, gap: Gap) -> None:
        insort(self.gaps, (gap.end, gap.ts))
        if len(self.gaps) > MAX_GAPS:
            oldest, following = self.gaps.pop(0), self.gaps[0]
            self.gaps[0] = following[0], min(oldest[1], following[1])

    def add_renewal(self, path: str | None, time: float) -> None:
        """Anything that may have renewed a copy."""
        name = file_name(path or "")
        earlier = self.renewals.get(name)
        self.renewals.put(name, (time,) if earlier is None else (*earlier[1 - MAX_RENEWALS :], time))

    def add_fetch(self, client: Transaction, fetch: Transaction) -> None:
        self.add_renewal(client.path, fetch.ts)
        response = fetch.response
        if response is None or fetch.method != "GET" or (fetch.status or 0) >= 500:
            return
        allowed = _allowance(response.cache_control)
        if allowed is None and response.expires is not None:
            allowed = (cacheability.lifetime(fetch) or 0) + _extension(response.cache_control)
        known = self.terms.get(client.url)
        if allowed is None:
            if known is None:
                return
            allowed = known[1] if fetch.status == 304 else math.inf
        # The copy that lasts longest may be the one that is served.
        term = fetch.end + allowed - age_of(fetch), allowed
        self.terms.put(client.url, term if known is None else max(known, term))

    def add_hit(self, chain: Chain) -> None:
        client = chain.client
        term = self.terms.get(client.url)
        if term is None or client.ts <= term[0] + SLACK_SECONDS:
            return
        if chain.collapsed or client.response is None or stood_in_for_origin(chain):
            return
        expiry, allowed = term
        late = client.ts - expiry
        if client.response.age is not None:
            late = min(late, age_of(client) - allowed)
        asked = cacheability.directives(client.request.cache_control if client.request else None)
        tolerated = GRACE_SECONDS if chain.extra else SLACK_SECONDS
        if "max-stale" in asked:
            tolerated += _count(asked["max-stale"], math.inf)
        if late <= tolerated:
            return
        if chain.extra:  # its own refresh does not excuse it
            until = min([hop.transaction.ts for hop in chain.extra]) - REFRESH_SECONDS - 1e-3
        else:
            until = client.ts
        since = client.ts - allowed - SLACK_SECONDS
        self.suspects.append((until, since, late, chain.cache.name, client.url, file_name(client.path or "")))
        if len(self.suspects) > MAX_SUSPECTS:
            self._judge(*self.suspects.popleft())

    def advance(self, now: float) -> None:
        while self.suspects and self.suspects[0][0] + HOLD_SECONDS <= now:
            self._judge(*self.suspects.popleft())

    def _judge(self, time: float, since: float, late: float, cache: str, url: str | None, name: str) -> None:
        until = time + REFRESH_SECONDS
        renewals = self.renewals.get(name)
        if not renewals or min(renewals) > until:
            self.counters["skipped.overdue_unproven"] += 1
            return
        if any(since <= renewal <= until for renewal in renewals):
            return
        first = bisect_left(self.gaps, (since, -math.inf))
        if not any(start <= until for _, start in self.gaps[first : first + 64]):
            self.clues.note("overdue", cache, url, late)


@lru_cache(maxsize=2048)
def _allowance(cache_control: str | None) -> float | None:
    """The greatest age at which a copy may be served. None if the field does not say."""
    said = cacheability.directives(cache_control)
    if said.get("no-cache") == "":
        return 0
    stated = said.get("s-maxage", said.get("max-age"))
    return None if stated is None else _count(stated, 0) + _extension(cache_control)


def _extension(cache_control: str | None) -> float:
    """A refused connection leaves no transaction, so stale-if-error counts with no failure seen."""
    said = cacheability.directives(cache_control)
    return max(_count(said.get(name, ""), 0) for name in ("stale-while-revalidate", "stale-if-error"))


def _count(text: str, default: float) -> float:
    return float(text) if text.isascii() and text.isdigit() else default
