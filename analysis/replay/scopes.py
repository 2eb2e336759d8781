"""Which patterns a URL's evidence counts for, and how one URL counts against its directory or its site.

A scope is a pattern of URLs, a space, and the header that the origin would send in place of its own.
For Vary, a tab and the names of the request headers to ignore follow.
"""

from collections import Counter

from ...events import Transaction
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector, add_sum
from .fetch import Fetch
from .history import Scopes
from .parameters import without_marketing
from .patterns import group_of, is_exact, is_file, section_of
from .urls import Url

MAX_SCOPES_OF_GROUP = 8
PERSONAL = "personal"  # with a section of a site, the scope of evidence against sharing its pages
_SHARING_KINDS = ("private", "no_store", "no_lifetime", "expired", "set_cookie", "request_cookie", "vary")
_REFUSED: Scopes = (("", ""),)


class ScopeTable:
    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_patterns: int) -> None:
        self.evidence = evidence
        # By site and pattern: the scopes that have evidence, or `_REFUSED` once a URL in it seemed personal
        self.groups = BoundedTable[Scopes](max_patterns, counters, "replayed_pattern")

    def scopes_for(self, fetch: Fetch, kind: str, header: str, has_group: bool) -> Scopes:
        """The URL itself and, unless that is refused, the pattern for its like."""
        target = without_marketing(fetch.client.path or "") if fetch.query else fetch.path
        scopes: Scopes = ((kind, f"{target} {header}"),) if is_exact(target) else ()
        group = group_of(fetch.path) if has_group else None
        if group is None or (
            "html" in (fetch.response.content_type or "") if is_file(group) else "?" in target
        ):
            return scopes
        scope, known = (kind, f"{group} {header}"), self.groups.get((fetch.site, group)) or ()
        if scope not in known:
            if known is _REFUSED or len(known) >= MAX_SCOPES_OF_GROUP:
                return scopes
            self.groups.put((fetch.site, group), (*known, scope))
        return (*scopes, scope)

    def refuse_group(self, fetch: Fetch) -> None:
        key = fetch.site, group_of(fetch.path)
        known = self.groups.get(key)
        if known is not _REFUSED:
            for kind, scope in known or ():
                add_sum(self.evidence.pending_for(kind, fetch.site, scope), "doubts", 1)
            self.groups.put(key, _REFUSED)

    def note_personal(self, url: Url, client: Transaction) -> None:
        """A personal page warns of its section; if it is personal only for some users, of the site."""
        if not (url.has_versions and url.has_cookies):
            return
        path = (client.path or "").partition("?")[0]
        section = "/" if url.has_agreement else section_of(path)
        if section and not is_file(path) and self.groups.get((client.site, "personal", section)) is None:
            self.groups.put((client.site, "personal", section), _REFUSED)
            self.warn(client.site, section, 1)

    def warn(self, site: str | None, section: str, doubts: int) -> None:
        for kind in _SHARING_KINDS:
            add_sum(self.evidence.pending_for(kind, site, f"{PERSONAL} {section}"), "doubts", doubts)
