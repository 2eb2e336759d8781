"""Each URL's histories, and the checks between them.

A URL has a history for each cache, variant and mode of replay, but what speaks against sharing it in one
speaks against all. Visitors may get a page as hits, or from another cache, while members get theirs as
private misses that agree only with each other.
"""

from collections import Counter
from collections.abc import Hashable
from typing import Literal

from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector
from .fetch import UNCHANGED, Fetch
from .history import Asker, History

# "sharing": users would get a copy that the cache or the origin now keeps from them
Mode = Literal["sharing", "lifetime", "vary", "status"]

MAX_HISTORIES = 64  # of one URL


class Url:
    def __init__(self) -> None:
        self.histories: list[History] = []
        self.is_personal = False  # for good
        self.was_forbidden = self.was_refused = False
        self.has_versions = False  # users got different content where a copy would be shared
        self.has_cookies = False  # without which nothing is personal
        self.has_agreement = False  # two of them got the same
        self.last: tuple[int | None, Asker] = (None, ())
        # The last response that the cache does share, until it has been compared
        self.shared: int | None = None
        self.shared_basis: Hashable = None


class Urls:
    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.evidence = evidence
        self.urls = BoundedTable[Url](max_objects, counters, "replayed_object")

    def get(self, name: str | None) -> Url:
        url = self.urls.get(hash(name))
        return self.urls.put(hash(name), Url()) if url is None else url

    def find(self, fetch: Fetch, mode: Mode, variant: Hashable) -> History | None:
        url = self.urls.get(hash(fetch.plain_url))
        if url is not None:
            for history in url.histories:
                is_for_it = (
                    history.mode == mode and history.cache == fetch.cache and history.variant == variant
                )
                if is_for_it and (
                    history.basis == fetch.basis or UNCHANGED in (fetch.content, history.content)
                ):
                    return history
        return None

    def start(self, fetch: Fetch, mode: Mode, variant: Hashable, asker: Asker) -> History:
        url, history = self.get(fetch.plain_url), History(fetch.content, asker, fetch.time, fetch.arrived)
        history.mode, history.cache, history.variant, history.basis = mode, fetch.cache, variant, fetch.basis
        for other in url.histories:
            if mode == other.mode == "sharing" and other.variant == variant:
                url.has_versions |= _differs(other, fetch.content, fetch.basis)
        if len(url.histories) < MAX_HISTORIES:
            url.histories.append(history)
        return history

    def check(self, fetch: Fetch, history: History, asker: Asker) -> bool:
        """Sets a history's latest fetch against the rest. Returns whether it may be replayed."""
        url = self.get(fetch.plain_url)
        if not fetch.is_unchanged:  # it may have begun with a 304
            history.basis = fetch.basis
        if shares_between_users(history, fetch):
            url.has_cookies |= fetch.request.cookie
            url.was_forbidden |= fetch.is_forbidden
            differs = _differs(history, url.shared, url.shared_basis)
            url.has_versions |= differs or (
                history.is_refuted and not url.is_personal and fetch.content is not None
            )
            url.has_agreement |= differs or (
                url.last[0] == fetch.content not in (None, UNCHANGED) and url.last[1] != asker
            )
            url.shared, url.last = None, (fetch.content, asker)
        self._refute_as_due(url, fetch.site)
        return not history.is_refuted

    def add_shared(self, name: str | None, site: str | None, content: int | None, basis: Hashable) -> Url:
        """A hit, or a response that the cache stores as it is."""
        url = self.get(name)
        url.shared, url.shared_basis = content, basis
        for history in url.histories:
            if history.mode == "sharing" and not history.is_refuted and _differs(history, content, basis):
                url.has_versions = url.has_agreement = True
                self._refute_as_due(url, site)
        return url

    def doubt_statuses(self, fetch: Fetch, lifetime: float) -> None:
        """For any other response than an error or redirect, which a stored one must not have hidden."""
        url = self.urls.get(hash(fetch.plain_url))
        if url is not None:
            for history in url.histories:
                if history.mode == "status" and fetch.time < history.fetched + lifetime:
                    history.refute(fetch.site, self.evidence)

    def was_refused(self, fetch: Fetch) -> bool:
        """Notes that the cache did not store a response, and returns whether that is a repeat."""
        url = self.get(fetch.plain_url)
        is_repeat, url.was_refused = url.was_refused, True
        return is_repeat

    def rule_out(self, fetch: Fetch) -> None:
        url = self.get(fetch.plain_url)
        url.is_personal = True
        self._refute_as_due(url, fetch.site)

    def _refute_as_due(self, url: Url, site: str | None) -> None:
        url.is_personal |= url.has_versions
        if url.is_personal or url.was_forbidden:
            for history in url.histories:
                # A longer lifetime would replace the header that keeps the other responses private.
                if history.mode != "status" and (url.is_personal or history.mode == "lifetime"):
                    history.refute(site, self.evidence)


def shares_between_users(history: History, fetch: Fetch) -> bool:
    return history.mode == "sharing" or (history.mode == "vary" and "cookie" in fetch.varied)


def _differs(history: History, content: int | None, basis: Hashable) -> bool:
    if content is None or content == UNCHANGED or history.content == UNCHANGED or basis != history.basis:
        return False
    return content != history.content and content != history.previous
