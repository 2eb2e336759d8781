"""Replays leaving parameters out of the cache key, and sorting them.

A marketing parameter is one whose value changes while the content does not. Well-known names need only two
such values, and are dropped together. Any other name needs more, and is tried alone. A scope is the names.
"""

import re
from collections import Counter
from collections.abc import Hashable
from functools import lru_cache

from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector, add_sum
from .fetch import Fetch
from .history import History
from .patterns import is_file

MIN_VALUES = 5  # of a parameter that is not well known
MAX_PARAMETERS = 12
ASSUMED_LIFETIME = 60.0  # where a log or the origin states none, but the cache stores all the same

_WELL_KNOWN = re.compile(
    r"(utm|mtm|pk|hsa|gad)_\w+|(g|d|fb|tt|tw|y)clid|msclkid|irclickid|[gw]braid|gclsrc|srsltid|_g[al]"
    r"|mc_[ce]id|_hs(enc|mi)|mkt_tok|igshid|li_fat_id|epik|s_kwcid"
)
# Content that is alike for every value proves nothing of these: they may grant access, name a version, or
# matter on pages that were not seen.
_MEANINGFUL = re.compile(
    r".*(token|sig|key|auth|secret|pass|sess|expir|policy|hmac|hash|nonce|csrf|jwt|ticket|preview).*|x-.*"
    r"|[a-z_]|id|sid|uid|code|state|md5|st|page|search|query|lang|locale|sort|order|ver|version|rev|cb|ts",
    re.IGNORECASE,
)
_REASONS = ("first_request", "query_variant", "expired", "changed", "no_lifetime", "concurrent")


class QueryReplay:
    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.evidence = evidence
        self.histories = BoundedTable[History](max_objects, counters, "replayed_query")
        self.refuted = BoundedTable[bool](
            max_objects // 10, counters, "replayed_parameter"
        )  # by site and name

    def add(self, fetch: Fetch, has_own_lifetimes: bool) -> None:
        """`has_own_lifetimes` says that the cache stores responses that state none."""
        if not fetch.query and is_file(fetch.path):  # marketing links lead to pages
            return
        parameters = fetch.query.split("&") if fetch.query else []
        if fetch.client.method != "GET" or len(parameters) > MAX_PARAMETERS:
            return
        if fetch.status == 401 or fetch.status == 403:  # a parameter may be what grants access
            for name in [_name(each) for each in parameters if _class_of(_name(each)) == "unknown"]:
                self._refute(fetch, name)
        lifetime = fetch.lifetime
        if lifetime is None and has_own_lifetimes:
            lifetime = ASSUMED_LIFETIME
        if not lifetime or not _is_comparable(fetch):
            return
        url = fetch.cache, fetch.site, fetch.path, fetch.basis
        marketing = [each for each in parameters if _class_of(_name(each)) == "marketing"]
        rest = [each for each in parameters if each not in marketing] if marketing else parameters
        key = hash((url, "&".join(rest)))
        names = "&".join(sorted({_name(each) for each in marketing})) if marketing else ""
        if self._replay(key, fetch, "query_variant", names, "&".join(marketing), 2, lifetime):
            return
        if len(rest) > 1 and not marketing and self._replay_order(url, fetch, rest, lifetime):
            return
        if not (fetch.is_logged or is_file(fetch.path)):  # lengths prove too little, and files have versions
            for parameter in rest:
                if self._replay_without(url, fetch, rest, parameter, lifetime):
                    return

    def _replay_order(self, url: Hashable, fetch: Fetch, parameters: list[str], lifetime: float) -> bool:
        names = sorted([_name(each) for each in parameters])
        if len(set(names)) < len(names):  # the order of a list's members matters
            add_sum(self.evidence.pending_for("query_order", fetch.site, ""), "lists", 1)
            return False
        key = hash((url, "&".join(sorted(parameters)), "sorted"))
        return self._replay(key, fetch, "query_order", "&".join(names), fetch.query, 2, lifetime)

    def _replay_without(
        self, url: Hashable, fetch: Fetch, parameters: list[str], dropped: str, lifetime: float
    ) -> bool:
        name = _name(dropped)
        if _class_of(name) != "unknown" or self.refuted.get((fetch.site, name)):
            return False
        rest = hash((url, "&".join([each for each in parameters if each != dropped])))
        key = hash((rest, name))
        if self.histories.get(key) is None and (plain := self.histories.get(rest)) is not None:
            self.histories.put(key, History(plain.stored, ("",), plain.fetched, plain.arrived))
        is_hit = self._replay(key, fetch, "query_variant", name, dropped, MIN_VALUES, lifetime)
        history = self.histories.get(key)
        if history is not None and history.is_refuted:
            self._refute(fetch, name)
        return is_hit

    def _replay(
        self, key: int, fetch: Fetch, kind: str, scope: str, value: str, needed: int, lifetime: float
    ) -> bool:
        """Returns whether the change would have made it a hit. `value` is what the key would lose."""
        asker, history = (value,), self.histories.get(key)
        is_changed = history is not None and fetch.content != history.content and asker in history.askers
        if history is None or (is_changed and not history.is_in_doubt):
            self.histories.put(key, History(fetch.content, asker, fetch.time, fetch.arrived))
            return False
        if scope:
            history.use(((kind, scope),))
        elif not history.scopes and (
            earlier := history.askers[0][0]
        ):  # the plain URL, after one with parameters
            history.use(((kind, "&".join(sorted({_name(each) for each in str(earlier).split("&")}))),))
        history.observe(fetch, asker, needed, self.evidence)
        if history.is_refuted:
            return False
        is_hit = history.replay(fetch, asker, lifetime) and history.stored_for != asker
        history.record(fetch, is_hit, needed, self.evidence)
        return is_hit

    def _refute(self, fetch: Fetch, name: str) -> None:
        self.refuted.put((fetch.site, name), True)
        add_sum(self.evidence.pending_for("query_variant", fetch.site, name), "doubts", 1)


def _is_comparable(fetch: Fetch) -> bool:
    """Whether the cache stored a whole response, which only its key kept from later requests."""
    if fetch.status != 200 or fetch.is_unchanged or fetch.content is None or fetch.request.authorization:
        return False
    if fetch.varied and fetch.varied != ("accept_encoding",):
        return False
    return fetch.reason in _REASONS or (fetch.is_logged and fetch.reason == "unknown")


def _name(parameter: str) -> str:
    return parameter.partition("=")[0]


@lru_cache(maxsize=2048)
def _class_of(name: str) -> str:
    if len(name) > 40:
        return "meaningful"
    return "marketing" if is_well_known(name) else "meaningful" if _MEANINGFUL.fullmatch(name) else "unknown"


def is_well_known(name: str) -> bool:
    return _WELL_KNOWN.fullmatch(name) is not None
