"""Detects that a cache served one client's private response to another.

The origin's response must be private under every reading that the cache could justify, and the hit must be
that same response, since one URL may have a public response as well as private ones. The hit shows this by
having the same marker, unless the cache writes such markers itself; then it needs other evidence.

`public` lets a cache share a response to a request with credentials, but is so often a mistake that such a
hit counts too, unless the file is a stylesheet or the like, or the origin gave another user the same body.
That also excuses `private` and `no-store`, which many operators override on purpose.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

from ...events import Baseline, Chain, Transaction
from ...events.protocols import DIGEST_BITS, GATEWAY_PROTOCOLS
from ..common.bounded_table import BoundedTable
from ..findings.detector import Context
from ..http import cacheability
from ..http.cacheability import has_targeted_headers
from ..http.headers import age_of, http_time, plain_etag, user_address
from ..http.origin_headers import own_fetches, permitted_readings
from ..metrics.aggregator import MICROSECONDS
from ..replay.patterns import group_of, is_asset

MAX_OWNERS = 16  # with more, a hit may be any client's own copy
AGE_SLACK_SECONDS = 2.0

_CREDENTIAL_MARKERS = frozenset({"credentials", "public_credentials"})


class PrivateResponse:
    """The latest private response for a URL, and the clients that the URL was fetched for."""

    __slots__ = (
        "body",
        "date",
        "fingerprint",
        "is_anonymous",
        "is_common",
        "is_rewritten",
        "lifetime",
        "markers",
        "may_be_bypass",
        "module",
        "owners",
        "time_at_age_zero",
        "users",
    )

    def __init__(self, markers: tuple[str, ...], client: Transaction, fetch: Transaction) -> None:
        sent, received, request = client.response, fetch.response, client.request
        self.markers = markers
        self.date = None if received is None else http_time(received.date)
        # The user's Cache-Control does not show the markers.
        self.is_rewritten = (
            sent is not None
            and received is not None
            and (sent.cache_control != received.cache_control or has_targeted_headers(received))
        )
        # The cache may have had a copy, and skipped it for this request.
        self.may_be_bypass = (
            request is None
            or request.cookie
            or request.authorization
            or cacheability.forces_revalidation(request)
        )
        self.fingerprint = _fingerprint(client)
        self.time_at_age_zero = fetch.ts - age_of(fetch)
        self.lifetime = (
            math.inf if _CREDENTIAL_MARKERS.isdisjoint(markers) else cacheability.lifetime(fetch) or math.inf
        )
        self.body = _body(client)
        self.module = fetch.version if fetch.version in GATEWAY_PROTOCOLS else "proxy"
        sent_on = fetch.request
        self.is_anonymous = sent_on is not None and not (sent_on.cookie or sent_on.authorization)
        self.is_common = False  # the origin gave another user the same body
        self.owners: tuple[str, ...] = ()
        self.users: tuple[int, ...] = ()  # the digests of their credentials or cookies

    def is_for(self, client: Transaction) -> bool:
        """Credentials tell users apart even behind one address. Cookies change, so can only show a match."""
        user = client.user_digest
        if user in self.users:  # but clients may share a password, and only `public` allows for that
            return "credentials" not in self.markers or user_address(client) in self.owners
        is_by_credentials = _has_credentials(client) and not _CREDENTIAL_MARKERS.isdisjoint(self.markers)
        if is_by_credentials and user and user >> DIGEST_BITS in [each >> DIGEST_BITS for each in self.users]:
            return len(self.users) > MAX_OWNERS
        return user_address(client) in self.owners


class PrivateResponseLeaks:
    """Compares each hit with the private response that was last fetched for its URL."""

    def __init__(self, context: Context) -> None:
        self.evidence, counters, max_objects = context.evidence, context.counters, context.max_objects
        self.private_responses = BoundedTable[PrivateResponse](max_objects // 2, counters, "private_answer")
        self.public_fingerprints = BoundedTable[int](max_objects, counters, "public_answer")
        # By cache and site: the markers that users got and the origin had not sent
        self.added_markers = BoundedTable[frozenset[str]](max_objects // 10, counters, "added_marker")
        self.first_fetch_time = math.inf
        self.has_leaks = False

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            outcome, client = chain.outcome, chain.client
            if (outcome == "hit" or outcome == "peer_hit") and not chain.estimated:
                private = self.private_responses.get(client.url)
                if private is not None:
                    self._check_hit(chain, private)
            if chain.extra:
                for fetch in own_fetches(chain):
                    self._add_fetch(chain, fetch)
            elif chain.server is not None:
                self._add_fetch(chain, chain.server)

    def _add_fetch(self, chain: Chain, fetch: Transaction) -> None:
        client, response = chain.client, fetch.response
        if response is None or fetch.method != "GET" or fetch.status == 304:
            return
        self.first_fetch_time = min(self.first_fetch_time, fetch.ts)
        # Credentials that the cache adds, or checks and removes, do not make the response private.
        is_authorized = _has_credentials(fetch) and _has_credentials(client)
        markers = _markers(response.cache_control, response.set_cookie, is_authorized)
        sent = client.response
        if (
            sent is not None
            and fetch is chain.server
            and (sent.cache_control != response.cache_control or sent.set_cookie != response.set_cookie)
        ):
            key = chain.cache.name, client.site
            added = frozenset(_markers(sent.cache_control, sent.set_cookie, False)).difference(markers)
            self.added_markers.put(key, added | (self.added_markers.get(key) or frozenset()))
        if has_targeted_headers(response):
            markers = _markers_of_all(permitted_readings(chain, fetch), is_authorized)
        if not markers or (markers == ("public_credentials",) and _is_for_asset(client)):
            self.public_fingerprints.put(client.url, hash(_fingerprint(client)))
            return
        known = self.private_responses.get(client.url)
        private = self.private_responses.put(client.url, PrivateResponse(markers, client, fetch))
        if known is not None:
            is_same = private.body is not None and private.body == known.body
            private.is_common = is_same and (known.is_common or not known.is_for(client))
            private.owners, private.users = known.owners, known.users
        if client.user_digest is not None and client.user_digest not in private.users:
            private.users = (*private.users[-MAX_OWNERS:], client.user_digest)
        if len(private.owners) <= MAX_OWNERS and (owner := user_address(client)) not in private.owners:
            private.owners += (owner,)

    def _check_hit(self, chain: Chain, private: PrivateResponse) -> None:
        client = chain.client
        response = client.response
        if response is None or client.method != "GET" or client.status == 304:
            return
        if self.has_leaks:
            self._count_lost_hit(chain, private)
        if len(private.owners) > MAX_OWNERS or private.is_for(client):
            return
        if not {"cookie", "authorization"}.isdisjoint(cacheability.varies_by(response.vary)):
            return  # it may be the same user at another address
        served = _fingerprint(client)
        if served != private.fingerprint and None not in (served, private.fingerprint):
            return
        if _is_other_body(_body(client), private.body) or self.public_fingerprints.get(client.url) == hash(
            served
        ):
            return
        max_age = client.end - private.time_at_age_zero
        if max_age < 0 or age_of(client) > max_age + AGE_SLACK_SECONDS:
            return  # an older copy
        date = http_time(response.date)
        if (
            date is not None
            and private.date is not None
            and date < private.date
            and not _is_own_date(client, date)
        ):
            return  # an older copy, from a cache that keeps the origin's Date
        if marker := self._leaked_marker(chain, private):
            # The query of a private URL may itself be a secret.
            url = (client.url or "").partition("?")[0]
            sums = {marker: 1, private.module: 1}
            if private.is_anonymous and marker != "set_cookie":
                sums["anonymous"] = 1
            self.evidence.record("private_shared", chain.cache.name, url, 0.0, 0, 1, **sums)
            if not self.has_leaks:
                self.has_leaks = True
                self._count_lost_hit(chain, private)

    def _count_lost_hit(self, chain: Chain, private: PrivateResponse) -> None:
        """What it will cost to keep responses with these markers out of the store."""
        baseline = chain.baseline or Baseline("none")
        wait = round(max(0.0, (baseline.rtt or 0.0) - (chain.rtt or 0.0)) * MICROSECONDS)
        costs = {"hits": 1, "time": wait, "bytes": baseline.bytes or 0}
        sums = {f"lost {name} {' '.join(private.markers)}": value for name, value in costs.items()}
        self.evidence.record("private_shared", chain.cache.name, None, 0.0, 0, 0, **sums)

    def _leaked_marker(self, chain: Chain, private: PrivateResponse) -> str | None:
        """The first of the private response's markers that holds for the hit too."""
        hit = chain.client
        response = hit.response
        assert response is not None
        is_authorized = self._is_authorized_copy(hit, private)
        shown = _markers(response.cache_control, response.set_cookie, is_authorized)
        added = self.added_markers.get((chain.cache.name, hit.site)) or frozenset()
        for marker in private.markers:
            if marker == "set_cookie":  # a cookie that the cache strips reaches nobody
                is_leaked = marker in shown and marker not in added
            elif private.is_common and marker != "credentials":
                is_leaked = False
            elif private.is_rewritten or marker in added:
                is_leaked = _is_same_copy(hit, private) or (marker in _CREDENTIAL_MARKERS and marker in shown)
            else:
                is_leaked = marker in shown
            if is_leaked:
                return marker
        return None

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
        "public_credentials": has_credentials and is_shareable,
    }
    return tuple(name for name, applies in markers.items() if applies)


def _markers_of_all(readings: list[Transaction], has_credentials: bool) -> tuple[str, ...]:
    """The markers under the most lenient reading."""
    found = [
        _markers(reading.response.cache_control, reading.response.set_cookie, has_credentials)
        for reading in readings
        if reading.response is not None
    ]
    return min(found, key=len)


def _is_for_asset(client: Transaction) -> bool:
    return is_asset(group_of((client.path or "").partition("?")[0]) or "")


def _body(transaction: Transaction) -> tuple[int, str | None] | None:
    digest, response = transaction.body_digest, transaction.response
    return None if digest is None or response is None else (digest, response.content_encoding)


def _is_other_body(one: tuple[int, str | None] | None, other: tuple[int, str | None] | None) -> bool:
    """A cache may compress one body in two ways, so only uncompressed ones under one key are compared."""
    if one is None or other is None or one[1] is not None or other[1] is not None:
        return False
    return one[0] != other[0] and one[0] >> DIGEST_BITS == other[0] >> DIGEST_BITS


def _is_same_copy(hit: Transaction, private: PrivateResponse) -> bool:
    """Whether a hit that is no older than the private response is that response, whatever its markers."""
    response = hit.response
    if response is None or private.fingerprint is None or _fingerprint(hit) is None:
        return False
    if not private.may_be_bypass or age_of(hit) > 0:
        return True
    date = http_time(response.date)
    return date is not None and date == private.date and not _is_own_date(hit, date)


def _is_own_date(hit: Transaction, date: int) -> bool:
    """Whether the Date may be the time of the hit, as nginx writes it."""
    return hit.ts - AGE_SLACK_SECONDS <= date <= hit.end


def _fingerprint(transaction: Transaction) -> str | int | None:
    """What distinguishes one response from another: a validator, or else the length."""
    response = transaction.response
    return (response and (plain_etag(response.etag) or response.last_modified)) or transaction.content_length


def _has_credentials(transaction: Transaction) -> bool:
    return transaction.request is not None and transaction.request.authorization
