"""Finding: a cache fetched a cacheable object while it was already fetching it."""

from collections import OrderedDict
from collections.abc import Sequence

from ...events import Chain, Clue, RequestHeaders, Tally, Transaction
from ...events.urls import endpoint
from ..common.formatting import duration, size
from ..findings.detector import Context, Finding, FindingKind
from ..http import cacheability
from ..http.headers import age_of, plain_etag, wire_bytes
from ..metrics.aggregator import MICROSECONDS

MIN_DUPLICATES = 10
MIN_SHARE = 0.1  # of all fetches or their bytes; a few overlap by chance
MAX_FETCHES = 20_000
KEEP_SECONDS = (
    10.0  # chains come as their clients finish, so those of concurrent requests may be this far apart
)


class FirstFetch:
    """The fetch that later requests for its URL could have been collapsed into."""

    def __init__(self, fetch: Transaction) -> None:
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
            if _could_have_collapsed(chain.client, fetch, first):
                self.evidence.record("uncollapsed", cache, url, fetch.rtt or 0.0, wire_bytes(fetch))
            return
        self.first_fetches[key] = FirstFetch(fetch)
        if first is not None:
            self.first_fetches.move_to_end(key)
        if len(self.first_fetches) > MAX_FETCHES:
            _, oldest = self.first_fetches.popitem(last=False)
            if oldest.end > fetch.end - KEEP_SECONDS:
                self.counters["evicted.recent_fetch"] += 1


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


def _assess(evidence: Clue, total: Tally) -> Finding | None:
    are_many = evidence.requests > MIN_SHARE * (total.miss + total.revalidated)
    are_large = evidence.bytes > MIN_SHARE * total.origin_bytes
    if evidence.requests < MIN_DUPLICATES or not (are_many or are_large):
        return None
    seconds = evidence.microseconds / MICROSECONDS
    return Finding(
        f"{evidence.requests:,} fetches overlapped another of the same cacheable object, at a cost of "
        f"{duration(seconds)} of origin time and {size(evidence.bytes)}.",
        "Let one fetch serve them all (Squid: collapsed_forwarding; nginx: proxy_cache_lock, which can hold "
        "users for 500 ms).",
        seconds,
        evidence.bytes,
    )


UNCOLLAPSED = FindingKind("Concurrent fetches not collapsed", "saving", _assess, UncollapsedFetches)
