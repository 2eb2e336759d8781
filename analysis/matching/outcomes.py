"""Reads a request's outcome off the fetches that were found for it."""

from msgspec.structs import replace

from ...events import Chain, Node, Outcome, Transaction
from ..http.cache_status import claim_of
from ..http.headers import age_of, asks_only_if_cached, body_bytes, is_conditional
from .chain_node import Leg, has_failed, start_of
from .lookup_waits import Waits, query_wait
from .loss_check import Doubts

Finding = tuple[Outcome, str | None]  # with the reason, if it is unknown

STORED_ERRORS = (404, 410, 414, 451)  # that caches keep by default, and rarely make themselves


class Judge:
    def __init__(self, doubts: Doubts, waits: Waits) -> None:
        self.doubts = doubts
        self.waits = waits

    def chain(self, client: Leg) -> Chain | None:
        """None if a load balancer sent it straight to an origin, so that it passed no cache."""
        path = [client]
        last = client
        while last.source is not None and not has_failed(last.source.tx, last.tx):
            last = last.source
            path.append(last)
        cache = client
        while cache is not last and not _node(cache).caches:
            assert cache.source is not None
            cache = cache.source
            if cache.receiver is None:
                return None
        outcome, doubt = self._outcome(cache, path)
        is_hit = outcome == "hit" or outcome == "peer_hit"
        if is_hit and client.tx.site is None:
            # Its fetch may have gone to a request for the same path on another site.
            outcome, doubt, is_hit = "unknown", "the capture lacks the name of its site", False
        chain = Chain(_as_user_sent(client.tx), _node(cache), outcome)
        chain.claimed = claim_of(cache.tx)
        if doubt is not None:
            chain.doubt = doubt
        if is_hit and last.waited_on is not None:
            chain.collapsed = True
        if client.has_fetches():
            self._add_upstream(chain, path, path.index(cache))
        return chain

    def _add_upstream(self, chain: Chain, path: list[Leg], first: int) -> None:
        client, last = path[0], path[-1]
        peers = path[first + 1 :]
        if peers and last.is_server:
            peers.pop()
            leg = path[-2]
            chain.server = last.tx
            if self.waits.has_lookups:
                chain.dns_time = self.waits.dns_time(leg.tx, last.tx)
        if peers:
            chain.peers = tuple([leg.tx for leg in peers])
        below = client.descendants()
        if len(below) >= len(path):
            chain.extra = tuple([leg.hop for leg in below if leg not in path])
        for leg in path[first:] if self.waits.has_queries else ():
            if leg.source is not None:
                earliest = min(leg.fetches(), key=start_of).tx
                queries = self.waits.queries_for(
                    leg.tx, earliest, self.doubts.upstream_of(_node(leg)).addresses
                )
                if (wait := query_wait(queries, earliest)) is not None:
                    chain.query_wait = (chain.query_wait or 0.0) + wait

    def _outcome(self, cache: Leg, path: list[Leg]) -> Finding:
        """`path` runs from the user's request, through `cache`, to wherever the answer came from."""
        asked, last = cache.tx, path[-1]
        if asked.status == 101 or (asked.method == "CONNECT" and (asked.status or 0) < 300):
            return "tunnel", None
        if last is cache:
            return self._from_store(last)
        previous = path[-2]
        if last.is_server:
            return _from_origin(previous.tx, last.tx)
        outcome, doubt = self._from_store(last)
        if outcome == "hit" or (outcome == "unknown" and self._peer_held_it(previous, last)):
            return "peer_hit", None
        return outcome, doubt

    def _from_store(self, leg: Leg) -> Finding:
        """The outcome at a cache that fetched no answer."""
        asked, node, tried = leg.tx, _node(leg), leg.source
        status = asked.status
        if status is None and not asked.response_bytes:
            return "unknown", "no answer was seen"
        if tried is not None and status is not None and status >= 400:
            return "error", None
        if tried is not None and tried.tx.status is None:
            return "unknown", "the answer to its fetch was not seen"
        if tried is not None and tried.is_server:
            return "hit", None  # a stored copy, served because the origin failed
        doubt = self.doubts.reason(leg, node)
        if doubt is not None:
            return "unknown", doubt
        if status is not None and status >= 400:
            shared = leg.waited_on is not None and leg.waited_on.tx.status == status
            stored = asked.method in ("GET", "HEAD") and (status in STORED_ERRORS or age_of(asked) > 0)
            if not (node.caches and (shared or stored)):
                return "error", None
        if not node.caches:
            return "unknown", "a load balancer passed it to no cache that the tap sees"
        if asked.method not in ("GET", "HEAD") and not age_of(asked):
            return "unknown", "caches do not answer this method, yet no fetch was seen"
        if not (
            leg.hop.site_fetched
            or leg.waited_on is not None
            or self.doubts.upstream_of(node).is_beaten_by(leg)
        ):
            return "unknown", "no fetch for this site reaches the tap, and the answer was slow enough for one"
        return "hit", None

    def _peer_held_it(self, request: Leg, fetch: Leg) -> bool:
        """Evidence that needs no view of the peer's own fetches."""
        if fetch.tx.status not in (200, 206, 304):
            return False
        queries = self.waits.queries_for(request.tx, fetch.tx, [fetch.tx.client])
        promised = ("hit", fetch.tx.server) in [(each.result, each.peer) for each in queries]
        return promised or asks_only_if_cached(fetch.tx)


def _from_origin(asked: Transaction, fetched: Transaction) -> Finding:
    if fetched.status == 304:
        return "revalidated", None
    if fetched.status is None and is_conditional(fetched):
        brought_the_body = 0 < body_bytes(asked) < fetched.response_bytes - asked.response_head_bytes // 2
        if not brought_the_body:
            return "unknown", "the origin's status was lost"
    return "miss", None


def _node(leg: Leg) -> Node:
    assert leg.receiver is not None
    return leg.receiver


def _as_user_sent(transaction: Transaction) -> Transaction:
    """Behind a PROXY header, the client is the one that the header names."""
    if transaction.proxied_client is None:
        return transaction
    return replace(transaction, client=transaction.proxied_client, client_port=transaction.proxied_port or 0)
