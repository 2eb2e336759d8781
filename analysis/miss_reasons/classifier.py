"""Says why each miss and revalidation went to the origin, and whether that could have been avoided.

For each cache and URL it remembers the last answer, and compares the next fetch with it. The cache in
question is the one that asked the origin, which for a child is its parent. A fetch is *avoidable* only if
that cache had lately been given what seems the same answer, so a first request never is.
"""

from collections import Counter
from collections.abc import Sequence

from msgspec.structs import replace

from ...events import Chain, RequestHeaders, Transaction
from ...events.chains import Reason
from ...events.urls import endpoint
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector
from ..http import cacheability
from ..http.headers import origin_bytes, rtt_of
from .cached_object import CachedObject, Likeness
from .rules import EVERY_FETCH, KINDS

Judgement = tuple[Reason, bool]  # and whether the fetch was avoidable

STORING_SECONDS = 0.02  # a request this soon after a fetch may not find it stored yet
MAX_EXTENSION = 3600  # no saving is claimed that needs a lifetime longer than this plus twice the present one
MAX_CACHES = 2_000

_OBSTACLES: dict[cacheability.Obstacle | None, Reason] = {
    "method": "method",
    "status": "status",
    "no lifetime": "status",
    "no-store": "no_store",
    "private": "private",
    "credentials": "credentials",
    "cookie": "set_cookie",
    "vary": "vary",
}
# Parts of the results in logs, in the order that they are tried
_LOGGED: dict[str, Reason] = {
    "CLIENT_REFRESH": "reload",
    "REFRESH_MODIFIED": "changed",
    "EXPIRED": "expired",
}
_NO_REQUEST = RequestHeaders()


class Reasons:
    def __init__(self, counters: Counter[str], max_objects: int = 100_000) -> None:
        self.clues = EvidenceCollector()
        # Keyed by hashes, which are smaller than URLs
        self.copies = BoundedTable[CachedObject](max_objects, counters, "reason_object")
        self.serves_cookies = BoundedTable[bool](MAX_CACHES, counters, "reason_cache")

    def classify_all(self, chains: Sequence[Chain]) -> list[Chain]:
        return [self.classify(chain) for chain in chains]

    def classify(self, chain: Chain) -> Chain:
        """Returns a copy with its reason if the chain needs one, because other stages share the original."""
        client, outcome = chain.client, chain.outcome
        if outcome == "miss" or outcome == "revalidated":
            if chain.reason is None:  # a trace brings its own
                chain = chain.__copy__()  # type: ignore[attr-defined]
                chain.reason, chain.avoidable = self._judge(chain)
            self._note(chain, chain.reason)
        elif client.method == "GET" and (outcome == "hit" or outcome == "peer_hit"):
            self._served(chain)
        if chain.extra and chain.stated is None:
            for hop in chain.extra:
                if hop.role == "server" and hop.transaction.method == "GET":
                    self._compare(chain, hop.transaction)
        if client.method != "GET" and cacheability.invalidates(client):
            for cache in (chain.cache.name, _fetcher(chain)):
                copy = self.copies.get(hash((cache, client.url)))
                if copy is not None:
                    copy.is_invalid = True
        return chain

    def _note(self, chain: Chain, reason: Reason) -> None:
        seconds = max(0.0, (chain.rtt if chain.server is None else rtt_of(chain.server)) or 0.0)
        size = origin_bytes(chain)
        self.clues.add(EVERY_FETCH, reason, None, seconds, size, 1)
        if chain.avoidable and reason in KINDS:
            self.clues.add(reason, chain.client.site, chain.client.url, seconds, size, 1)

    def _served(self, chain: Chain) -> None:
        client = chain.client
        key = hash((chain.cache.name, client.url))
        copy = self.copies.get(key)
        if copy is None and client.status == 200:
            copy = self.copies.put(key, CachedObject(client))
            copy.is_dated = False
            if fields := cacheability.varies_by(client.response.vary if client.response else None):
                self.copies.put(hash((key, cacheability.variant(client.request, fields))), copy)
        if chain.collapsed or chain.outcome != "hit":
            return
        if copy is not None:
            copy.was_served = True
        if client.request is not None and client.request.cookie:
            self.serves_cookies.put(chain.cache.name, True)

    def _judge(self, chain: Chain) -> Judgement:
        if chain.client.method not in ("GET", "HEAD"):
            return "method", False
        if chain.stated is not None and chain.stated.log is not None:
            return self._from_log(chain, chain.stated.result or ""), False
        fetch = chain.server
        if fetch is None or fetch.response is None or chain.client.url is None or chain.stated is not None:
            return "unknown", False
        return self._compare(chain, fetch)

    def _from_log(self, chain: Chain, result: str) -> Reason:
        """A log has no headers, so it seldom tells more than whether the URL came before."""
        key = hash((chain.cache.name, chain.client.url))
        is_known = self.copies.get(key) is not None
        if not is_known:
            copy = self.copies.put(key, CachedObject(chain.client))
            copy.is_dated = False
        for part, reason in _LOGGED.items():
            if part in result.upper():
                return reason
        if chain.outcome == "revalidated":
            return "expired"
        if chain.client.status not in (206, 304, *cacheability.HEURISTIC_STATUSES):
            return "status"
        return "unknown" if is_known else "first_request"

    def _compare(self, chain: Chain, fetch: Transaction) -> Judgement:
        """Judges a fetch against the last one like it, and remembers it."""
        response, client, cache = fetch.response, chain.client, _fetcher(chain)
        if response is None:
            return "unknown", False
        if (fetch.status or 0) >= 500 and not cacheability.states_lifetime(response):
            return "status", False
        part = response.content_range if fetch.status == 206 else None
        key = hash((cache, client.url, part) if part else (cache, client.url))
        latest = earlier = self.copies.get(key)
        fields = cacheability.varies_by(response.vary)
        variant_key = hash((key, cacheability.variant(fetch.request, fields))) if fields else key
        if fields:
            earlier = self.copies.get(variant_key)
        if fetch.status == 304 and chain.outcome != "miss":
            return self._confirmed(client, fetch, earlier)

        copy = CachedObject(fetch)
        obstacle = _obstacle(client, fetch)
        withheld = self._withheld(client, cache)
        is_whole = fetch.method == "GET" and fetch.status != 304 and fetch.complete
        copy.is_kept = is_whole and obstacle is None and withheld is None
        likeness: Likeness = "different" if earlier is None else copy.follow(earlier)
        if latest is not None and latest is not earlier:
            copy.was_served = latest.was_served
        # An answer that is only passed through leaves the stored one in place.
        if copy.is_kept or earlier is None or not earlier.is_kept or (is_whole and likeness == "different"):
            self.copies.put(key, copy)
            if fields:
                self.copies.put(variant_key, copy)

        if obstacle is not None and not (copy.was_served and obstacle != "credentials"):
            return obstacle, earlier is not None and _would_serve(earlier, likeness, client.ts, obstacle)
        twin = self._twin(cache, client.url or "", copy) if is_whole and not part else None
        if earlier is None:
            if latest is not None:
                is_same = copy.identity() == latest.identity()
                return "vary", is_same and copy.has_validator and _could_serve(latest, client.ts)
            if twin is not None and twin.is_fresh(client.ts):
                return "query_variant", _could_serve(twin, client.ts)
            return "first_request", False
        if not is_whole and not (earlier.is_kept and earlier.is_fresh(client.ts)):
            return "expired" if earlier.is_kept else "partial", False
        if latest is not None and latest.is_invalid:
            return "changed", False
        if client.ts < earlier.arrived + STORING_SECONDS and earlier.is_dated:
            return "concurrent", False
        if not is_whole:
            return "reload" if _reloads(client, earlier) else withheld or "partial", False
        return _repeated(client, fetch, earlier, likeness, withheld)

    def _confirmed(self, client: Transaction, fetch: Transaction, copy: CachedObject | None) -> Judgement:
        """The origin answered 304, so the cache had a copy, and held it too old for this request."""
        if copy is None:
            return "reload" if cacheability.insists(client.request) else "expired", False
        is_reload = copy.is_fresh(client.ts) and _reloads(client, copy)
        is_avoidable = _would_serve(copy, "same", client.ts, "expired") and not copy.is_invalid
        # If the cache cuts lifetimes short, a longer max-age would not help.
        is_early = copy.is_dated and copy.is_fresh(client.ts)
        reason: Reason = "changed" if copy.is_invalid else "refetched" if is_early else "expired"
        if not is_reload and cacheability.insists(client.request):
            is_avoidable = False  # the client would have insisted anyway
        if fetch.response is not None and cacheability.states_lifetime(fetch.response):
            copy.lifetime = cacheability.lifetime(fetch)
        copy.arrived, copy.expires = fetch.end, cacheability.time_at_age_zero(fetch) + (copy.lifetime or 0)
        copy.is_kept = copy.is_dated = copy.was_stable = copy.was_served = True
        copy.is_invalid = False
        return "reload" if is_reload else reason, is_avoidable

    def _withheld(self, client: Transaction, cache: str) -> Reason | None:
        """What makes some caches, such as Varnish, pass a request by though the RFC does not."""
        request = client.request or _NO_REQUEST
        if request.authorization:
            return "credentials"
        return "request_cookie" if request.cookie and not self.serves_cookies.get(cache) else None

    def _twin(self, cache: str, url: str, copy: CachedObject) -> CachedObject | None:
        """The same object under another query string. Length alone is too often the same by design."""
        if not ("?" in url and copy.has_validator):
            return None
        bare = url.partition("?")[0]
        key = hash((cache, bare, copy.identity()))
        twin = self.copies.get(key) or self.copies.get(hash((cache, bare)))
        self.copies.put(key, copy)
        return twin if twin is not None and twin.identity() == copy.identity() else None


def _repeated(
    client: Transaction,
    fetch: Transaction,
    earlier: CachedObject,
    likeness: Likeness,
    withheld: Reason | None,
) -> Judgement:
    """A whole answer that may be stored, to a request that this cache has fetched for before."""
    time = client.ts
    if not (earlier.is_kept or earlier.was_served) and withheld is None:
        return "partial", False
    is_fresh = earlier.is_fresh(time)
    if is_fresh and _reloads(client, earlier):
        return "reload", earlier.is_kept and likeness == "same"
    if likeness == "restamped":
        return "unstable_validator", _would_serve(earlier, likeness, time, "unstable_validator")
    if likeness == "different" and not (is_fresh and earlier.is_dated):
        return "changed" if earlier.lifetime is not None or earlier.was_served else "no_lifetime", False
    is_avoidable = _would_serve(earlier, likeness, time, "expired")
    if not is_fresh:
        is_avoidable &= not cacheability.insists(client.request) and withheld is None
        return (
            "no_lifetime" if earlier.lifetime is None and not earlier.was_served else "expired",
            is_avoidable,
        )
    if not earlier.is_dated:
        return "unknown", False
    if withheld is not None:
        return withheld, is_avoidable
    fields = cacheability.varies_by(fetch.response.vary if fetch.response else None)
    if not cacheability.can_tell_variants(fetch.request, fields):
        return "vary", likeness == "same"
    if likeness == "different":  # as after a purge
        return "changed", False
    return "partial" if fetch.status == 206 else "refetched", True


def _fetcher(chain: Chain) -> str:
    return endpoint(chain.peers[-1].server, chain.peers[-1].server_port) if chain.peers else chain.cache.name


def _obstacle(client: Transaction, fetch: Transaction) -> Reason | None:
    """As for a whole answer, so that a range or a 304 shows what its headers forbid."""
    if fetch.status in (206, 304) or fetch.method == "HEAD":
        fetch = replace(fetch, method="GET", status=200 if fetch.status in (206, 304) else fetch.status)
    reason = _OBSTACLES.get(cacheability.obstacle(fetch))
    if reason == "no_store" and "no-store" in cacheability.directives(
        (client.request or _NO_REQUEST).cache_control
    ):
        is_origins = fetch.response and "no-store" in cacheability.directives(fetch.response.cache_control)
        return reason if is_origins else "reload"
    return reason


def _reloads(client: Transaction, copy: CachedObject) -> bool:
    fresh_for = copy.lifetime or 0
    return not cacheability.is_acceptable(
        client.request, max(0, client.ts - copy.expires + fresh_for), fresh_for
    )


def _could_serve(copy: CachedObject, time: float) -> bool:
    return copy.arrived <= time and copy.is_fresh(time)


def _would_serve(earlier: CachedObject, likeness: Likeness, time: float, mended: Reason) -> bool:
    """Whether the earlier answer would have done for this request, had that one thing been mended."""
    if mended == "status" or likeness == "different" or earlier.is_invalid or time < earlier.arrived:
        return False
    if mended in ("set_cookie", "credentials", "reload", "vary") and earlier.lifetime is not None:
        return earlier.is_fresh(time)
    return time - earlier.arrived <= MAX_EXTENSION + 2 * (earlier.lifetime or 0)
