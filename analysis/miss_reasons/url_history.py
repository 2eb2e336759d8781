"""The reason for a miss whose headers are not known, from the cache's status and the URL's history.

A hit proves that the URL's last fetch was stored. A miss after that means that the copy has gone. A miss that
follows a miss means that the response was not stored, unless there was time for it to go. Where the history
allows several causes, the reason names them all.

A request's *distance* is as in `replay.storage`: the bytes that its cache served since the URL's last one.
"""

import math
from collections import Counter

from ...events import Chain, Transaction
from ...events.chains import Reason
from ..common.bounded_table import BoundedTable
from ..common.hash_table import HashTable
from ..faults.uncollapsed_fetches import record_duplicates, record_uncacheable_overlap
from ..findings.evidence_collector import EvidenceCollector, add_cost, add_sum
from ..http.cacheability import HEURISTIC_STATUSES
from ..http.headers import rtt_of
from ..http.software import Software, software_serving
from ..replay.headers import EXPIRY_SECONDS
from ..replay.parameters import normalised
from ..replay.replayer import MAX_CACHES, is_sampled
from ..replay.storage import MIN_STORE_BYTES
from .decision_table import STORING_SECONDS
from .status_reasons import status_reason

IDLE_SECONDS = 600.0  # after which nginx drops a copy by default, however much space it has

_STORABLE_STATUSES = frozenset({206, 304, *HEURISTIC_STATUSES})


class CacheHistory:
    def __init__(self, name: str) -> None:
        self.name = name
        self.salt = hash(name)  # of its URLs' keys
        self.software: Software | None = None
        self.misses = 0
        self.served_bytes = self.hit_distance = 0.0


class UrlHistory:
    def __init__(self) -> None:
        self.requested = self.served_bytes = 0.0  # the time and its cache's count, at the last request
        # Of the last fetch, other than one that overlapped another. If none was seen, `arrived` is 0,
        # and `started` is the time of the first hit.
        self.started = self.arrived = 0.0
        self.size = 0.0
        self.is_whole = self.was_hit = False
        self.is_stored = False  # it has been a hit, or has expired, at any time
        self.oldest_hit = 0.0  # the greatest age of a hit, which its lifetime is at least
        self.was_repeated = False  # the last two fetches were plain misses, with no hit between
        self.is_refused = False  # the last fetch was found to be `not_stored`
        self.longer_expiry = 0.0  # of the copy that `EXPIRY_SECONDS` would give
        self.forget_overlaps()

    def forget_overlaps(self) -> None:
        """The fetches that overlapped the last were needless only if a hit follows."""
        self.overlaps = self.overlap_bytes = 0
        self.overlap_seconds = self.overlap_remaining = 0.0


class UrlHistories:
    """Also records the evidence for the findings in `advice.statuses`, and for uncollapsed fetches."""

    def __init__(
        self, evidence: EvidenceCollector, counters: Counter[str], max_urls: int, software: Software | None
    ) -> None:
        self.evidence, self.software = evidence, software
        self.caches = BoundedTable[CacheHistory](MAX_CACHES, counters, "reason_cache")
        self.cache = CacheHistory("")  # the last one used, which spares a look-up
        self.urls = HashTable[UrlHistory](max_urls, counters, "reason_object")
        # By URL without marketing parameters or order: the length of its last response under another URL
        self.variants = HashTable[int](max_urls // 4 + 1, counters, "reason_query")

    def add_hit(self, cache_name: str, client: Transaction) -> None:
        cache = self._cache(cache_name)
        key = hash(client.url) ^ cache.salt
        url = self.urls.get(key)
        time = client.ts
        if url is None:
            url = self.urls.put(key, UrlHistory())
            url.size, url.started = client.response_bytes, time
        else:
            cache.hit_distance = max(cache.hit_distance, cache.served_bytes - url.served_bytes)
            if url.arrived:
                url.oldest_hit = max(url.oldest_hit, time - url.arrived)
            if url.overlaps:
                self._record_overlaps(cache, url, client)
        self._note_stored(url)
        url.was_hit, url.is_refused, url.was_repeated = True, False, False
        _note_request(cache, url, client)

    def add_miss(self, cache_name: str, chain: Chain, delivered: Transaction, origin_bytes: int) -> Reason:
        """`delivered` is the request to the cache that contacted the origin."""
        client, cache = chain.client, self._cache(cache_name)
        cache.misses += 1
        if is_sampled(cache.misses):
            cache.software = self.software or software_serving(chain) or cache.software
        stated: Reason = "expired" if chain.outcome == "revalidated" else status_reason(delivered)
        name = client.url
        if client.status not in _STORABLE_STATUSES and stated in ("unknown", "not_stored"):
            return "status"
        if name is None or name.endswith("?"):  # Squid strips queries, so it may be any of many URLs
            return stated
        key = hash(name) ^ cache.salt
        url = self.urls.get(key)
        if url is None:
            url = self.urls.put(key, UrlHistory())
            reason = stated
            if stated == "unknown":
                is_variant = "?" in name and self._is_query_variant(cache, name, client)
                reason = "query_variant" if is_variant else "first_request"
        else:
            reason = self._classify_repeat(cache, url, client, stated)
            if reason == "concurrent" or (chain.outcome == "revalidated" and _overlaps(url, client)):
                self._add_overlap(cache, url, client, origin_bytes)
                return reason
            self._record(cache, url, chain, reason, origin_bytes)
        if reason != "bypass":  # which leaves the store as it is
            self._note_fetch(cache, url, client, reason)
        _note_request(cache, url, client)
        return reason

    def _classify_repeat(
        self, cache: CacheHistory, url: UrlHistory, client: Transaction, stated: Reason
    ) -> Reason:
        if stated != "unknown":
            if stated == "changed" and client.response_bytes == url.size:
                stated = "expired"  # Squid calls any whole response to a revalidation modified
            is_refresh = stated == "expired" or stated == "changed"
            is_whole = client.status != 304
            return "concurrent" if is_refresh and is_whole and _overlaps(url, client) else stated
        # It has only been bypassed, or its hits waited for this fetch and were logged before it.
        if not url.arrived and (not url.was_hit or client.ts <= url.started):
            return "first_request"
        if client.status == 206 or not (url.is_whole or url.was_hit):
            return "partial"
        if url.is_refused:
            return "not_stored"
        if _overlaps(url, client):
            return "concurrent"
        logs_expiry = cache.software == "nginx"  # others call an expired copy a plain miss too
        # Half, because few stores evict in exact order. That is unlikely to happen to a URL twice in a row.
        distance = cache.hit_distance if url.was_repeated else cache.hit_distance / 2
        time = client.ts
        if not (url.was_hit or time - url.requested >= IDLE_SECONDS or _is_distant(cache, url, distance)):
            is_too_soon_to_expire = time - url.arrived < url.oldest_hit
            if logs_expiry or is_too_soon_to_expire or url.was_repeated:
                return "not_stored"
        if url.is_stored:
            return "evicted" if logs_expiry else "expired_or_evicted"
        return "not_kept"

    def _is_query_variant(self, cache: CacheHistory, name: str, client: Transaction) -> bool:
        """Whether the same length was served for a URL that differs only in marketing parameters or order."""
        plain = normalised(name)
        if plain is None or client.status != 200:
            return False
        key = hash(plain) ^ cache.salt
        size = self.variants.get(key)
        self.variants.put(key, client.response_bytes)
        if size is None and plain != name and (url := self.urls.get(key)) is not None:
            size = int(url.size)
        return size == client.response_bytes

    def _note_fetch(self, cache: CacheHistory, url: UrlHistory, client: Transaction, reason: Reason) -> None:
        # These two fetch the whole object to answer a HEAD or a conditional request.
        fetches_whole = cache.software == "nginx" or cache.software == "varnish"
        is_full_get = client.method == "GET" and client.status != 304
        has_expired = reason == "expired" or reason == "changed"
        is_repeat = reason == "not_kept" or reason == "not_stored"  # of a whole fetch, which it did not use
        url.is_whole = has_expired or is_repeat or (client.complete and (is_full_get or fetches_whole))
        url.started, url.arrived = client.ts, client.end
        if is_full_get:
            url.size = client.response_bytes
        if url.longer_expiry <= url.started or reason != "expired":
            url.longer_expiry = url.started + EXPIRY_SECONDS
        url.was_repeated = is_repeat
        url.was_hit &= reason == "first_request"
        url.is_refused = reason == "not_stored"
        url.forget_overlaps()
        if has_expired:
            self._note_stored(url)

    def _note_stored(self, url: UrlHistory) -> None:
        if not url.is_stored:
            url.is_stored = True
            add_sum(self.evidence.pending_for("evicted", None, "objects"), "bytes", int(url.size))

    def _record(self, cache: CacheHistory, url: UrlHistory, chain: Chain, reason: Reason, size: int) -> None:
        """Adds a repeated fetch to the evidence for a finding, if a change could have saved it."""
        client = chain.client
        if client.method != "GET" or client.status == 206:
            return
        if reason == "not_stored":
            if _overlaps(url, client):
                record_uncacheable_overlap(self.evidence, cache.name, _remaining(url, client))
            if not url.was_repeated:  # two misses in a row may be two variants
                return
        elif reason == "evicted":
            if client.ts - url.requested < IDLE_SECONDS and not _is_distant(cache, url, 0.0):
                return  # it is more likely a purge, or another variant
        elif reason == "expired":
            # An expired copy stays in nginx's store when the new response may not replace it.
            if client.ts >= url.longer_expiry or not (url.was_hit or chain.outcome == "revalidated"):
                return
        elif reason != "bypass":
            return
        evidence = self.evidence.pending_for("expiry" if reason == "expired" else reason, client.site, None)
        add_cost(evidence, client.url, max(0.0, rtt_of(client) or 0.0), size, 1)
        add_sum(evidence, "hits", 1)
        if chain.outcome == "revalidated":
            add_sum(evidence, "unchanged", 1)
        if cache.software is not None:
            add_sum(evidence, cache.software, 1)

    def _add_overlap(self, cache: CacheHistory, url: UrlHistory, client: Transaction, size: int) -> None:
        url.overlaps += 1
        url.overlap_bytes += size
        url.overlap_seconds += max(0.0, rtt_of(client) or 0.0)
        url.overlap_remaining += _remaining(url, client)
        _note_request(cache, url, client)

    def _record_overlaps(self, cache: CacheHistory, url: UrlHistory, hit: Transaction) -> None:
        record_duplicates(
            self.evidence,
            cache.name,
            hit.url,
            url.overlaps,
            url.overlap_seconds,
            url.overlap_bytes,
            remaining=url.overlap_remaining,
            first_seconds=url.arrived - url.started or math.inf,
            is_refresh=url.is_stored,
        )
        url.forget_overlaps()

    def _cache(self, name: str) -> CacheHistory:
        if name is not self.cache.name:
            self.cache = self.caches.get(name) or self.caches.put(name, CacheHistory(name))
        return self.cache


def _note_request(cache: CacheHistory, url: UrlHistory, client: Transaction) -> None:
    size = client.response_bytes
    cache.served_bytes += size
    url.requested, url.served_bytes = client.ts, cache.served_bytes


def _is_distant(cache: CacheHistory, url: UrlHistory, distance: float) -> bool:
    """Whether enough has been served since the URL's last request to have evicted it."""
    return cache.served_bytes - url.served_bytes >= max(MIN_STORE_BYTES, distance)


def _overlaps(url: UrlHistory, client: Transaction) -> bool:
    """Whether the request came before the URL's last fetch could have been stored."""
    start, end = client.ts, client.end
    if url.was_hit:
        return start < url.arrived and url.started < end and start != end
    # With whole-second times, requests that overlap may be logged up to a second apart.
    is_rounded = start != end and (start % 1 == 0 or end % 1 == 0)
    return start < url.arrived + (1.0 if is_rounded and url.overlaps else STORING_SECONDS)


def _remaining(url: UrlHistory, client: Transaction) -> float:
    """How long the request would have waited for the URL's last fetch."""
    return max(0.0, url.arrived - max(url.started, client.ts))
