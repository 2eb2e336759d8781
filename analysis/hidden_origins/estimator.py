"""Decides whether a request with no visible fetch had a hidden one, from the cache's claim and the wait.

An origin is hidden if the cache reaches it by Unix socket, TLS, a filtered port or an unknown protocol.

    claim    wait             some of the site's fetches are seen      none are seen
    miss     slow             estimated miss                           estimated miss
    miss     as for a hit     unknown; a hit if the header is foreign  unknown
    hit      quick            hit                                      estimated hit
    hit      as for a fetch   hit                                      unknown, unless explained
    none     quick            hit                                      unknown
    none     as for a fetch   unknown, unless explained                unknown, or estimated miss

The last column needs `claim_timings` to confirm the status header. A long wait is explained by a fresh stored
copy, by another request's fetch, or by the cache being as slow with other responses at the time.
"""

from collections import Counter
from math import inf

from ...events import Hop, Node, Outcome, Transaction
from ..common.bounded_table import BoundedTable
from ..common.key_hash import key_hash
from ..http.cache_status import candidate_claims, claims_stale_copy, has_status_header
from ..http.cacheability import forces_revalidation, has_explicit_lifetime, lifetime, uncacheable_reason
from ..http.headers import age_of
from ..http.not_modified import as_full_response
from . import unknown_reasons
from .cache_evidence import CacheEvidence
from .claim_timings import Fit
from .local_responses import (
    is_built_in_page,
    is_file_of,
    is_from_application,
    is_redirect_to_https,
    web_server_of,
)

# The outcome, the reason for `unknown`, and whether it is estimated
Classification = tuple[Outcome, str | None, bool]

SLOW_SECONDS = 0.005  # scheduling or a disk read often delays a hit by less than this
MISS_TO_HIT_RATIO = 3  # a claimed miss must take this many times as long as the quickest hits
MIN_FETCHES = 3  # before this many, the time that a fetch takes is not known
ROUNDING_SECONDS = 1.0  # caches count lifetimes in whole seconds
MAX_URLS = 200_000
MAX_SITES = 20_000
GATEWAY_ERRORS = (408, 502, 503, 504)  # a cache makes these itself after a long wait, and calls them misses


class Estimator:
    """Call `add_fetched` or `add_unfetched` for every request, and `classify` later."""

    def __init__(self, counters: Counter[str]) -> None:
        self.caches: dict[str, CacheEvidence] = {}
        self.fetch_times = BoundedTable[float](MAX_URLS, counters, "fetched_url")  # by cache and URL
        # Sites whose fetches only the matcher recognises, because their URLs are rewritten
        self.matched_sites = BoundedTable[bool](MAX_SITES, counters, "matched_site")

    def evidence_of(self, cache: Node) -> CacheEvidence:
        evidence = self.caches.get(cache.name)
        if evidence is None:
            evidence = self.caches[cache.name] = CacheEvidence()
        return evidence

    def is_hidden(self, hop: Hop, cache: Node) -> bool:
        """Whether the tap has shown none of the cache's fetches for this request's site."""
        if not cache.upstream_seen:
            return True
        return not (hop.site_fetched or self.matched_sites.get((cache.name, hop.transaction.site)))

    def add_fetched(self, hop: Hop, cache: Node, fetch: Transaction) -> None:
        """Learns from a request and the fetch that supplied its response."""
        request = hop.transaction
        if not hop.site_fetched:
            self.matched_sites.put((cache.name, request.site), True)
        if request.response_start is None or fetch.response_start is None:
            return
        served_at, fetched_at = request.response_start, fetch.response_start
        fetch_start, fetch_end = fetch.ts, fetch.end
        evidence = self.evidence_of(cache)
        evidence.add_fetched(fetched_at - fetch_start)
        evidence.claims.learn(request, fetch)
        if evidence.has_only_applications:
            evidence.has_only_applications = is_from_application(request, fetch)
        self.note_fetch(cache, request, fetched_at)
        if served_at - fetch_end >= SLOW_SECONDS:
            evidence.add_delay(fetch_end, served_at - fetch_end)

    def note_fetch(self, cache: Node, request: Transaction, time: float) -> None:
        self.fetch_times.put(key_hash((cache.name, request.url)), time)

    def add_unfetched(self, hop: Hop, cache: Node, wait: float) -> CacheEvidence:
        """Learns from a request that had no fetch, and did not wait on another's."""
        evidence, request = self.evidence_of(cache), hop.transaction
        has_header = has_status_header(request)
        if self.is_hidden(hop, cache):
            if has_header and request.response_start is not None:
                evidence.add_hidden(request, wait)
        elif has_header:
            evidence.want_fetches(1)  # to see whose header it is
            if evidence.claims.claim_of(request) == "hit":
                evidence.add_claimed_hit(wait)
        if not evidence.fetches and cache.upstream_seen and _looks_local(request, wait):
            evidence.want_fetches(1)  # to see whether its origin could have made the response
        if wait < SLOW_SECONDS:
            headers = request.request
            if wait > 0 and headers is not None and (headers.cache_control or headers.pragma):
                evidence.ignores_reloads = evidence.ignores_reloads or forces_revalidation(headers)
        elif cache.upstream_seen and (request.status or 0) < 400:
            if not self._may_be_stored(cache, request):
                evidence.want_fetches(0 if has_header else MIN_FETCHES)
            elif evidence.claims.claim_of(request) in (None, "hit"):
                evidence.add_delay(request.ts, wait)
        return evidence

    def claim_of(self, hop: Hop, cache: Node) -> str | None:
        """The cache's own claim for a request that had no fetch."""
        evidence = self.evidence_of(cache)
        if evidence.timings is not None and self.is_hidden(hop, cache):
            if (fit := evidence.timings.fit()) is not None:
                return candidate_claims(hop.transaction)[fit.position] or None
            if evidence.timings.is_replayed:
                return None
        return evidence.claims.claim_of(hop.transaction)

    def is_local(self, cache: Node, request: Transaction, wait: float) -> bool:
        """Whether the server made the response itself, with neither its store nor an origin."""
        evidence, status = self.evidence_of(cache), request.status or 0
        if evidence.fetches and evidence.has_only_applications and _looks_local(request, wait):
            is_local = True
        elif 300 < status < 400 and status != 304:
            is_claimed_hit = evidence.claims.claim_of(request) == "hit"
            is_local = wait < SLOW_SECONDS and not is_claimed_hit and is_redirect_to_https(request)
        else:
            # A stored copy of a file that the origin's nginx served would have the cache's status header.
            is_local = (
                status < 400
                and not has_status_header(request)
                and (evidence.claims.is_always_sent() or _fit_of(evidence) is not None)
                and is_file_of("nginx", request)
            )
        return is_local and self._fetch_time(cache, request) is None

    def classify(self, hop: Hop, cache: Node, wait: float) -> Classification | None:
        """None if the claim and the wait give no cause to think that there was a fetch."""
        evidence, request = self.evidence_of(cache), hop.transaction
        is_hidden = self.is_hidden(hop, cache)
        if not is_hidden and wait < SLOW_SECONDS and not has_status_header(request):
            return None
        if request.status is None or request.status in GATEWAY_ERRORS:
            return None
        if is_hidden and request.response_start is not None and (fit := _fit_of(evidence)) is not None:
            return self._by_confirmed_header(cache, request, wait, fit)
        if not cache.upstream_seen:
            is_tested = evidence.timings is not None and evidence.timings.has_misses()
            return ("unknown", unknown_reasons.UNCONFIRMED, False) if is_tested else None
        claim = self.claim_of(hop, cache)
        if claim is not None and claim != "hit":
            return self._claimed_miss(evidence, cache, request, wait, claim)
        if wait < SLOW_SECONDS or evidence.fetches < MIN_FETCHES:
            return None
        if claim == "hit" and (evidence.claims.is_confirmed(request) or age_of(request) > wait + 1):
            return None
        is_uncacheable = _is_uncacheable(request)
        if is_uncacheable and claim is None and evidence.claims.is_always_sent():
            return self._estimated_fetch(cache, request, "miss")  # it labels only what it might cache
        if wait < evidence.quick_fetch / 2 and not is_uncacheable:
            return None
        if self._may_be_stored(cache, request) or evidence.was_delayed(request.ts, wait):
            return None
        reason = unknown_reasons.SITE_NOT_FETCHED if is_hidden else unknown_reasons.AS_SLOW_AS_FETCH
        return "unknown", reason, False

    def is_quick_copy(self, request: Transaction, wait: float) -> bool:
        """Whether the response came at once, and does not look like the web server's own."""
        return wait < SLOW_SECONDS and not _looks_local(request, wait)

    def is_collapsed(self, cache: Node, request: Transaction) -> bool:
        """Whether an estimated hit waited on another request's hidden fetch."""
        timings = self.evidence_of(cache).timings
        return timings is not None and timings.is_collapsed(request)

    def _by_confirmed_header(
        self, cache: Node, request: Transaction, wait: float, fit: Fit
    ) -> Classification | None:
        claim = candidate_claims(request)[fit.position]
        is_quick = wait < max(fit.max_hit_wait, fit.min_miss_wait)
        if claim == "hit":
            # Some caches call a revalidated copy a hit, but that copy would be neither old nor stale.
            is_old = age_of(request) > wait + 1 or claims_stale_copy(request)
            if is_quick or is_old or self._is_fresh(cache, request) or self.is_collapsed(cache, request):
                return "hit", None, True
            return "unknown", unknown_reasons.SLOW_HIT, False
        if not claim:
            # The cache labels its hits. It leaves out the header where it does not cache, as for a POST.
            return None if is_quick else self._estimated_fetch(cache, request, "miss")
        if wait < fit.min_miss_wait:
            return "unknown", unknown_reasons.QUICK_MISS, False
        return self._estimated_fetch(cache, request, claim)

    def _claimed_miss(
        self, evidence: CacheEvidence, cache: Node, request: Transaction, wait: float, claim: str
    ) -> Classification | None:
        quick_hit = evidence.quick_hit if evidence.quick_hit < inf else SLOW_SECONDS / 25
        is_slower_than_hits = wait >= min(MISS_TO_HIT_RATIO * quick_hit, quick_hit + SLOW_SECONDS)
        is_own = evidence.claims.is_confirmed(request)
        if is_slower_than_hits and (is_own or wait >= SLOW_SECONDS):
            return self._estimated_fetch(cache, request, claim)
        # With neither, this is a hit that replays the header of a hidden upstream cache.
        return ("unknown", unknown_reasons.QUICK_MISS, False) if is_own or is_slower_than_hits else None

    def _estimated_fetch(self, cache: Node, request: Transaction, claim: str) -> Classification:
        self.note_fetch(cache, request, request.response_start or request.end)
        is_revalidated = claim == "revalidated" or (request.status == 304 and not _is_uncacheable(request))
        return "revalidated" if is_revalidated else "miss", None, True

    def _fetch_time(self, cache: Node, request: Transaction) -> float | None:
        return self.fetch_times.get(key_hash((cache.name, request.url)))

    def _is_fresh(self, cache: Node, request: Transaction) -> bool:
        """Whether an earlier fetch left a copy that the cache had no cause to revalidate."""
        time = self._fetch_time(cache, request)
        if time is None or time > request.ts or not self._may_be_stored(cache, request):
            return False
        if request.response is None or not has_explicit_lifetime(request.response):
            return False
        return request.ts - time + ROUNDING_SECONDS < (lifetime(as_full_response(request)) or 0)

    def _may_be_stored(self, cache: Node, request: Transaction) -> bool:
        """Whether a fetch of this URL left a copy that the cache may have used."""
        time = self._fetch_time(cache, request)
        if time is None:
            return False
        if time > request.ts:
            return True
        if _is_uncacheable(request):
            return False
        if forces_revalidation(request.request) and not self.evidence_of(cache).ignores_reloads:
            return False
        seconds = lifetime(as_full_response(request))
        return seconds is None or request.ts - time < seconds + ROUNDING_SECONDS


def _fit_of(evidence: CacheEvidence) -> Fit | None:
    return None if evidence.timings is None else evidence.timings.fit()


def _looks_local(request: Transaction, wait: float) -> bool:
    """Whether the response looks like a file or a built-in page of the web server that sent it."""
    software = web_server_of(request)
    # Apache's cache also stores and labels the server's own files.
    if software is None or (software == "nginx" and has_status_header(request)):
        return False
    return is_file_of(software, request) or (wait < SLOW_SECONDS and is_built_in_page(request))


def _is_uncacheable(request: Transaction) -> bool:
    return uncacheable_reason(as_full_response(request)) in ("method", "no-store", "private", "cookie")
