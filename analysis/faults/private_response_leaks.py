"""Answers meant for one client that a cache served to another.

Both ends must agree: the origin gave the answer as private, and the hit is that very answer. A mark that only
the hit bears may be the cache's own, and one URL may have a public answer beside its private ones.
"""

import math
from collections import Counter
from functools import lru_cache

from ...events import Chain, Transaction
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector
from ..http import cacheability
from ..http.headers import age_of, forwarded_for, plain_etag

MAX_OWNERS = 16  # with more, a hit may be any one's own copy
AGE_SLACK_SECONDS = 2.0

Print = str | int | None  # what tells one answer from another


class Secret:
    __slots__ = ("born", "lifetime", "marks", "owners", "print")

    def __init__(self, marks: tuple[str, ...], client: Transaction, fetch: Transaction) -> None:
        self.marks = marks
        self.print = _print(client)
        self.born = fetch.ts - age_of(fetch)
        self.lifetime = (cacheability.lifetime(fetch) or math.inf) if "credentials" in marks else math.inf
        self.owners: tuple[str, ...] = ()


class Leaks:
    def __init__(self, clues: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.clues = clues
        self.secrets = BoundedTable[Secret](max_objects // 2, counters, "private_answer")
        self.public_prints = BoundedTable[int](max_objects, counters, "public_answer")
        self.watched_since = math.inf

    def add_fetch(self, client: Transaction, fetch: Transaction) -> None:
        response = fetch.response
        if response is None or fetch.method != "GET" or fetch.status == 304:
            return
        self.watched_since = min(self.watched_since, fetch.ts)
        # Credentials that the cache adds, or checks and removes, say nothing of the answer.
        signed = _has_credentials(fetch) and _has_credentials(client)
        marks = _marks(response.cache_control, response.set_cookie, signed)
        if not marks:
            self.public_prints.put(client.url, hash(_print(client)))
            return
        known = self.secrets.get(client.url)
        secret = self.secrets.put(client.url, Secret(marks, client, fetch))
        secret.owners = () if known is None else known.owners
        if len(secret.owners) <= MAX_OWNERS and (owner := _who(client)) not in secret.owners:
            secret.owners += (owner,)

    def add_hit(self, chain: Chain) -> None:
        secret = self.secrets.get(chain.client.url)
        if secret is not None:
            self._compare(chain, secret)

    def _compare(self, chain: Chain, secret: Secret) -> None:
        client = chain.client
        response = client.response
        if response is None or client.method != "GET" or client.status == 304:
            return
        if len(secret.owners) > MAX_OWNERS or _who(client) in secret.owners:
            return
        if not {"cookie", "authorization"}.isdisjoint(cacheability.varies_by(response.vary)):
            return  # it may be the same user at another address
        served = _print(client)
        if served != secret.print and None not in (served, secret.print):
            return
        if self.public_prints.get(client.url) == hash(served):
            return
        if client.end < secret.born or age_of(client) > client.end - secret.born + AGE_SLACK_SECONDS:
            return  # an older copy
        borne = _marks(response.cache_control, response.set_cookie, self._is_signed_copy(client, secret))
        if mark := next((mark for mark in secret.marks if mark in borne), None):
            # The query of a private URL may itself be a secret.
            url = (client.url or "").partition("?")[0]
            self.clues.note("private_shared", chain.cache.name, url, 0.0, 0, 1, **{mark: 1})

    def _is_signed_copy(self, hit: Transaction, secret: Secret) -> bool:
        """A cache may pass requests with credentials by, and serve others a copy from before the capture."""
        has_age = hit.response is not None and hit.response.age is not None
        return has_age or _has_credentials(hit) or hit.ts - self.watched_since > secret.lifetime


@lru_cache(maxsize=2048)
def _marks(cache_control: str | None, sets_cookie: bool, has_credentials: bool) -> tuple[str, ...]:
    said = cacheability.directives(cache_control)
    marks = {
        "private": said.get("private") == "",
        "no_store": "no-store" in said,
        "set_cookie": sets_cookie,
        "credentials": has_credentials and said.keys().isdisjoint(("public", "s-maxage", "must-revalidate")),
    }
    return tuple(name for name, applies in marks.items() if applies)


def _print(answer: Transaction) -> Print:
    response = answer.response
    return (response and (plain_etag(response.etag) or response.last_modified)) or answer.content_length


def _has_credentials(transaction: Transaction) -> bool:
    return transaction.request is not None and transaction.request.authorization


def _who(client: Transaction) -> str:
    return forwarded_for(client) or client.client
