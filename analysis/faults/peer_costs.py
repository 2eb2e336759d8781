"""What each peer costs and what it returns, in time and in bytes. A peer is named by its address."""

from collections import Counter
from collections.abc import Iterator

from ...events import Chain, PeerQuery, Transaction
from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector
from ..http.headers import wire_bytes
from ..matching.lookup_waits import MAX_EACH, MAX_REMEMBERED
from ..metrics.aggregator import MICROSECONDS
from .added_latency import detour


class PeerCosts:
    def __init__(self, clues: EvidenceCollector, counters: Counter[str]) -> None:
        self.clues = clues
        self.queries = BoundedTable[list[PeerQuery]](MAX_REMEMBERED, counters, "peer_query")

    def add_query(self, query: PeerQuery) -> None:
        if query.cache is None:  # its asker's requests are not seen, so neither is what it gained
            return
        self.clues.note("peer_bytes", query.peer, size=query.query_bytes + query.reply_bytes)
        self.clues.note("peer_time", query.peer, requests=0, queries=1, unanswered=query.result is None)
        same = self.queries.get(query.url) or self.queries.put(query.url, [])
        same.append(query)
        del same[:-MAX_EACH]

    def add_overhead(self, exchange: Transaction) -> None:
        """A digest, a netdb exchange, or a try that brought nothing."""
        self.clues.note("peer_bytes", exchange.server, size=wire_bytes(exchange))

    def add_chain(self, chain: Chain) -> None:
        costs = dict(self._query_waits(chain)) if chain.query_wait else {}
        for hop in chain.extra:
            tried = hop.transaction
            if hop.role == "peer" and (tried.status is None or tried.status >= 500):
                self.add_overhead(tried)
                costs[tried.server] = costs.get(tried.server, 0.0) + tried.end - tried.ts
        if chain.peers:
            first = chain.peers[0]
            added = 0.0 if chain.server is None else detour(chain) + (first.connect_time or 0.0)
            costs[first.server] = costs.get(first.server, 0.0) + added
            if chain.server is None:
                self._add_return(chain, first.server)
        for peer, seconds in costs.items():
            self.clues.note("peer_time", peer, chain.client.url, seconds)

    def _add_return(self, chain: Chain, peer: str) -> None:
        is_hit = chain.outcome == "peer_hit"
        # An answer of unknown source is given the benefit of the doubt.
        size = chain.peer_bytes if is_hit else chain.peers[0].response_bytes
        self.clues.note("peer_bytes", peer, requests=0, returned=size)
        if chain.baseline is None or chain.baseline.rtt is None:
            self.clues.note("peer_time", peer, requests=0, unpriced=1)
        else:
            # The peer's own transfer is compared, since a slow client is not its doing.
            taken = (chain.peers[0].rtt or 0.0) + (chain.peers[0].connect_time or 0.0)
            saved = round((chain.baseline.rtt - taken) * MICROSECONDS)
            self.clues.note("peer_time", peer, requests=0, priced=1, saved=saved)

    def _query_waits(self, chain: Chain) -> Iterator[tuple[str, float]]:
        """Each moment of the wait is shared by the peers whose replies were still to come."""
        client, total = chain.client, chain.query_wait or 0.0
        until = min((each.ts for each in (*chain.peers, *chain.fetches)), default=client.end)
        waits = {
            query.peer: query.wait
            for query in self.queries.get(client.url) or ()
            if query.cache == chain.cache.name and client.ts <= query.ts <= until
        }
        total = min(total, until - client.ts)  # the rest was a later cache's wait
        replies = sorted((min(wait, total), peer) for peer, wait in waits.items() if wait is not None)
        reached = share = 0.0
        for number, (wait, peer) in enumerate(replies):
            share += (wait - reached) / (len(replies) - number)
            reached = wait
            yield peer, share
        # A cache stops waiting for a peer that it knows is dead, so silence pays only for what is left.
        silent = [peer for peer, wait in waits.items() if wait is None]
        for peer in silent:
            yield peer, (total - reached) / len(silent)
