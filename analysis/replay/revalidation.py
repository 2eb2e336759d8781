"""What an expired or refused copy costs that it need not: a whole body, or the user's wait."""

from ..findings.evidence_collector import EvidenceCollector
from ..http.cacheability import delta_seconds, forces_revalidation
from ..http.headers import is_conditional
from .fetch import Fetch
from .headers import is_refreshable_in_background
from .patterns import group_of, is_file
from .storage import StoredObject

KEEP_SECONDS = 3600  # how long Varnish is advised to keep an expired copy


class RevalidationReplay:
    def __init__(self, evidence: EvidenceCollector) -> None:
        self.evidence = evidence

    def add(self, fetch: Fetch, stored: StoredObject) -> None:
        if not stored.fetched:
            stored.content, stored.fetched = fetch.content, fetch.time
            return
        overdue = fetch.time - stored.fetched - (fetch.lifetime or 0.0)
        is_same = fetch.is_unchanged or (fetch.content is not None and fetch.content == stored.content)
        if is_same and overdue < 0 and forces_revalidation(fetch.request):
            if is_file(fetch.path):
                fetch.count_as_hit(self.evidence.pending_for("reload", fetch.site, group_of(fetch.path)))
            return
        stored.content, stored.fetched = stored.content if is_same else fetch.content, fetch.time
        if fetch.reason not in ("expired", "changed", "unstable_validator"):
            return
        window = fetch.directives.get("stale-while-revalidate", "")
        if is_refreshable_in_background(fetch) and overdue < delta_seconds(window):
            evidence = self.evidence.pending_for("blocking_refresh", fetch.site, None)
            fetch.count_in(evidence, fetch.seconds, 0, True)
        if is_same and not fetch.is_unchanged and overdue < KEEP_SECONDS:
            self._add_needless_body(fetch)

    def _add_needless_body(self, fetch: Fetch) -> None:
        response, upstream = fetch.response, fetch.upstream
        if upstream is fetch.client:  # the cache may have revalidated out of sight
            return
        if response.etag is None and response.last_modified is None:
            kind = "no_validator"
        elif is_conditional(upstream) or fetch.reason == "unstable_validator":
            kind = "unstable_validator"
        else:
            kind = "no_revalidation"
        transfer = min(fetch.seconds, upstream.end - (upstream.response_start or upstream.end))
        fetch.count_in(self.evidence.pending_for(kind, fetch.site, None), transfer, fetch.size, False)
