"""Findings: a peer costs more time than it saves, or more bytes than it supplies.

A peer is named by its address.
"""

from collections.abc import Iterator, Sequence

from ...events import Chain, Clue, Hop, PeerQuery, Tally, Transaction
from ..common.bounded_table import BoundedTable
from ..common.formatting import counted, duration, size
from ..findings.detector import Context, Finding, FindingKind
from ..http.headers import wire_bytes
from ..matching.lookup_waits import MAX_LOOKUP_KEYS, MAX_LOOKUPS_PER_KEY
from ..metrics.aggregator import MICROSECONDS
from .added_latency import peer_overhead

MIN_REQUESTS = 20  # to one peer
MIN_SHARE = 0.05  # of all waiting
MIN_SECONDS = 0.002  # lost for each request
_RISK = "What the peer supplied then comes from the origins, which the cache must be able to reach."


class PeerCosts:
    """Sums each peer's costs and gains.

    The names of the sums are on the wire. `returned` is the bytes that its store supplied, and `saved` the
    microseconds that its responses saved. `priced` of those responses had a baseline; `unpriced` had none.
    """

    def __init__(self, context: Context) -> None:
        self.evidence = context.evidence
        self.queries = BoundedTable[list[PeerQuery]](MAX_LOOKUP_KEYS, context.counters, "peer_query")

    def on_peer_queries(self, queries: Sequence[PeerQuery]) -> None:
        for query in queries:
            if query.cache is None:  # its sender's requests are not seen, so neither is what it gained
                continue
            self.evidence.record("peer_bytes", query.peer, size=query.query_bytes + query.reply_bytes)
            self.evidence.record(
                "peer_time", query.peer, requests=0, queries=1, unanswered=query.result is None
            )
            for_url = self.queries.get(query.url) or self.queries.put(query.url, [])
            for_url.append(query)
            del for_url[:-MAX_LOOKUPS_PER_KEY]

    def on_hops(self, hops: Sequence[Hop]) -> None:
        for hop in hops:
            if hop.role == "control":
                self._add_overhead(hop.transaction)

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            if (chain.peers or chain.query_wait or chain.extra) and chain.outcome not in ("tunnel", "error"):
                self._add_chain(chain)

    def _add_overhead(self, transaction: Transaction) -> None:
        """Records the bytes of a digest, a netdb exchange or a failed attempt."""
        self.evidence.record("peer_bytes", transaction.server, size=wire_bytes(transaction))

    def _add_chain(self, chain: Chain) -> None:
        costs = dict(self._query_waits(chain)) if chain.query_wait else {}
        for hop in chain.extra:
            attempt = hop.transaction
            if hop.role == "peer" and (attempt.status is None or attempt.status >= 500):
                self._add_overhead(attempt)
                costs[attempt.server] = costs.get(attempt.server, 0.0) + attempt.end - attempt.ts
        if chain.peers:
            first = chain.peers[0]
            added = 0.0 if chain.server is None else peer_overhead(chain) + (first.connect_time or 0.0)
            costs[first.server] = costs.get(first.server, 0.0) + added
            if chain.server is None:
                self._add_gain(chain, first.server)
        for peer, seconds in costs.items():
            self.evidence.record("peer_time", peer, chain.client.url, seconds)

    def _add_gain(self, chain: Chain, peer: str) -> None:
        # A response of unknown source is credited to the peer's store.
        supplied = chain.peer_bytes if chain.outcome == "peer_hit" else chain.peers[0].response_bytes
        self.evidence.record("peer_bytes", peer, requests=0, returned=supplied)
        if chain.baseline is None or chain.baseline.rtt is None:
            self.evidence.record("peer_time", peer, requests=0, unpriced=1)
        else:
            # The peer's own transfer is compared, since it is not to blame for a slow client.
            taken = (chain.peers[0].rtt or 0.0) + (chain.peers[0].connect_time or 0.0)
            saved = round((chain.baseline.rtt - (chain.baseline.link or 0.0) - taken) * MICROSECONDS)
            self.evidence.record("peer_time", peer, requests=0, priced=1, saved=saved)

    def _query_waits(self, chain: Chain) -> Iterator[tuple[str, float]]:
        """Each peer's share of the wait. Each instant is split among the peers that had not yet replied."""
        client, total = chain.client, chain.query_wait or 0.0
        until = min((each.ts for each in (*chain.peers, *chain.fetches)), default=client.end)
        waits = {
            query.peer: query.wait
            for query in self.queries.get(client.url) or ()
            if query.cache == chain.cache.name and client.ts <= query.ts <= until
        }
        total = min(total, until - client.ts)  # the rest was a later cache's wait
        replies = sorted((min(wait, total), peer) for peer, wait in waits.items() if wait is not None)
        elapsed = share = 0.0
        for number, (wait, peer) in enumerate(replies):
            share += (wait - elapsed) / (len(replies) - number)
            elapsed = wait
            yield peer, share
        # A cache stops waiting for a peer that it knows is dead, so such peers share only what is left.
        unresponsive = [peer for peer, wait in waits.items() if wait is None]
        for peer in unresponsive:
            yield peer, (total - elapsed) / len(unresponsive)


def _assess_time(evidence: Clue, total: Tally) -> Finding | None:
    sums, requests = evidence.sums, evidence.requests
    with_baseline, without_baseline = sums.get("priced", 0), sums.get("unpriced", 0)
    if requests < MIN_REQUESTS or without_baseline > with_baseline:
        return None
    saved = sums.get("saved", 0) * (with_baseline + without_baseline) / max(1, with_baseline)
    cost, gain = evidence.microseconds + max(0.0, -saved), max(0.0, saved)
    if cost - gain <= max(MIN_SHARE * total.rtt, requests * MIN_SECONDS * MICROSECONDS):
        return None
    text = f"This peer added {duration(cost / MICROSECONDS)} to {counted(requests, 'request')} and "
    text += f"saved {duration(gain / MICROSECONDS)}" if gain else "saved no time"
    if unanswered := sums.get("unanswered", 0):
        text += f"; {unanswered:,} of {counted(sums['queries'], 'query', 'queries')} to it had no reply"
    advice = "Fix or remove the peer, shorten the query timeout, or use it only for distant origins."
    return Finding(f"{text}.", advice, (cost - gain) / MICROSECONDS, risk=_RISK)


def _assess_bytes(evidence: Clue, total: Tally) -> Finding | None:
    supplied = evidence.sums.get("returned", 0)
    if evidence.requests < MIN_REQUESTS or evidence.bytes <= supplied or not total.miss:
        return None
    return Finding(
        f"Queries, digests and failed tries with this peer took {size(evidence.bytes)}, and its store "
        f"supplied {size(supplied) if supplied else 'nothing'}.",
        "Remove the peer, or ask it only about sites that its users also visit.",
        bytes=evidence.bytes - supplied,
        risk=_RISK,
    )


PEER_TIME = FindingKind("Peer costs more time than it saves", "harm", _assess_time, PeerCosts)
PEER_BYTES = FindingKind("Peer costs more bytes than it supplies", "saving", _assess_bytes, PeerCosts)
