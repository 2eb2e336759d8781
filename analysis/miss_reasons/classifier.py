"""Classifies why each miss and revalidation went to the origin, and whether that could have been avoided.

For each cache and URL it remembers the last response, and compares the next fetch with it. The cache in
question is the one that contacted the origin, which for a child is its parent. A fetch is *avoidable* only if
that cache had recently received what seems the same response, so a first request never is.
"""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from ...events import Chain, RequestHeaders, Transaction
from ...events.chains import Reason
from ...events.urls import endpoint
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import REASON_TOTALS, EvidenceCollector
from ..http import cacheability
from ..http.headers import origin_bytes, rtt_of
from .cached_object import CachedObject
from .decision_table import NEVER_SEEN, Classification, Miss, decide
from .rules import KINDS

MAX_CACHES = 2_000

_UNCACHEABLE_REASONS: dict[cacheability.UncacheableReason | None, Reason] = {
    "method": "method",
    "status": "status",
    "no lifetime": "status",
    "no-store": "no_store",
    "private": "private",
    "credentials": "credentials",
    "cookie": "set_cookie",
    "vary": "vary",
}
# Substrings of a log's result code, in the order that they are tried
_LOGGED_REASONS: dict[str, Reason] = {
    "CLIENT_REFRESH": "reload",
    "REFRESH_MODIFIED": "changed",
    "EXPIRED": "expired",
}
_NO_REQUEST = RequestHeaders()


class MissClassifier:
    def __init__(self, counters: Counter[str], max_objects: int = 100_000) -> None:
        self.evidence = EvidenceCollector()
        # Keyed by hashes, which are smaller than URLs
        self.objects = BoundedTable[CachedObject](max_objects, counters, "reason_object")
        # The caches that have served a hit to a request with a cookie
        self.serves_cookies = BoundedTable[bool](MAX_CACHES, counters, "reason_cache")

    def classify_all(self, chains: Sequence[Chain]) -> list[Chain]:
        return [self.classify(chain) for chain in chains]

    def classify(self, chain: Chain) -> Chain:
        """Returns a copy with its reason if the chain needs one, because other stages share the original."""
        client, outcome = chain.client, chain.outcome
        if outcome == "miss" or outcome == "revalidated":
            if chain.reason is None:  # a chain from a trace has one already
                chain = chain.__copy__()  # type: ignore[attr-defined]
                chain.reason, chain.avoidable = self._classify_miss(chain)
            self._record(chain, chain.reason)
        elif client.method == "GET" and (outcome == "hit" or outcome == "peer_hit"):
            self._add_hit(chain)
        if chain.extra and chain.stated is None:
            for hop in chain.extra:
                if hop.role == "server" and hop.transaction.method == "GET":
                    self._classify_fetch(chain, hop.transaction)  # only to remember its response
        if client.method != "GET" and cacheability.invalidates(client):
            for cache in (chain.cache.name, _fetching_cache(chain)):
                cached = self.objects.get(hash((cache, client.url)))
                if cached is not None:
                    cached.is_invalidated = True
        return chain

    def _record(self, chain: Chain, reason: Reason) -> None:
        seconds = max(0.0, (chain.rtt if chain.server is None else rtt_of(chain.server)) or 0.0)
        size = origin_bytes(chain)
        self.evidence.add(REASON_TOTALS, reason, None, seconds, size, 1)
        if chain.avoidable and reason in KINDS:
            self.evidence.add(reason, chain.client.site, chain.client.url, seconds, size, 1)

    def _add_hit(self, chain: Chain) -> None:
        client = chain.client
        key = hash((chain.cache.name, client.url))
        cached = self.objects.get(key)
        if cached is None and client.status == 200:
            cached = self.objects.put(key, CachedObject(client))
            cached.is_age_known = False
            if varied := cacheability.varies_by(client.response.vary if client.response else None):
                self.objects.put(hash((key, cacheability.variant(client.request, varied))), cached)
        if chain.collapsed or chain.outcome != "hit":
            return  # neither shows that this cache stores the object
        if cached is not None:
            cached.was_served = True
        if client.request is not None and client.request.cookie:
            self.serves_cookies.put(chain.cache.name, True)

    def _classify_miss(self, chain: Chain) -> Classification:
        if chain.client.method not in ("GET", "HEAD"):
            return "method", False
        if chain.stated is not None and chain.stated.log is not None:
            return self._reason_from_log(chain, chain.stated.result or ""), False
        if chain.server is None or chain.client.url is None or chain.stated is not None:
            return "unknown", False
        return self._classify_fetch(chain, chain.server)

    def _reason_from_log(self, chain: Chain, result: str) -> Reason:
        """A log has no headers, so it seldom shows more than whether the URL was requested before."""
        key = hash((chain.cache.name, chain.client.url))
        is_known = self.objects.get(key) is not None
        if not is_known:
            cached = self.objects.put(key, CachedObject(chain.client))
            cached.is_age_known = False
        for code, reason in _LOGGED_REASONS.items():
            if code in result.upper():
                return reason
        if chain.outcome == "revalidated":
            return "expired"
        if chain.client.status not in (206, 304, *cacheability.HEURISTIC_STATUSES):
            return "status"
        return "unknown" if is_known else "first_request"

    def _classify_fetch(self, chain: Chain, fetch: Transaction) -> Classification:
        """Looks up the last response for this URL, range and variant, and compares the fetch with it."""
        response, client, cache = fetch.response, chain.client, _fetching_cache(chain)
        if response is None:
            return "unknown", False
        if (fetch.status or 0) >= 500 and not cacheability.has_explicit_lifetime(response):
            return "status", False
        content_range = response.content_range if fetch.status == 206 else None
        key = variant_key = hash((cache, client.url, content_range) if content_range else (cache, client.url))
        latest = earlier = self.objects.get(key)
        if varied := cacheability.varies_by(response.vary):
            variant_key = hash((key, cacheability.variant(fetch.request, varied)))
            earlier = self.objects.get(variant_key)
        if fetch.status == 304 and chain.outcome != "miss":
            return _classify_revalidation(client, fetch, earlier)

        miss = _describe(client, fetch, earlier, latest, self._bypass_reason(client, cache))
        if _replaces_earlier(miss):
            self.objects.put(key, miss.fetched)
            if varied:
                self.objects.put(variant_key, miss.fetched)
        if miss.uncacheable is None and miss.is_whole and not content_range:
            miss.other_query = self._under_other_query(cache, client.url or "", miss.fetched)
        return decide(miss)

    def _bypass_reason(self, client: Transaction, cache: str) -> Reason | None:
        """Why some caches, such as Varnish, would skip their store, though the RFC does not require it."""
        request = client.request or _NO_REQUEST
        if request.authorization:
            return "credentials"
        return "request_cookie" if request.cookie and not self.serves_cookies.get(cache) else None

    def _under_other_query(self, cache: str, url: str, fetched: CachedObject) -> CachedObject | None:
        """The same object under another query string. It needs a validator: equal lengths are too common."""
        if not ("?" in url and fetched.has_validator):
            return None
        bare_url = url.partition("?")[0]
        key = hash((cache, bare_url, fetched.identity()))
        other = self.objects.get(key) or self.objects.get(hash((cache, bare_url)))
        self.objects.put(key, fetched)
        return other if other is not None and other.identity() == fetched.identity() else None


def _describe(
    client: Transaction,
    fetch: Transaction,
    earlier: CachedObject | None,
    latest: CachedObject | None,
    bypass: Reason | None,
) -> Miss:
    miss, fetched = Miss(), CachedObject(fetch)
    miss.client, miss.fetch, miss.time, miss.fetched = client, fetch, client.ts, fetched
    miss.latest, miss.other_query, miss.bypass = latest, None, bypass
    miss.earlier = NEVER_SEEN if earlier is None else earlier
    miss.was_fresh = miss.earlier.is_fresh(miss.time)
    miss.similarity = "different" if earlier is None else fetched.inherit_from(earlier)
    if latest is not None:  # a hit is credited to the URL's latest response, whatever its variant
        fetched.was_served = latest.was_served
    miss.is_whole = fetch.method == "GET" and fetch.status != 304 and fetch.complete
    uncacheable = _uncacheable_reason(client, fetch)
    fetched.is_stored = miss.is_whole and uncacheable is None and bypass is None
    # A hit shows that the cache overrides the response's headers, but not what it does with credentials.
    miss.uncacheable = None if fetched.was_served and uncacheable != "credentials" else uncacheable
    return miss


def _replaces_earlier(miss: Miss) -> bool:
    """A response that is only passed through leaves a stored one in place, unless it shows a change."""
    if miss.fetched.is_stored or miss.earlier is NEVER_SEEN or not miss.earlier.is_stored:
        return True
    return miss.is_whole and miss.similarity == "different"


def _classify_revalidation(
    client: Transaction, fetch: Transaction, cached: CachedObject | None
) -> Classification:
    """The origin sent 304, so the cache had a copy that was too old for this request. Renews that copy."""
    is_forced = cacheability.forces_revalidation(client.request)
    if cached is None:
        return "reload" if is_forced else "expired", False
    was_fresh = cached.is_fresh(client.ts)
    is_reload = was_fresh and cached.is_refused_by(client)
    # A longer lifetime does not help if the client would have forced a revalidation anyway.
    is_avoidable = cached.would_serve(client.ts, "expired") and (is_reload or not is_forced)
    reason: Reason = "expired"
    if is_reload:
        reason = "reload"
    elif cached.is_invalidated:
        reason = "changed"
    elif was_fresh and cached.is_age_known:
        reason = "refetched"  # the cache cuts lifetimes short, so a longer max-age would not help
    if fetch.response is not None and cacheability.has_explicit_lifetime(fetch.response):
        cached.lifetime = cacheability.lifetime(fetch)
    cached.arrived, cached.expires = fetch.end, cacheability.time_at_age_zero(fetch) + (cached.lifetime or 0)
    cached.is_stored = cached.is_age_known = cached.has_stable_validator = cached.was_served = True
    cached.is_invalidated = False
    return reason, is_avoidable


def _fetching_cache(chain: Chain) -> str:
    return endpoint(chain.peers[-1].server, chain.peers[-1].server_port) if chain.peers else chain.cache.name


def _uncacheable_reason(client: Transaction, fetch: Transaction) -> Reason | None:
    """A range, a 304 or a HEAD is treated as a whole GET, so that the result is what its headers forbid."""
    if fetch.status in (206, 304) or fetch.method == "HEAD":
        fetch = replace(fetch, method="GET", status=200 if fetch.status in (206, 304) else fetch.status)
    reason = _UNCACHEABLE_REASONS.get(cacheability.uncacheable_reason(fetch))
    if reason == "no_store" and _has_no_store((client.request or _NO_REQUEST).cache_control):
        is_from_origin = fetch.response is not None and _has_no_store(fetch.response.cache_control)
        return reason if is_from_origin else "reload"
    return reason


def _has_no_store(cache_control: str | None) -> bool:
    return "no-store" in cacheability.directives(cache_control)
