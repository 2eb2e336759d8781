"""Finding: a cache fetched a cacheable object while it was already fetching it."""

import math
from collections import OrderedDict
from collections.abc import Sequence

from ...events import Chain, Clue, RequestHeaders, Tally, Transaction
from ...events.protocols import GATEWAY_PROTOCOLS
from ...events.urls import endpoint
from ..advice.selection import module_of
from ..common.formatting import duration, size
from ..findings.detector import Context, Evidence, Finding, FindingKind, Gain
from ..findings.evidence_collector import summed
from ..findings.prediction import is_worthwhile
from ..http import cacheability
from ..http.headers import age_of, has_cache_headers, plain_etag, wire_bytes
from ..http.software import Software
from ..metrics.aggregator import MICROSECONDS
from ..snippets.parameters import Parameters
from ..snippets.rendering import for_caches
from .lock_waits import POLL_SECONDS, advised_timeout, timeout_for

MIN_DUPLICATES = 10
MIN_SHARE = 0.1  # of all fetches or their bytes; a few overlap by chance
MAX_FETCHES = 20_000
KEEP_SECONDS = 10.0  # chains come as their clients finish, so concurrent requests' may be this far apart


class FirstFetch:
    """The fetch that later requests for its URL could have been collapsed into."""

    def __init__(self, fetch: Transaction, is_refresh: bool) -> None:
        self.is_refresh = is_refresh
        self.start, self.end = fetch.ts, fetch.end
        self.status = fetch.status
        self.etag = fetch.response.etag if fetch.response else None
        self.request = fetch.request


class UncollapsedFetches:
    """Compares each fetch with the last one that the same cache made for the same URL."""

    def __init__(self, context: Context) -> None:
        self.evidence, self.counters = context.evidence, context.counters
        self.first_fetches = OrderedDict[tuple[str, str | None], FirstFetch]()

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            if chain.server is not None:
                self._add_fetch(chain, chain.server)
            elif (
                chain.estimated
                and has_cache_headers(chain.client)
                and chain.outcome in ("miss", "revalidated")
            ):
                self._add_fetch(chain, chain.client)  # which stands in for a hidden fetch

    def on_log_chains(self, chains: Sequence[Chain]) -> None:
        """`miss_reasons.url_history` finds the overlaps of requests whose headers are not known."""
        self.on_chains(chains)

    def _add_fetch(self, chain: Chain, fetch: Transaction) -> None:
        if fetch.response is None or fetch.method != "GET" or not fetch.complete:
            return
        peers, url = chain.peers, chain.client.url
        cache = endpoint(peers[-1].server, peers[-1].server_port) if peers else chain.cache.name
        key = cache, url
        first = self.first_fetches.get(key)
        if first is not None and fetch.end <= first.start:
            return
        if first is not None and fetch.ts < first.end:
            self._add_overlap(cache, chain, fetch, first)
            return
        self.first_fetches[key] = FirstFetch(fetch, first is not None or chain.outcome == "revalidated")
        if first is not None:
            self.first_fetches.move_to_end(key)
        if len(self.first_fetches) > MAX_FETCHES:
            _, oldest = self.first_fetches.popitem(last=False)
            if oldest.end > fetch.end - KEEP_SECONDS:
                self.counters["evicted.recent_fetch"] += 1

    def _add_overlap(self, cache: str, chain: Chain, fetch: Transaction, first: FirstFetch) -> None:
        client, wait = chain.client, min(fetch.rtt or 0.0, chain.rtt or 0.0)  # its user may have left
        remaining = min(first.end - fetch.ts, first.end - first.start) if wait else 0.0
        if _could_have_collapsed(client, fetch, first):
            record_duplicates(
                self.evidence,
                cache,
                client.url,
                1,
                fetch.rtt or 0.0,
                chain.origin_bytes if fetch is client else wire_bytes(fetch),
                remaining=remaining,
                first_seconds=first.end - first.start,
                is_refresh=first.is_refresh,
                waited=wait,
                protocol=fetch.version,
            )
        elif fetch.status != 304 and cacheability.uncacheable_reason(fetch) is not None:
            record_uncacheable_overlap(self.evidence, cache, remaining)


def record_duplicates(
    evidence: Evidence,
    cache: str,
    url: str | None,
    count: int,
    seconds: float,
    size: int,
    *,
    remaining: float,
    first_seconds: float,
    is_refresh: bool,
    waited: float | None = None,
    protocol: str | None = None,
) -> None:
    """Fetches that overlapped a first one. Collapsed, they would have waited `remaining` seconds in all."""
    sums = {
        "remaining": round(remaining * MICROSECONDS),
        "polls": 0 if is_refresh else count * math.ceil(remaining / count / POLL_SECONDS),
        timeout_for(first_seconds): count,
        "refreshes": count * is_refresh,
        "waited": round((seconds if waited is None else waited) * MICROSECONDS),
    }
    if protocol in GATEWAY_PROTOCOLS:
        sums[protocol] = count
    evidence.record("uncollapsed", cache, url, seconds, size, count, **sums)


def record_uncacheable_overlap(evidence: Evidence, cache: str, remaining: float) -> None:
    """Collapsing would hold this request up in vain."""
    sums = {"remaining": round(remaining * MICROSECONDS), "polls": math.ceil(remaining / POLL_SECONDS)}
    evidence.record("uncollapsed", cache, None, 0.0, 0, 0, uncacheable=1, **sums)


def _could_have_collapsed(client: Transaction, fetch: Transaction, first: FirstFetch) -> bool:
    full = client if fetch.status == 304 else fetch  # a 304 need not repeat the headers that allow storing
    if full.response is None or fetch.response is None or cacheability.uncacheable_reason(full) is not None:
        return False
    if fetch.status != first.status or plain_etag(fetch.response.etag) != plain_etag(first.etag):
        return False
    if not cacheability.is_acceptable(client.request, age_of(fetch), cacheability.lifetime(full) or 0):
        return False
    # Many caches forward such requests by design, whatever the response allows.
    for each in (fetch.request, first.request):
        if each and (each.cookie or each.authorization):
            return False
    headers = cacheability.varies_by(full.response.vary)
    if not set(headers) <= set(RequestHeaders.__struct_fields__):
        return False
    return cacheability.variant(fetch.request, headers) == cacheability.variant(first.request, headers)


def _advise(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    whole = summed(evidence)
    are_many = whole.requests > MIN_SHARE * (total.miss + total.revalidated)
    are_large = whole.bytes > MIN_SHARE * total.origin_bytes
    gain, timeout = _replayed(whole, software == ["nginx"]), advised_timeout(whole.sums)
    if (
        whole.requests < MIN_DUPLICATES
        or not (are_many or are_large)
        or not is_worthwhile(gain, whole.requests, total)
    ):
        return []
    uncacheable, refreshes = whole.sums.get("uncacheable", 0), whole.sums.get("refreshes", 0)
    advice = "Let one fetch serve them all."
    risk = (
        "Requests for an uncacheable response also wait for the fetch before them, and then make their own: "
        f"{uncacheable:,} here."
    )
    parameters = Parameters(module=module_of(evidence), seconds=timeout)
    snippets = for_caches(software, "collapse", parameters)
    if uncacheable > whole.requests:
        advice = "Collapse fetches only for the cacheable URLs, as most that overlap here are uncacheable."
        snippets = []
    elif "nginx" in software:
        if gain.seconds < 0:
            advice += " On nginx this spares the origin at the cost of a longer wait."
        risk += f" On nginx each waits up to {duration(timeout)}."
        if refreshes:  # its lock is only for URLs that it has no copy of
            snippets += for_caches(["nginx"], "serve_stale_while_updating", parameters)
            risk += " While a copy is being refreshed, it serves the old one, however old."
    seconds = whole.microseconds / MICROSECONDS
    cost = "about " * bool(total.logged or total.estimated)
    cost += f"{duration(seconds)} of origin time and " * bool(seconds) + size(whole.bytes)
    text = f"{whole.requests:,} fetches overlapped another of the same cacheable object, at a cost of {cost}."
    return [
        Finding(text, advice, max(0.0, gain.seconds) or None, whole.bytes, risk, snippets, gain, evidence)
    ]


def _replayed(whole: Clue, is_nginx: bool) -> Gain:
    """A request waits for the rest of the first fetch, or on nginx until it next looks for the copy."""
    sums, timeout = whole.sums, advised_timeout(whole.sums)
    waited = sums.get("remaining", 0) / MICROSECONDS
    if is_nginx:
        held = whole.requests - sums.get("refreshes", 0) + sums.get("uncacheable", 0)
        waited = held * timeout if timeout <= POLL_SECONDS else sums.get("polls", 0) * POLL_SECONDS
    return Gain(whole.requests, sums.get("waited", 0) / MICROSECONDS - waited, whole.bytes)


UNCOLLAPSED = FindingKind(
    "Concurrent fetches not collapsed", "saving", detector=UncollapsedFetches, advise=_advise
)
