"""Finding: a cache served one client's private response to another.

Both sides must agree: the origin's response was private, and the hit is that same response. A marker that
only the hit has may be the cache's own, and one URL may have a public response as well as private ones.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from ...events import Chain, Clue, Tally, Transaction
from ..common.bounded_table import BoundedTable
from ..common.formatting import counted
from ..findings.detector import Context, Finding, FindingKind
from ..http import cacheability
from ..http.headers import age_of, forwarded_for, plain_etag

MAX_OWNERS = 16  # with more, a hit may be any client's own copy
AGE_SLACK_SECONDS = 2.0

# What makes a response private, and how the finding describes it
_MARKERS = {
    "private": "marked private",
    "no_store": "marked no-store",
    "set_cookie": "setting a cookie",
    "credentials": "fetched with credentials",
}


class PrivateResponse:
    """The latest private response for a URL, and the clients that the URL was fetched for."""

    __slots__ = ("fingerprint", "lifetime", "markers", "owners", "time_at_age_zero")

    def __init__(self, markers: tuple[str, ...], client: Transaction, fetch: Transaction) -> None:
        self.markers = markers
        self.fingerprint = _fingerprint(client)
        self.time_at_age_zero = fetch.ts - age_of(fetch)
        self.lifetime = (cacheability.lifetime(fetch) or math.inf) if "credentials" in markers else math.inf
        self.owners: tuple[str, ...] = ()


class PrivateResponseLeaks:
    """Compares each hit with the private response that was last fetched for its URL."""

    def __init__(self, context: Context) -> None:
        self.evidence, counters, max_objects = context.evidence, context.counters, context.max_objects
        self.private_responses = BoundedTable[PrivateResponse](max_objects // 2, counters, "private_answer")
        self.public_fingerprints = BoundedTable[int](max_objects, counters, "public_answer")
        self.first_fetch_time = math.inf

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            outcome, client = chain.outcome, chain.client
            if outcome == "hit" or outcome == "peer_hit":
                private = self.private_responses.get(client.url)
                if private is not None:
                    self._check_hit(chain, private)
            if chain.extra:
                for fetch in chain.fetches:
                    self._add_fetch(client, fetch)
            elif chain.server is not None:
                self._add_fetch(client, chain.server)

    def _add_fetch(self, client: Transaction, fetch: Transaction) -> None:
        response = fetch.response
        if response is None or fetch.method != "GET" or fetch.status == 304:
            return
        self.first_fetch_time = min(self.first_fetch_time, fetch.ts)
        # Credentials that the cache adds, or checks and removes, do not make the response private.
        is_authorized = _has_credentials(fetch) and _has_credentials(client)
        markers = _markers(response.cache_control, response.set_cookie, is_authorized)
        if not markers:
            self.public_fingerprints.put(client.url, hash(_fingerprint(client)))
            return
        known = self.private_responses.get(client.url)
        private = self.private_responses.put(client.url, PrivateResponse(markers, client, fetch))
        private.owners = () if known is None else known.owners
        if len(private.owners) <= MAX_OWNERS and (owner := _user_address(client)) not in private.owners:
            private.owners += (owner,)

    def _check_hit(self, chain: Chain, private: PrivateResponse) -> None:
        client = chain.client
        response = client.response
        if response is None or client.method != "GET" or client.status == 304:
            return
        if len(private.owners) > MAX_OWNERS or _user_address(client) in private.owners:
            return
        if not {"cookie", "authorization"}.isdisjoint(cacheability.varies_by(response.vary)):
            return  # it may be the same user at another address
        served = _fingerprint(client)
        if served != private.fingerprint and None not in (served, private.fingerprint):
            return
        if self.public_fingerprints.get(client.url) == hash(served):
            return
        max_age = client.end - private.time_at_age_zero
        if max_age < 0 or age_of(client) > max_age + AGE_SLACK_SECONDS:
            return  # an older copy
        is_authorized = self._is_authorized_copy(client, private)
        hit_markers = _markers(response.cache_control, response.set_cookie, is_authorized)
        if marker := next((marker for marker in private.markers if marker in hit_markers), None):
            # The query of a private URL may itself be a secret.
            url = (client.url or "").partition("?")[0]
            self.evidence.record("private_shared", chain.cache.name, url, 0.0, 0, 1, **{marker: 1})

    def _is_authorized_copy(self, hit: Transaction, private: PrivateResponse) -> bool:
        """Whether the hit's copy can be taken for the one that was fetched with credentials.

        A cache may bypass its store for such requests, and serve other users a copy from before the capture.
        """
        has_age = hit.response is not None and hit.response.age is not None
        return has_age or _has_credentials(hit) or hit.ts - self.first_fetch_time > private.lifetime


@lru_cache(maxsize=2048)
def _markers(cache_control: str | None, sets_cookie: bool, has_credentials: bool) -> tuple[str, ...]:
    directives = cacheability.directives(cache_control)
    is_shareable = not directives.keys().isdisjoint(("public", "s-maxage", "must-revalidate"))
    markers = {
        "private": directives.get("private") == "",
        "no_store": "no-store" in directives,
        "set_cookie": sets_cookie,
        "credentials": has_credentials and not is_shareable,
    }
    return tuple(name for name, applies in markers.items() if applies)


def _fingerprint(transaction: Transaction) -> str | int | None:
    """What distinguishes one response from another: a validator, or else the length."""
    response = transaction.response
    return (response and (plain_etag(response.etag) or response.last_modified)) or transaction.content_length


def _has_credentials(transaction: Transaction) -> bool:
    return transaction.request is not None and transaction.request.authorization


def _user_address(client: Transaction) -> str:
    return forwarded_for(client) or client.client


def _assess(evidence: Clue, total: Tally) -> Finding:
    """There is no threshold: one leak is enough."""
    sums = evidence.sums
    which = ", ".join([f"{sums[marker]:,} {text}" for marker, text in _MARKERS.items() if marker in sums])
    return Finding(
        f"{counted(evidence.requests, 'hit')} gave one client's answer to another: {which}.",
        "Make the cache honour private, no-store, Set-Cookie and Authorization, and purge these URLs.",
    )


PRIVATE_SHARED = FindingKind("Private answers served to others", "harm", _assess, PrivateResponseLeaks)
