"""What an expired or refused copy costs that it need not: a whole body, or the user's wait."""

from collections import Counter

from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector
from ..http.cacheability import delta_seconds, forces_revalidation
from ..http.headers import is_conditional
from .fetch import Fetch
from .headers import is_refreshable_in_background
from .patterns import group_of, is_file

KEEP_SECONDS = 3600  # how long Varnish is advised to keep an expired copy


class RevalidationReplay:
    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.evidence = evidence
        # By cache and URL: the content and the time of the last fetch, other than for a reload
        self.last = BoundedTable[tuple[int | None, float]](max_objects, counters, "replayed_validator")

    def add(self, fetch: Fetch) -> None:
        lifetime = fetch.lifetime
        if not lifetime or fetch.status != 200 or fetch.is_forbidden or fetch.client.method != "GET":
            return
        key = hash((fetch.cache, fetch.url))
        last = self.last.get(key)
        if last is None:
            self.last.put(key, (fetch.content, fetch.time))
            return
        overdue = fetch.time - last[1] - lifetime
        is_same = fetch.is_unchanged or (fetch.content is not None and fetch.content == last[0])
        if is_same and overdue < 0 and forces_revalidation(fetch.request):
            if is_file(fetch.path) and not fetch.request.authorization:
                fetch.count_as_hit(self.evidence.pending_for("reload", fetch.site, group_of(fetch.path)))
            return
        self.last.put(key, (last[0] if is_same else fetch.content, fetch.time))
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
