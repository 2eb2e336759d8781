"""Classifies why each miss and revalidation went to the origin, and whether that could have been avoided.

For each cache and URL it remembers the last response, and compares the next fetch with it. The cache in
question is the one that contacted the origin, which for a child is its parent. A fetch is *avoidable* only if
that cache had recently received what seems the same response, so a first request never is.
"""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from ...events import Chain, Hop, Transaction
from ...events.chains import Reason
from ...events.urls import endpoint
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import REASON_TOTALS, EvidenceCollector
from ..findings.most_missed import MissCounter
from ..http import cacheability
from ..http.headers import is_logged, origin_bytes, rtt_of
from ..http.not_modified import as_full_response, is_bare_304, is_forwarded_304
from ..http.origin_headers import OriginHeaders
from ..http.software import Software, software_of, software_serving
from ..replay.fetch import lacks_headers
from ..replay.replayer import MAX_CACHES
from .cached_object import CachedObject
from .decision_table import decide
from .miss import NEVER_SEEN, Classification, Miss
from .purges import Purges
from .revalidation import classify_revalidation, renew
from .status_reasons import status_reason
from .storability import add_hit, inherit_hits, uncacheable_reason
from .stores import Stores
from .url_history import UrlHistories

# The other further fetches failed, or were for another object than the client's URL.
_STORED_PURPOSES = (None, "refresh", "slice")


class MissClassifier:
    """`software` is what the operator says that every cache runs."""

    def __init__(
        self, counters: Counter[str], max_objects: int = 100_000, software: Software | None = None
    ) -> None:
        self.evidence = EvidenceCollector()
        self.software = software
        self.missed = MissCounter(counters)
        self.histories = UrlHistories(self.evidence, counters, max_objects, software)
        # Keyed by hashes, which are smaller than URLs
        self.objects = BoundedTable[CachedObject](max_objects, counters, "reason_object")
        self.stores = Stores(counters)
        self.headers = OriginHeaders(counters, max_objects)
        self.purges = Purges(counters, max_objects)
        self.has_purges = False
        # True once a cache has served a hit to a request with a cookie. False for good once it has removed a
        # cookie: its hits then say nothing of the requests whose cookies it keeps.
        self.serves_cookies = BoundedTable[bool](MAX_CACHES, counters, "reason_cache")

    def add_purges(self, hops: Sequence[Hop]) -> None:
        for hop in hops:
            if hop.purpose == "purge" and hop.receiver is not None and not hop.underway:
                self.purges.add(self.stores.name_of(hop.receiver.name), hop.transaction)
                self.has_purges = True

    def classify_all(self, chains: Sequence[Chain]) -> list[Chain]:
        return [self.classify(chain) for chain in chains]

    def classify(self, chain: Chain) -> Chain:
        """Returns a copy with its reason if the chain needs one, because other stages share the original."""
        client, outcome = chain.client, chain.outcome
        if lacks_headers(chain):
            return self._classify_without_headers(chain)
        if outcome == "miss" or outcome == "revalidated":
            if chain.reason is None:  # a chain from a trace has one already
                chain = chain.__copy__()  # type: ignore[attr-defined]
                chain.reason, chain.avoidable = self._classify_miss(chain)
            seconds = chain.rtt if chain.server is None else rtt_of(chain.server)
            self._record(chain, chain.reason, seconds or 0.0, origin_bytes(chain))
        elif client.method == "GET" and (outcome == "hit" or outcome == "peer_hit"):
            self._add_hit(chain)
        if chain.extra:
            for hop in chain.extra:
                fetch = hop.transaction
                if hop.role == "server" and hop.purpose in _STORED_PURPOSES and fetch.method == "GET":
                    # Only to remember its response
                    self._classify_fetch(chain, self.headers.fetch_as_read(chain, fetch), False)
        if client.method != "GET" and cacheability.invalidates(client):
            for cache in (self.stores.name_of(chain.cache.name), self._fetching_cache(chain)):
                cached = self.objects.get(hash((cache, client.url)))
                if cached is not None:
                    cached.is_invalidated = True
        return chain

    def _classify_without_headers(self, chain: Chain) -> Chain:
        client, outcome = chain.client, chain.outcome
        is_read = client.method == "GET" or client.method == "HEAD"
        if outcome == "miss" or outcome == "revalidated":
            size = origin_bytes(chain)
            reason: Reason = "method"
            if is_read:
                reason = self.histories.add_miss(self._fetching_cache(chain), chain, _delivered(chain), size)
            if chain.reason is None:
                chain = chain.__copy__()  # type: ignore[attr-defined]
                chain.reason = reason
            self._record(chain, chain.reason, rtt_of(client) or 0.0, size)
        elif (
            is_read and (outcome == "hit" or (outcome == "peer_hit" and chain.peers)) and not chain.collapsed
        ):
            self.histories.add_hit(self._fetching_cache(chain), client)
        return chain

    def _record(self, chain: Chain, reason: Reason, seconds: float, size: int) -> None:
        self.evidence.add(REASON_TOTALS, reason, None, max(0.0, seconds), size, 1)
        if chain.client.url is not None:
            self.missed.add(chain.client.url, reason, max(0.0, seconds), size)

    def _add_hit(self, chain: Chain) -> None:
        client, cache = chain.client, self.stores.name_of(chain.cache.name)
        stored = self.headers.response_as_stored(chain) or client
        if chain.outcome == "peer_hit":
            if client.status == 200:
                self._remember_served(hash((cache, client.url)), stored)
            if not chain.peers:
                return
            client = stored = chain.peers[-1]
            cache = self._fetching_cache(chain)
        if chain.collapsed:
            return  # it does not show that the cache stores the object
        key = hash((cache, chain.client.url))
        cached = self.objects.get(key)
        if cached is None and client.status == 200:
            cached = self._remember_served(key, stored)
        if cached is not None:
            add_hit(cached, client)
        if client.request is not None and client.request.cookie and self.serves_cookies.get(cache) is None:
            self.serves_cookies.put(cache, True)

    def _remember_served(self, key: int, served: Transaction) -> CachedObject:
        """Remembers a copy that did not come from a fetch that we saw."""
        cached = CachedObject(served, uncacheable_reason(served, served))
        cached.is_age_known = False
        if cached.varied:
            self.objects.put(hash((key, cacheability.variant(served.request, cached.varied))), cached)
        return self.objects.put(key, cached)

    def _was_seen_before(self, chain: Chain) -> bool:
        """Remembers the URL."""
        key = hash((self.stores.name_of(chain.cache.name), chain.client.url))
        if self.objects.get(key) is not None:
            return True
        self._remember_served(key, chain.client)
        return False

    def _classify_miss(self, chain: Chain) -> Classification:
        client = chain.client
        if client.method not in ("GET", "HEAD"):
            return "method", False
        if client.url is None:
            return "unknown", False
        if chain.server is None:
            return self._classify_unseen_fetch(chain) if chain.estimated else ("unknown", False)
        self.stores.add_fetch(chain)
        return self._classify_fetch(chain, self.headers.fetch_as_read(chain, chain.server), True)

    def _classify_unseen_fetch(self, chain: Chain) -> Classification:
        """The origin is hidden, so the response that the client got stands in for the origin's."""
        stand_in, software = self.headers.response_as_stored(chain), self.software or software_serving(chain)
        if stand_in is None and software == "squid":
            stand_in = (
                chain.client
            )  # it goes on serving a copy that a 304 marks no-store, but rewrites nothing
        reason: Reason
        if stand_in is None:  # the cache rewrites its caching headers
            reason, is_avoidable = "unknown" if self._was_seen_before(chain) else "first_request", False
        else:
            reason, is_avoidable = self._classify_fetch(chain, _as_fetched(chain, stand_in, software), False)
        stated = status_reason(_delivered(chain))
        if stated != "unknown" and (reason == "first_request" or reason == "unknown"):
            return stated, False  # the cache knows what it held before the recording began
        return reason, is_avoidable

    def _classify_fetch(self, chain: Chain, fetch: Transaction, is_relayed: bool) -> Classification:
        """Compares a fetch with the last response for its URL, range and variant, and then remembers it.

        `is_relayed` says that we saw the fetch supply the client's response.
        """
        response, client, cache = fetch.response, chain.client, self._fetching_cache(chain)
        if response is None:
            return "unknown", False
        if (fetch.status or 0) >= 500 and not cacheability.has_explicit_lifetime(response):
            return "status", False
        content_range = response.content_range if fetch.status == 206 else None
        key = variant_key = hash((cache, client.url, content_range) if content_range else (cache, client.url))
        latest = earlier = self._known_before(key, client.ts)
        miss = self._describe(chain, fetch, cache, latest)
        fetched = miss.fetched
        if fetched.varied:
            variant_key = hash((key, cacheability.variant(fetch.request, fetched.varied)))
            earlier = self._known_before(variant_key, client.ts)
        is_revalidation = fetch.status == 304 and chain.outcome != "miss"
        is_forwarded = is_revalidation and is_relayed and is_forwarded_304(_delivered(chain), fetch)
        miss.compare_with(earlier, is_revalidation and not is_forwarded)
        if self.has_purges and miss.earlier is not NEVER_SEEN:
            miss.purged = self.purges.between(cache, client, miss.earlier.arrived, fetch.ts)

        if is_revalidation and (not is_forwarded or miss.could_revalidate()):
            classification = classify_revalidation(miss)
            if miss.earlier is NEVER_SEEN:
                miss.earlier = fetched
            renew(miss)
            self._remember(key, variant_key, miss.earlier)
            return classification
        if miss.replaces_earlier():
            self._remember(key, variant_key, fetched)
        if miss.uncacheable is None and miss.is_whole and not content_range:
            miss.other_query = self._under_other_query(cache, client.url or "", fetched)
        return decide(miss)

    def _known_before(self, key: int, time: float) -> CachedObject | None:
        """Chains come in the order in which they end, so a hit can overtake the miss that stored its copy."""
        cached = self.objects.get(key)
        if cached is not None and not cached.is_age_known and cached.was_served and cached.arrived > time:
            return None
        return cached

    def _remember(self, key: int, variant_key: int, cached: CachedObject) -> None:
        self.objects.put(key, cached)
        if variant_key != key:
            self.objects.put(variant_key, cached)

    def _describe(self, chain: Chain, fetch: Transaction, cache: str, latest: CachedObject | None) -> Miss:
        """The fetch, and what the URL's latest response in any variant shows about storing it."""
        delivered = _delivered(chain)
        bypass = self._bypass_reason(delivered, fetch, cache)
        uncacheable = uncacheable_reason(delivered, fetch)
        if bypass is not None and uncacheable is None and software_of(delivered, fetch) == "varnish":
            uncacheable = bypass  # the built-in VCL passes such requests
        if chain.server is None and chain.estimated and status_reason(delivered) == "bypass":
            is_reload = cacheability.forces_revalidation(delivered.request)
            bypass = bypass or ("reload" if is_reload else "bypass")
            uncacheable = uncacheable or bypass
        fetched = CachedObject(fetch, uncacheable)
        if fetch.status == 304 and latest is not None:
            _fill_in_304(fetched, latest, is_bare_304(fetch))
        fetched.is_personal = uncacheable == "reload" or (uncacheable is not None and bypass is not None)
        fetched.follows_peer_failure = bool(chain.extra) and _tried_peer(chain)
        if latest is not None:
            inherit_hits(fetched, latest, chain.client.ts)
        miss = Miss(chain.client, fetch, fetched, latest, bypass)
        if chain.estimated and chain.server is None and not miss.is_whole:
            # The cache may have fetched the whole object, to answer a HEAD or a conditional request.
            fetched.is_stored, fetched.is_age_known = miss.uncacheable is None, False
        return miss

    def _fetching_cache(self, chain: Chain) -> str:
        name = chain.cache.name
        if chain.peers:
            delivered = _delivered(chain)
            name = (
                endpoint(delivered.server, delivered.server_port)
                if delivered.server_port
                else delivered.server
            )
        return self.stores.name_of(name)

    def _bypass_reason(self, delivered: Transaction, fetch: Transaction, cache: str) -> Reason | None:
        """Why some caches, such as Varnish, would skip their store, though the RFC does not require it."""
        received, sent = delivered.request, fetch.request
        if received is None or sent is None:
            return None
        if received.authorization and sent.authorization:
            return "credentials"
        if not received.cookie:
            return None
        if not sent.cookie:
            self.serves_cookies.put(cache, False)
            return None
        return None if self.serves_cookies.get(cache) else "request_cookie"

    def _under_other_query(self, cache: str, url: str, fetched: CachedObject) -> CachedObject | None:
        """The same object under another query string. It needs a validator: equal lengths are too common."""
        if not ("?" in url and fetched.has_validator):
            return None
        bare_url = url.partition("?")[0]
        key = hash((cache, bare_url, fetched.identity()))
        other = self.objects.get(key) or self.objects.get(hash((cache, bare_url)))
        self.objects.put(key, fetched)
        return other if other is not None and other.identity() == fetched.identity() else None


def _as_fetched(chain: Chain, stand_in: Transaction, software: Software | None) -> Transaction:
    """Undoes what the cache's software is known to make of its origin's response."""
    response = stand_in.response
    if response is not None and response.set_cookie and software in ("squid", "traffic_server"):
        stand_in = replace(stand_in, response=replace(response, set_cookie=False))  # they store it anyway
    if chain.outcome == "revalidated":
        return replace(stand_in, status=304)
    # These fetch the whole object, and log its headers. A Content-Range in nginx's log is of a slice.
    fetches_whole = software == "varnish" or (
        software == "nginx" and not (response and response.content_range)
    )
    if fetches_whole and is_logged(chain) and stand_in.content_length is not None:
        return as_full_response(stand_in)
    return stand_in


def _fill_in_304(fetched: CachedObject, latest: CachedObject, is_bare: bool) -> None:
    """The headers that a 304 leaves out are as they were in the last response."""
    fetched.varied = fetched.varied or latest.varied
    if is_bare and fetched.lifetime is None:
        fetched.lifetime = latest.lifetime
    is_left_out = is_bare or latest.uncacheable == "set_cookie"
    if is_left_out and fetched.uncacheable is None and not latest.is_personal and latest.status == 200:
        fetched.uncacheable = latest.uncacheable


def _tried_peer(chain: Chain) -> bool:
    return "peer" in [hop.role for hop in chain.extra]


def _delivered(chain: Chain) -> Transaction:
    """The request to the cache that contacted the origin."""
    return chain.peers[-1] if chain.peers else chain.client
