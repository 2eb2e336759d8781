"""Finding: hits served a copy for longer than its origin allowed.

The allowed age is read from the origin's own response, since a cache may rewrite what its users see. Age is
counted on the packets' clock from that fetch, so no other clock matters. A hit past that age is unconfirmed
at first: the fetch that renewed the copy may come later, in the chain of a slower client.
"""

import math
from bisect import bisect_left, insort
from collections import deque
from collections.abc import Hashable, Sequence
from functools import lru_cache

from ...events import Chain, Clue, Gap, Hop, Tally, Transaction
from ...events.chains import OTHER_OBJECT_PURPOSES
from ..common.bounded_table import BoundedTable
from ..common.formatting import counted, duration
from ..findings.detector import Context, Finding, FindingKind
from ..findings.ranking import by_cause
from ..http import cacheability
from ..http.cacheability import has_targeted_headers
from ..http.headers import age_of
from ..http.origin_headers import own_fetches, permitted_readings
from ..matching.scoring_constants import REFRESH_SECONDS
from ..metrics.aggregator import MICROSECONDS
from ..roles.relay_detection import file_name
from .added_latency import is_stale_if_error

MIN_HITS = 3
SLACK_SECONDS = 2.0  # Date and Age are whole seconds, and so are many caches' timers
GRACE_SECONDS = 10.0  # for a hit that triggers a refresh; Varnish's default
HOLD_SECONDS = 60.0  # how long a hit stays unconfirmed
MAX_UNCONFIRMED = 10_000
MAX_GAPS = 4_096
MAX_RENEWALS = 8  # under one key
ANY_REWRITTEN = None  # the key for unmatched fetches, which may be for any URL that the cache rewrites


class ExpiredHits:
    """Tracks when each URL expires, and what may have renewed it."""

    def __init__(self, context: Context) -> None:
        self.evidence, self.counters = context.evidence, context.counters
        # By URL: the time of expiry, the allowed age, and the fetch's path if the cache rewrote the file name
        self.expiries = BoundedTable[tuple[float, float, str | None]](
            context.max_objects, self.counters, "lifetime"
        )
        # By file name, because a cache's key may leave out the host or the query, and by rewritten path.
        self.renewals = BoundedTable[tuple[float, ...]](context.max_objects, self.counters, "renewal")
        self.gaps: list[tuple[float, float]] = []  # end and start, in order
        # The arguments for `_confirm`
        self.unconfirmed: deque[tuple[float, float, float, str, str | None, tuple[Hashable, ...]]] = deque()

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            outcome, client = chain.outcome, chain.client
            if (outcome == "hit" or outcome == "peer_hit") and not chain.estimated:
                self._add_hit(chain)
            elif chain.server is None and outcome != "error":  # it may have made a fetch that was not seen
                self._add_renewal(file_name(client.path or ""), client.ts)
            if chain.extra:
                for fetch in own_fetches(chain):
                    self._add_fetch(chain, fetch)
                for hop in chain.extra:
                    if hop.purpose in OTHER_OBJECT_PURPOSES:  # users may request that object too
                        self._add_renewal(file_name(hop.transaction.path or ""), hop.transaction.ts)
            elif chain.server is not None:
                self._add_fetch(chain, chain.server)

    def on_hops(self, hops: Sequence[Hop]) -> None:
        for hop in hops:
            if hop.role == "server" or hop.role == "peer":
                self._add_renewal(file_name(hop.transaction.path or ""), hop.transaction.ts)
                self._add_renewal(ANY_REWRITTEN, hop.transaction.ts)

    def on_gaps(self, gaps: Sequence[Gap]) -> None:
        for gap in gaps:
            insort(self.gaps, (gap.end, gap.ts))
            if len(self.gaps) > MAX_GAPS:
                oldest, following = self.gaps.pop(0), self.gaps[0]
                self.gaps[0] = following[0], min(oldest[1], following[1])

    def advance(self, now: float) -> None:
        while self.unconfirmed and self.unconfirmed[0][0] + HOLD_SECONDS <= now:
            self._confirm(*self.unconfirmed.popleft())

    def _add_renewal(self, key: Hashable, time: float) -> None:
        """Remembers a transaction that may have renewed a copy."""
        earlier = self.renewals.get(key)
        self.renewals.put(key, (time,) if earlier is None else (*earlier[1 - MAX_RENEWALS :], time))

    def _add_fetch(self, chain: Chain, fetch: Transaction) -> None:
        client, response = chain.client, fetch.response
        name, rewritten = file_name(client.path or ""), None
        self._add_renewal(name, fetch.ts)
        if fetch.path != client.path and file_name(fetch.path or "") != name:
            # Several URLs may share this path's copy, and the fetch may have been made for another of them.
            rewritten = fetch.path or ""
            self._add_renewal(rewritten, fetch.ts)
        if response is None or fetch.method != "GET" or (fetch.status or 0) >= 500:
            return
        if has_targeted_headers(response):
            allowed = _longest_allowed_age(permitted_readings(chain, fetch))
        else:
            allowed = _allowed_age(fetch)
        known = self.expiries.get(client.url)
        if allowed is None:
            if known is None:
                return
            allowed = known[1] if fetch.status == 304 else math.inf
        expiry = fetch.end + allowed - age_of(fetch)
        if known is None or expiry >= known[0]:  # the copy that lasts longest may be the one that is served
            self.expiries.put(client.url, (expiry, allowed, rewritten))

    def _add_hit(self, chain: Chain) -> None:
        client = chain.client
        entry = self.expiries.get(client.url)
        if entry is None or client.ts <= entry[0] + SLACK_SECONDS:
            return
        if chain.collapsed or client.response is None or chain.claimed == "miss" or is_stale_if_error(chain):
            return
        expiry, allowed, rewritten = entry
        late = client.ts - expiry
        if client.response.age is not None:
            late = min(late, age_of(client) - allowed)
        requested = cacheability.directives(client.request.cache_control if client.request else None)
        refreshes = [hop.transaction.ts for hop in chain.extra if hop.purpose not in OTHER_OBJECT_PURPOSES]
        tolerated = GRACE_SECONDS if refreshes else SLACK_SECONDS
        if "max-stale" in requested:
            limit = requested["max-stale"]
            tolerated += cacheability.delta_seconds(limit) if limit.isdigit() else math.inf
        if late <= tolerated:
            return
        # Its own refresh does not count as a renewal.
        time = min(refreshes) - REFRESH_SECONDS - 1e-3 if refreshes else client.ts
        since = client.ts - allowed - SLACK_SECONDS
        name = file_name(client.path or "")
        keys = (name,) if rewritten is None else (name, rewritten, ANY_REWRITTEN)
        self.unconfirmed.append((time, since, late, chain.cache.name, client.url, keys))
        if len(self.unconfirmed) > MAX_UNCONFIRMED:
            self._confirm(*self.unconfirmed.popleft())

    def _confirm(
        self, time: float, since: float, late: float, cache: str, url: str | None, keys: tuple[Hashable, ...]
    ) -> None:
        """Records the hit at `time`, unless a fetch or a gap after `since` may have renewed its copy."""
        until = time + REFRESH_SECONDS
        for key in keys:
            renewals = self.renewals.get(key) or ()
            if any(since <= renewal <= until for renewal in renewals):
                return
            may_have_lost_some = key is not ANY_REWRITTEN or len(renewals) == MAX_RENEWALS
            if may_have_lost_some and min(renewals, default=math.inf) > until:
                self.counters["skipped.overdue_unproven"] += 1
                return
        first = bisect_left(self.gaps, (since, -math.inf))
        if not any(start <= until for _, start in self.gaps[first : first + 64]):
            self.evidence.record("overdue", cache, url, late)


def _longest_allowed_age(readings: list[Transaction]) -> float | None:
    """None if a reading lets the cache store the response, and leaves the lifetime to it."""
    ages = []
    for reading in readings:
        age = _allowed_age(reading)
        if age is not None:
            ages.append(age)
        elif cacheability.uncacheable_reason(reading) not in ("no-store", "private"):
            return None
    return max(ages, default=None)


def _allowed_age(fetch: Transaction) -> float | None:
    """The greatest age at which a copy may be served. None if the headers do not say.

    A refused connection leaves no transaction, so stale-if-error counts even if no failure was seen.
    """
    response = fetch.response
    if response is None:
        return None
    allowed = _allowed_by_directives(response.cache_control)
    if allowed is None and response.expires is not None:
        return (cacheability.lifetime(fetch) or 0) + cacheability.stale_window(response.cache_control)
    return allowed


@lru_cache(maxsize=2048)
def _allowed_by_directives(cache_control: str | None) -> float | None:
    directives = cacheability.directives(cache_control)
    if directives.get("no-cache") == "":
        return 0
    max_age = directives.get("s-maxage", directives.get("max-age"))
    if max_age is None:
        return None
    return cacheability.delta_seconds(max_age) + cacheability.stale_window(cache_control)


def _assess(evidence: Clue, total: Tally) -> Finding | None:
    if evidence.requests < MIN_HITS:
        return None
    mean = evidence.microseconds / evidence.requests / MICROSECONDS
    return Finding(
        f"{counted(evidence.requests, 'hit')} served a copy past the lifetime that its origin allowed, by "
        f"{duration(mean)} on average.",
        "Remove the rule that overrides the origin's lifetime, or have the origin state the longer one.",
        risk="The origin gets a request whenever a copy expires, so its load rises.",
    )


EXPIRED_HITS = FindingKind("Served past its lifetime", "harm", detector=ExpiredHits, advise=by_cause(_assess))
