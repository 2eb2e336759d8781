"""Replays leaving parameters out of the cache key, and sorting them.

A marketing parameter is one whose value changes while the content does not. Well-known names need only two
such values, and are dropped together. Any other name needs more, and is tried alone. A scope is the names.
"""

from collections import Counter
from collections.abc import Hashable

from ...events import Transaction
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector, add_sum
from ..http.headers import age_of
from .fetch import Fetch, basis_of, content_of
from .history import History
from .parameters import class_of, name_of, names_of, split_marketing
from .patterns import is_file

MIN_VALUES = 5  # of a parameter that is not well known
MAX_PARAMETERS = 12
ASSUMED_LIFETIME = 60.0  # where a log or the origin states none, but the cache stores all the same

_REASONS = ("first_request", "query_variant", "expired", "changed", "no_lifetime", "concurrent")
_LOGGED_REASONS = ("unknown", "evicted", "expired_or_evicted", "not_kept")
_INDIFFERENT_STATUSES = (0, 206, 301, 308, 404, 410)  # with 5xx, these say nothing of a parameter


class QueryReplay:
    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.evidence = evidence
        self.histories = BoundedTable[History](max_objects, counters, "replayed_query")
        # By site and name
        self.refuted = BoundedTable[bool](max_objects // 10, counters, "replayed_parameter")

    def add_hit(self, cache: str, client: Transaction) -> None:
        """A page that the cache already holds would serve its other URLs too."""
        if client.body_digest is None or client.status != 200:
            return
        path, _, query = (client.path or "").partition("?")
        key = hash(((cache, client.site, path, basis_of(client)), query))
        if self.histories.get(key) is None:
            stored = client.ts - age_of(client)
            history = self.histories.put(key, History(content_of(client), ("",), stored, stored))
            history.is_tentative = True

    def add(self, fetch: Fetch, has_own_lifetimes: bool) -> None:
        """`has_own_lifetimes` says that the cache stores responses that state none. Call this replay last."""
        if not fetch.query and is_file(fetch.path):  # marketing links lead to pages
            return
        if fetch.is_logged:
            fetch.compare_by_length()
        marketing, others = split_marketing(fetch.query) if fetch.query else ([], [])
        lifetime = fetch.lifetime
        if lifetime is None and has_own_lifetimes:
            lifetime = ASSUMED_LIFETIME
        if lifetime and len(others) <= MAX_PARAMETERS and _is_comparable(fetch):
            self._add_stored(fetch, marketing, others, lifetime)
        elif _may_depend_on_query(fetch, lifetime):  # a rule would take the parameter from this request too
            for parameter in others[:MAX_PARAMETERS]:
                if class_of(name_of(parameter)) == "unknown":
                    self._refute(fetch, name_of(parameter))

    def _add_stored(self, fetch: Fetch, marketing: list[str], others: list[str], lifetime: float) -> None:
        url = fetch.cache, fetch.site, fetch.path, fetch.basis
        key = hash((url, "&".join(others)))
        names = names_of(marketing) if marketing else ""
        if self._replay(key, fetch, "query_variant", names, "&".join(marketing), 2, lifetime):
            return
        if len(others) > 1 and not marketing and self._replay_order(url, fetch, others, lifetime):
            return
        if not (fetch.is_logged or is_file(fetch.path)):  # lengths prove too little, and files have versions
            for parameter in others:
                if self._replay_without(url, fetch, others, parameter, lifetime):
                    return

    def _replay_order(self, url: Hashable, fetch: Fetch, parameters: list[str], lifetime: float) -> bool:
        names = names_of(parameters)
        if names.count("&") + 1 < len(parameters):  # the order of a list's members matters
            add_sum(self.evidence.pending_for("query_order", fetch.site, ""), "lists", 1)
            return False
        key = hash((url, "&".join(sorted(parameters)), "sorted"))
        return self._replay(key, fetch, "query_order", names, fetch.query, 2, lifetime)

    def _replay_without(
        self, url: Hashable, fetch: Fetch, parameters: list[str], dropped: str, lifetime: float
    ) -> bool:
        name = name_of(dropped)
        if class_of(name) != "unknown" or self.refuted.get((fetch.site, name)):
            return False
        rest = hash((url, "&".join([each for each in parameters if each != dropped])))
        key = hash((rest, name))
        if self.histories.get(key) is None and (plain := self.histories.get(rest)) is not None:
            history = self.histories.put(key, History(plain.stored, ("",), plain.fetched, plain.arrived))
            history.is_tentative = plain.is_tentative
        is_hit = self._replay(key, fetch, "query_variant", name, dropped, MIN_VALUES, lifetime)
        if (known := self.histories.get(key)) is not None and known.is_refuted:
            self._refute(fetch, name)
        return is_hit

    def _replay(
        self, key: int, fetch: Fetch, kind: str, scope: str, value: str, needed: int, lifetime: float
    ) -> bool:
        """Returns whether the change would have made it a hit. `value` is what the key would lose."""
        asker, history = (value,), self.histories.get(key)
        # A signed-in user's page differs for another reason than its parameters.
        is_tentative = not value and fetch.request.cookie
        if history is not None and fetch.content != history.content and not history.is_in_doubt:
            if is_tentative:
                return False
            if history.is_tentative or asker in history.askers:
                history = None
        if history is None:
            history = self.histories.put(key, History(fetch.content, asker, fetch.time, fetch.arrived))
            history.is_tentative = is_tentative
            return False
        history.is_tentative = False
        if scope:
            history.use(((kind, scope),))
        elif not history.scopes and history.askers[0][0]:  # the plain URL, after one with parameters
            history.use(((kind, names_of(str(history.askers[0][0]).split("&"))),))
        history.observe(fetch, asker, needed, self.evidence)
        if history.is_refuted:
            return False
        is_hit = history.replay(fetch, asker, lifetime) and history.stored_for != asker
        history.record(fetch, is_hit, needed, self.evidence)
        return is_hit

    def _refute(self, fetch: Fetch, name: str) -> None:
        if not self.refuted.get((fetch.site, name)):
            self.refuted.put((fetch.site, name), True)
            add_sum(self.evidence.pending_for("query_variant", fetch.site, name), "doubts", 1)


def _is_comparable(fetch: Fetch) -> bool:
    """Whether the cache stored a whole response, which only its key kept from later requests."""
    if fetch.client.method != "GET" or fetch.status != 200 or fetch.is_unchanged or fetch.content is None:
        return False
    if fetch.request.authorization or (fetch.varied and fetch.varied != ("accept_encoding",)):
        return False
    return fetch.reason in _REASONS or (fetch.is_logged and fetch.reason in _LOGGED_REASONS)


def _may_depend_on_query(fetch: Fetch, lifetime: float | None) -> bool:
    """Whether it is an API call, a form, a refusal or the like, which no comparison covers."""
    if fetch.is_logged or fetch.status in _INDIFFERENT_STATUSES or fetch.status >= 500:
        return False
    if fetch.client.method not in ("GET", "HEAD") or fetch.status != 200 or fetch.request.authorization:
        return True
    is_unproven = fetch.content is None and fetch.upstream.complete and fetch.client.method == "GET"
    return not lifetime or fetch.is_forbidden or is_unproven or fetch.varied not in ((), ("accept_encoding",))
