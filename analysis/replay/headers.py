"""Replays the changes to what a cache stores of one URL, and for how long: lifetimes, cookies and Vary."""

from collections import Counter

from ...events import Transaction
from ..findings.evidence_collector import EvidenceCollector, add_sum
from ..http import cacheability
from ..http.cacheability import has_targeted_headers
from ..snippets.origin_headers import cache_control, header_name, vary_without
from .fetch import Fetch, basis_of, content_of
from .history import Asker, History
from .parameters import name_of, split_marketing, without_marketing
from .patterns import group_of, is_asset, is_file
from .scopes import ScopeTable
from .urls import Mode, Urls, shares_between_users

PAGE_SECONDS, FILE_SECONDS, STATUS_SECONDS = 60, 3600, 30  # lifetimes advised where the origin gives none
LONGER_LIFETIMES = (60, 300, 3600)
EXPIRY_SECONDS = 300  # the lifetime that is advised where the present one is not known
MIN_LIFETIME_FACTOR = 5
MIN_ASKERS = 3  # two visitors who are not signed in get the same page on any site
NOT_FOUND, PERMANENT_REDIRECTS = (404, 410), (301, 308)
# The request headers that a response may needlessly vary by, as `cacheability.varies_by` names them
SPLITTING_HEADERS = {
    "accept": "Accept",
    "accept_language": "Accept-Language",
    "cookie": "Cookie",
    "user_agent": "User-Agent",
}
_LIFETIME_REASONS = (
    "first_request",
    "expired",
    "changed",
    "no_lifetime",
    "query_variant",
    "vary",
    "concurrent",
)
_REFUSALS = ("private", "no_store", "set_cookie", "no_lifetime", "request_cookie", "bypass")
_RECORDED_HEADERS = frozenset({*SPLITTING_HEADERS, "accept_encoding", "host"})


class HeaderReplay:
    def __init__(self, evidence: EvidenceCollector, counters: Counter[str], max_objects: int) -> None:
        self.evidence = evidence
        self.urls = Urls(evidence, counters, max_objects)
        self.scopes = ScopeTable(evidence, counters, max_objects // 5)

    def add_hit(self, client: Transaction) -> None:
        if client.body_digest is not None and client.status == 200:
            name = client.url or ""
            name = without_marketing(name) if "?" in name else name
            url = self.urls.add_shared(name, client.site, content_of(client), basis_of(client))
            self.scopes.note_personal(url, client)

    def add(self, fetch: Fetch) -> None:
        status, method = fetch.status, fetch.client.method
        if method == "HEAD" or status == 206 or status >= 500 or not status:
            return
        if method == "GET" and fetch.is_logged:
            self._add_refusal(fetch)
        elif method == "GET":
            self._add_status(fetch)
        if status in NOT_FOUND or status in PERMANENT_REDIRECTS:
            self.urls.rule_out(fetch)
        elif (
            method != "GET"
            or status != 200
            or fetch.request.authorization
            or has_targeted_headers(fetch.response)
        ):
            # It takes other methods, is not for everybody, or tells the cache just what to do.
            self._rule_out(fetch)
        elif fetch.content is not None or (fetch.upstream.complete and not fetch.upstream.lost_bytes):
            self._add_response(fetch)

    def _add_refusal(self, fetch: Fetch) -> None:
        """For a log, which shows why a response was not stored but cannot prove that it may be shared."""
        kind = "bypass" if fetch.reason in ("bypass", "request_cookie") else "not_stored"
        if fetch.reason in _REFUSALS and self.urls.was_refused(fetch):
            evidence = self.evidence.pending_for(kind, fetch.site, None)
            fetch.count_as_hit(evidence)
            add_sum(evidence, fetch.reason, 1)

    def _add_response(self, fetch: Fetch) -> None:
        """The first obstacle names the finding. Its change removes the later ones too."""
        lifetime, reason, varied = fetch.lifetime, fetch.reason, fetch.varied
        if varied and not _RECORDED_HEADERS.issuperset(varied):
            self._add_unrecorded_vary(fetch)
        elif fetch.is_forbidden or lifetime == 0:
            self.scopes.refuse_group(fetch)
            kind = "private" if fetch.is_forbidden else "expired"
            kind = "no_store" if "no-store" in fetch.directives else kind
            self._replay(fetch, kind, lifetime or PAGE_SECONDS, True, False)
        elif "cookie" in varied and lifetime and reason != "set_cookie" and fetch.software != "varnish":
            self._replay_vary(fetch, lifetime)  # which explains a miss for a request with a cookie
        elif reason == "set_cookie" or reason == "request_cookie":
            self._replay(fetch, reason, lifetime or PAGE_SECONDS, True, True)
        elif lifetime is None and reason in _LIFETIME_REASONS:
            is_static = is_file(fetch.path)
            kind = "expired" if reason == "expired" else "no_lifetime"  # the cache may give one of its own
            self._replay(fetch, kind, FILE_SECONDS if is_static else PAGE_SECONDS, True, is_static)
        else:
            self._add_storable(fetch)

    def _add_storable(self, fetch: Fetch) -> None:
        lifetime, varied = fetch.lifetime, fetch.varied
        if fetch.upstream.body_digest is not None:
            url = self.urls.add_shared(fetch.plain_url, fetch.site, fetch.content, fetch.basis)
            self.scopes.note_personal(url, fetch.client)
        if lifetime is None or fetch.reason not in _LIFETIME_REASONS or fetch.plain_url != fetch.url:
            return
        if varied and not SPLITTING_HEADERS.keys().isdisjoint(varied):
            self._replay_vary(fetch, lifetime)
        longer = _longer_lifetime(lifetime)
        if longer and "cookie" not in varied and not is_refreshable_in_background(fetch):
            self._replay(fetch, "expired", longer, False, True)

    def _replay(self, fetch: Fetch, kind: str, lifetime: float, is_sharing: bool, has_group: bool) -> None:
        """`is_sharing` says that users would get a copy that the cache or the origin now keeps from them."""
        if is_sharing and fetch.is_logged:
            self._rule_out(fetch)
            return
        asker: Asker = (fetch.time,)
        needed = 2
        if is_sharing and is_asset(group_of(fetch.path) or ""):
            asker = (fetch.user(),)  # for a stylesheet or a script, another cookie is enough
        elif is_sharing:
            asker, needed = fetch.user(), MIN_ASKERS
        history = self._observe("sharing" if is_sharing else "lifetime", ("cookie",), fetch, asker, needed)
        if history is None:
            return
        if fetch.is_unchanged and not is_sharing and len(history.askers) < needed:
            history.askers += (asker,)
        header = cache_control(fetch.response.cache_control, round(lifetime), is_sharing)
        if "cookie" in fetch.varied:
            header += "\n" + vary_without(fetch.varied, ("cookie",))
        history.use(self.scopes.scopes_for(fetch, kind, header, has_group))
        if is_sharing:
            history.add("is_sharing", 1, fetch, self.evidence)
        self._record(history, fetch, asker, needed, lifetime)

    def _replay_vary(self, fetch: Fetch, lifetime: float) -> None:
        dropped = tuple([name for name in fetch.varied if name in SPLITTING_HEADERS])
        if "cookie" in dropped and fetch.is_logged:
            self._rule_out(fetch)
            return
        asker: Asker = tuple([getattr(fetch.request, name) or "" for name in dropped if name != "cookie"])
        if "cookie" in dropped:
            asker += fetch.user()
        history = self._observe("vary", dropped, fetch, asker, MIN_ASKERS)
        if history is None:
            return
        names = ",".join([SPLITTING_HEADERS[name] for name in dropped])
        header = f"{vary_without(fetch.varied, dropped)}\t{names}"
        history.use(
            self.scopes.scopes_for(fetch, "vary", header, "cookie" not in dropped or is_file(fetch.path))
        )
        if "cookie" in dropped:
            history.add("is_sharing", 1, fetch, self.evidence)
        self._record(history, fetch, asker, MIN_ASKERS, lifetime)

    def _add_unrecorded_vary(self, fetch: Fetch) -> None:
        """These headers' values are not captured, and what they select may be another header, as in CORS."""
        self._rule_out(fetch)
        if fetch.reason == "vary" and fetch.is_avoidable:
            names = [header_name(name) for name in fetch.varied if name not in _RECORDED_HEADERS]
            fetch.count_as_hit(self.evidence.pending_for("vary_unproven", fetch.site, ", ".join(names)))

    def _add_status(self, fetch: Fetch) -> None:
        """nginx's rule is for a whole site, so the scope is only the class of status."""
        status = fetch.status
        if status not in NOT_FOUND and status not in PERMANENT_REDIRECTS:
            self.urls.doubt_statuses(fetch, STATUS_SECONDS)
            return
        # Squid stores no 404, whatever its lifetime, unless negative_ttl is set.
        is_ignored = fetch.software == "squid" and status == 404 and fetch.lifetime != 0
        is_unstored = fetch.lifetime is None or is_ignored
        if fetch.is_forbidden or fetch.response.set_cookie or not is_unstored or fetch.plain_url != fetch.url:
            return
        history = self.urls.find(fetch, "status", None)
        is_first, asker = history is None, fetch.user()
        if history is None:
            history = self.urls.start(fetch, "status", None, asker)
        history.use((("uncached_status", "not_found" if status in NOT_FOUND else "redirects"),))
        if fetch.request.authorization:  # nginx would store this too
            history.refute(fetch.site, self.evidence)
        elif not is_first and fetch.upstream.complete:
            history.observe(fetch, asker, MIN_ASKERS, self.evidence)
            history.record(fetch, history.replay(fetch, asker, STATUS_SECONDS), MIN_ASKERS, self.evidence)

    def _observe(
        self, mode: Mode, dropped: tuple[str, ...], fetch: Fetch, asker: Asker, needed: int
    ) -> History | None:
        """Returns None for a first fetch, and for one that no change can serve."""
        variant = _variant(fetch, dropped)
        history = known = self.urls.find(fetch, mode, variant)
        if history is None:
            history = self.urls.start(fetch, mode, variant, asker)
        else:
            history.observe(fetch, asker, needed, self.evidence)
            # Until another user gets it too, a page that is new for a user with a cookie may be their own.
            is_suspect = history.is_in_doubt and (history.has_warned or fetch.request.cookie)
            if (
                shares_between_users(history, fetch)
                and is_suspect != history.has_warned
                and not is_file(fetch.path)
            ):
                history.has_warned = is_suspect
                self.scopes.warn(fetch.site, "/", 1 if is_suspect else -1)
        is_usable = self.urls.check(fetch, history, asker)
        self.scopes.note_personal(self.urls.get(fetch.plain_url), fetch.client)
        if is_usable:
            return known
        self.scopes.refuse_group(fetch)
        return None

    def _record(self, history: History, fetch: Fetch, asker: Asker, needed: int, lifetime: float) -> None:
        is_hit = history.replay(fetch, asker, lifetime) and not cacheability.forces_revalidation(
            fetch.request
        )
        history.record(fetch, is_hit, needed, self.evidence)
        history.add("with_cookie" if fetch.request.cookie else "anonymous", 1, fetch, self.evidence)
        if fetch.response.set_cookie:
            history.add("sets_cookie", 1, fetch, self.evidence)
        if fetch.plain_url != fetch.url:  # the change must drop these as well
            for parameter in split_marketing(fetch.query)[0]:
                history.add(f"parameter {name_of(parameter)}", 1, fetch, self.evidence)

    def _rule_out(self, fetch: Fetch) -> None:
        self.urls.rule_out(fetch)
        self.scopes.refuse_group(fetch)


def is_refreshable_in_background(fetch: Fetch) -> bool:
    """The origin allows a stale copy to be served, and this cache could do so."""
    return fetch.software == "nginx" and "stale-while-revalidate" in fetch.directives


def _variant(fetch: Fetch, dropped: tuple[str, ...]) -> tuple[str, ...] | None:
    """Without Accept-Encoding, so that all who got one encoding are compared."""
    kept = [name for name in fetch.varied if name not in dropped and name != "accept_encoding"]
    return cacheability.variant(fetch.upstream.request, tuple(kept)) if kept else ()


def _longer_lifetime(lifetime: float) -> int:
    """0 if it is long already."""
    for longer in LONGER_LIFETIMES:
        if longer >= MIN_LIFETIME_FACTOR * lifetime:
            return longer
    return 0
