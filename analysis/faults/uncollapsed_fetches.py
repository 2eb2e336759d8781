"""Fetches that one cache made while it was already fetching the same cacheable object."""

from collections import Counter, OrderedDict

from ...events import Chain, RequestHeaders, Transaction
from ...events.urls import endpoint
from ..findings.evidence_collector import EvidenceCollector
from ..http import cacheability
from ..http.headers import age_of, plain_etag, wire_bytes

MAX_FETCHES = 20_000
KEEP_SECONDS = 10.0  # chains come as their clients finish, so a crowd's members may be this far apart


class Leader:
    def __init__(self, fetch: Transaction) -> None:
        self.start, self.end = fetch.ts, fetch.end
        self.status = fetch.status
        self.etag = fetch.response.etag if fetch.response else None
        self.request = fetch.request


class Overlaps:
    def __init__(self, clues: EvidenceCollector, counters: Counter[str]) -> None:
        self.clues, self.counters = clues, counters
        self.leaders = OrderedDict[tuple[str, str | None], Leader]()

    def add(self, chain: Chain, fetch: Transaction) -> None:
        if fetch.response is None or fetch.method != "GET" or not fetch.complete:
            return
        peers = chain.peers
        cache = endpoint(peers[-1].server, peers[-1].server_port) if peers else chain.cache.name
        key = cache, chain.client.url
        leader = self.leaders.get(key)
        if leader is not None and fetch.end <= leader.start:
            return
        if leader is not None and fetch.ts < leader.end:
            if _could_have_shared(chain.client, fetch, leader):
                self.clues.note("uncollapsed", cache, chain.client.url, fetch.rtt or 0.0, wire_bytes(fetch))
            return
        self.leaders[key] = Leader(fetch)
        if leader is not None:
            self.leaders.move_to_end(key)
        if len(self.leaders) > MAX_FETCHES:
            _, oldest = self.leaders.popitem(last=False)
            if oldest.end > fetch.end - KEEP_SECONDS:
                self.counters["evicted.recent_fetch"] += 1


def _could_have_shared(client: Transaction, fetch: Transaction, leader: Leader) -> bool:
    answer = client if fetch.status == 304 else fetch  # a 304 need not repeat what may be stored
    if answer.response is None or fetch.response is None or cacheability.obstacle(answer) is not None:
        return False
    if fetch.status != leader.status or plain_etag(fetch.response.etag) != plain_etag(leader.etag):
        return False
    if not cacheability.is_acceptable(client.request, age_of(fetch), cacheability.lifetime(answer) or 0):
        return False
    # Many caches pass such requests on by design, whatever the answer allows.
    for each in (fetch.request, leader.request):
        if each and (each.cookie or each.authorization):
            return False
    fields = cacheability.varies_by(answer.response.vary)
    if not set(fields) <= set(RequestHeaders.__struct_fields__):
        return False
    return cacheability.variant(fetch.request, fields) == cacheability.variant(leader.request, fields)
