"""A miss or a revalidation, with what the replays need to know of it."""

from collections.abc import Hashable

from ...events import Chain, Clue, RequestHeaders, ResponseHeaders, Transaction
from ...events.protocols import DIGEST_BITS, GATEWAY_PROTOCOLS
from ..findings.evidence_collector import add_cost, add_sum
from ..http import cacheability
from ..http.cacheability import has_explicit_lifetime, lifetime
from ..http.headers import body_bytes, has_cache_headers, is_logged, origin_bytes, rtt_of, user_address
from ..http.software import Software
from .parameters import without_marketing

UNCHANGED = 0  # the content of a 304

_NO_REQUEST, _NO_RESPONSE = RequestHeaders(), ResponseHeaders()


class Fetch:
    """Where the origin is hidden or the input is a log, the client's transaction stands in for the fetch."""

    def __init__(self, chain: Chain, cache: str, software: Software | None) -> None:
        self._read(chain, cache, software)

    def _read(self, chain: Chain, cache: str, software: Software | None) -> None:
        client = chain.client
        upstream = client if chain.server is None else chain.server
        self.client, self.upstream = client, upstream
        self.cache, self.software = cache, software
        self.site, self.url, self.reason = client.site, client.url, chain.reason
        self.path, _, self.query = (client.path or "").partition("?")
        self.plain_url = without_marketing(client.url or "") if self.query else client.url
        self.time, self.arrived = client.ts, upstream.end
        self.is_logged = is_logged(chain)  # so nothing shows whether two users or two bodies are the same
        self.is_avoidable = chain.avoidable
        self.has_extra_fetches = bool(chain.extra)
        self.request = client.request or _NO_REQUEST
        self.is_unchanged = chain.outcome == "revalidated" or upstream.status == 304
        self.status = 200 if self.is_unchanged else upstream.status or 0
        self.response = upstream.response or _NO_RESPONSE
        if self.is_unchanged and not has_explicit_lifetime(self.response):
            self.response = client.response or _NO_RESPONSE  # a 304 need not repeat the headers
        self.directives = cacheability.directives(self.response.cache_control)
        self.is_forbidden = "no-store" in self.directives or "private" in self.directives
        self.varied = cacheability.varies_by(self.response.vary)
        if self.reason == "request_cookie" and _ignores_cookies(software, client):
            self.reason = "refetched"
        if self.reason == "refetched" and "cookie" in self.varied:
            self.reason = "vary"
        is_explicit = has_explicit_lifetime(self.response)
        described = upstream if self.response is upstream.response else client
        self.lifetime = lifetime(described) if is_explicit else None
        self.size = body_bytes(upstream)
        self.content = UNCHANGED if self.is_unchanged else content_of(upstream)
        self.basis = basis_of(upstream)
        self.seconds, self.origin_bytes = _origin_wait(chain), origin_bytes(chain)

    def compare_by_length(self) -> None:
        """Where nothing better is known. That is enough only for what is likely in itself."""
        if self.content is None and self.upstream.complete:
            self.content = hash((self.status, self.upstream.content_length or self.size))

    def user(self) -> tuple[Hashable, ...]:
        """Two users must differ in both parts: one user may change address, or get a new cookie."""
        return user_address(self.client), self.client.user_digest

    def relays_range(self) -> bool:
        """Whether the cache asked for just the range that its client did, and not for slices."""
        return (
            not self.has_extra_fetches and self.request.range == (self.upstream.request or _NO_REQUEST).range
        )

    def count_in(self, evidence: Clue, seconds: float, size: int, is_hit: bool) -> None:
        """Adds what a change would have saved here."""
        add_cost(evidence, self.url, seconds, size, 1)
        if is_hit:
            add_sum(evidence, "hits", 1)
        if self.software is not None:
            add_sum(evidence, self.software, 1)
        if self.upstream.version in GATEWAY_PROTOCOLS:
            add_sum(evidence, self.upstream.version, 1)

    def count_as_hit(self, evidence: Clue) -> None:
        self.count_in(evidence, self.seconds, self.origin_bytes, True)


def lacks_headers(chain: Chain) -> bool:
    """Whether only the cache's status, the URL, the size and the times are known, as from most logs."""
    return chain.server is None and chain.estimated and not has_cache_headers(chain.client)


def content_of(transaction: Transaction) -> int | None:
    """Equal for the same content. None if nothing can prove that."""
    response = transaction.response or _NO_RESPONSE
    if not transaction.complete:
        return None
    if transaction.body_digest is not None:
        return hash((transaction.status, transaction.body_digest, response.location))
    if response.etag is None or response.etag.startswith("W/"):
        return None
    return hash((transaction.status, response.etag, transaction.content_length))


def basis_of(transaction: Transaction) -> Hashable:
    """Two contents can be compared if they have the same encoding, and digests under one key or none."""
    digest, response = transaction.body_digest, transaction.response or _NO_RESPONSE
    return hash((None if digest is None else digest >> DIGEST_BITS, response.content_encoding))


def claim_of(client: Transaction) -> str:
    return (client.response or _NO_RESPONSE).x_cache or ""


def _ignores_cookies(software: Software | None, client: Transaction) -> bool:
    """Whether a miss for a request with a cookie needs another explanation. nginx would call it BYPASS."""
    return software == "squid" or (software == "nginx" and claim_of(client).startswith(("MISS", "EXPIRED")))


def _origin_wait(chain: Chain) -> float:
    """The part of the user's wait that a hit would not have had."""
    server, delivery, rtt = chain.server, chain.client.delivery, chain.rtt or 0.0
    if server is None:
        return max(0.0, rtt if chain.baseline is None else rtt - (chain.baseline.link or 0.0))
    wait = (rtt_of(server) or 0.0) + (server.connect_time or 0.0) + (chain.dns_time or 0.0)
    if delivery is not None:  # a hit needs the user's link for as long
        rtt -= delivery.transfer + delivery.last_byte
    return max(0.0, min(rtt, wait))
