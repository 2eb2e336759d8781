"""Builds a request's `Chain`, and classifies its outcome from the fetches that were assigned to it.

Following each request's usable fetch gives the path from the client to wherever the response came from:

    the path ends at an origin          `miss`, or `revalidated` for a 304
    the path ends at another cache      `peer_hit`
    the path ends at the first cache    `hit`, or `error` if the cache generated an error response

The last two rest on a fetch being absent, so they become `unknown` wherever one could have been missed, and
`hidden_origins` may estimate that there was one. The reasons for `unknown` appear in reports.
"""

from msgspec.structs import replace

from ...events import Chain, Node, Transaction
from ...events.chains import OTHER_OBJECT_PURPOSES
from ..hidden_origins import unknown_reasons
from ..hidden_origins.cache_evidence import CacheEvidence
from ..hidden_origins.estimator import Classification, Estimator
from ..hidden_origins.held_requests import HeldRequests
from ..http.headers import age_of, asks_only_if_cached, body_bytes, is_conditional
from ..http.not_modified import UncacheableUrls
from .chain_node import ChainNode, has_failed, start_of
from .connect_failures import ConnectFailures
from .lookup_waits import LookupWaits, query_wait
from .loss_check import LossCheck

STORED_ERRORS = (404, 410, 414, 451)  # caches store these by default, and rarely generate them


class ChainBuilder:
    """Turns a client request whose hops are all final into a `Chain`."""

    def __init__(self, loss_check: LossCheck, waits: LookupWaits, connect_failures: ConnectFailures) -> None:
        self.connect_failures = connect_failures
        self.loss_check = loss_check
        self.waits = waits
        self.uncacheable = UncacheableUrls(loss_check.counters)
        self.estimator = Estimator(loss_check.counters)
        self.held = HeldRequests[ChainNode]()

    def due(self, requests: list[ChainNode], now: float) -> list[ChainNode]:
        """Takes complete client requests, and returns those to build now. A cache's first few may wait."""
        ready = []
        queue = self.held.queue
        for request in requests:
            evidence = self._learn(request)
            if evidence is not None and evidence.is_incomplete():
                queue.append((now, evidence, request))
            elif queue:
                queue.append((now, None, request))
            else:
                ready.append(request)
        return ready + self.held.release(now) if queue else ready

    def _learn(self, request: ChainNode) -> CacheEvidence | None:
        """Shows the estimator each hop. Returns the last cache's evidence, if the outcome depends on it."""
        while request.source is not None and request.has_usable_fetch():
            self.estimator.add_fetched(request.hop, _receiver(request), request.source.tx)
            request = request.source
            if request.is_server:
                return None
        for fetch in request.extra:
            if fetch.hop.purpose == "refresh":
                self.estimator.note_fetch(_receiver(request), request.tx, fetch.responded_at)
        if (
            _could_share_fetch(request)
            or request.connect_failure is not None
            or not _receiver(request).caches
        ):
            return None
        return self.estimator.add_unfetched(request.hop, _receiver(request), _unexplained_wait(request))

    def build(self, client: ChainNode) -> Chain | None:
        """Returns None if the request passed no cache: a load balancer sent it straight to an origin, or the
        server made the response itself.
        """
        path = [client]
        last = client
        while last.source is not None and not has_failed(last.source.tx, last.tx):
            last = last.source
            path.append(last)
        cache = client  # the request to the first real cache, past any load balancers
        while cache is not last and not _receiver(cache).caches:
            assert cache.source is not None
            cache = cache.source
            if cache.receiver is None:
                return None
        if not last.is_server and self._is_local(last):
            if last is cache:
                return None
            last.is_server = True  # a web server behind the cache is the origin of its own files
        outcome, unknown_reason, is_estimated = self._classify(cache, path)
        is_hit = outcome == "hit" or outcome == "peer_hit"
        if is_hit and client.tx.site is None:
            # Its fetch may have been assigned to a request for the same path on another site.
            outcome, unknown_reason, is_hit = "unknown", "the capture lacks the name of its site", False
        chain = Chain(_as_user_sent(client.tx), _receiver(cache), outcome)
        chain.claimed = self._claim_of(cache)
        if last.connect_failure is not None:
            chain.connect_failure = last.connect_failure
        if unknown_reason is not None:
            chain.doubt = unknown_reason
        elif is_estimated:
            chain.estimated = True
            chain.collapsed = is_hit and self.estimator.is_collapsed(_receiver(last), last.tx)
        if is_hit and last.waited_on is not None:
            chain.collapsed = True
        if client.has_fetches():
            self._add_upstream(chain, path, path.index(cache))
        return chain

    def _is_local(self, request: ChainNode) -> bool:
        if request.has_fetches() or request.waited_on is not None or request.connect_failure is not None:
            return False
        return self.estimator.is_local(_receiver(request), request.tx, request.responded_at - request.ts)

    def _claim_of(self, request: ChainNode) -> str | None:
        """What the cache that received the request said of it, less what it only passed through."""
        cache = _receiver(request)
        fetch = request.source if request.has_usable_fetch() else None
        if fetch is None:
            return self.estimator.claim_of(request.hop, cache)
        return self.estimator.evidence_of(cache).claims.claim_beside(request.tx, fetch.tx)

    def _add_upstream(self, chain: Chain, path: list[ChainNode], first: int) -> None:
        """Fills in the fetches and the DNS and peer-query waits. `path[first]` is the first cache."""
        client, last = path[0], path[-1]
        peers = path[first + 1 :]
        if peers and last.is_server:
            peers.pop()
            node = path[-2]
            chain.server = last.tx
            if self.waits.has_lookups:
                chain.dns_time = self.waits.dns_time(node.tx, last.tx)
        if peers:
            chain.peers = tuple([node.tx for node in peers])
        below = client.descendants()
        if len(below) >= len(path):  # some fetches are off the path
            chain.extra = tuple([node.hop for node in below if node not in path])
        for node in path[first:] if self.waits.has_queries else ():
            if node.source is not None:
                earliest = min(node.fetches(), key=start_of).tx
                senders = self.loss_check.history_of(_receiver(node)).addresses
                queries = self.waits.queries_for(node.tx, earliest, senders)
                if (wait := query_wait(queries, earliest)) is not None:
                    chain.query_wait = (chain.query_wait or 0.0) + wait

    def _classify(self, cache: ChainNode, path: list[ChainNode]) -> Classification:
        """`path` runs from the client's request, through `cache`, to wherever the response came from."""
        downstream, last = cache.tx, path[-1]
        if downstream.status == 101 or (downstream.method == "CONNECT" and (downstream.status or 0) < 300):
            return "tunnel", None, False
        if last is cache:
            return self._without_fetch(last)
        previous = path[-2]
        if last.is_server:
            return self._from_origin(cache.tx, previous.tx, last.tx)
        outcome, unknown_reason, is_estimated = self._without_fetch(last)
        if (is_estimated or outcome == "unknown") and self._peer_had_copy(previous, last):
            return "peer_hit", None, False
        return "peer_hit" if outcome == "hit" else outcome, unknown_reason, is_estimated

    def _without_fetch(self, request: ChainNode) -> Classification:
        """Classifies a request that no fetch supplied. It is a hit only if nothing else explains it."""
        downstream, cache, failed_fetch = request.tx, _receiver(request), request.source
        status, is_read = downstream.status, downstream.method in ("GET", "HEAD")
        if status is None and not downstream.response_bytes:
            return "unknown", "no answer was seen", False
        if failed_fetch is not None and status is not None and status >= 400:
            return "error", None, False
        if request.connect_failure is not None and status is not None and status >= 500:
            return "error", None, False
        if failed_fetch is not None and failed_fetch.tx.status is None:
            was_given_up = failed_fetch.tx.closed_by is not None and not failed_fetch.tx.lost_bytes
            if (
                was_given_up
                and is_read
                and cache.caches
                and not self.loss_check.unknown_reason(request, cache)
            ):
                return "hit", None, False  # a stored copy, and no second attempt can have been missed
            return "unknown", "the answer to its fetch was not seen", False
        if failed_fetch is not None and failed_fetch.is_server:
            return "hit", None, False  # a stored copy, served because the origin failed
        if not cache.upstream_seen and (during_outage := self._during_outage(request)) is not None:
            return during_outage
        unknown_reason = self.loss_check.unknown_reason(request, cache)
        if (
            request.connect_failure is not None
            and unknown_reason is None
            and is_read
            and (status or 400) < 400
        ):
            return "hit", None, False  # a stored copy, and the failure explains the wait
        estimate = None
        could_share_fetch = _could_share_fetch(request)
        if cache.caches and not could_share_fetch and (unknown_reason is None or not cache.upstream_seen):
            estimate = self.estimator.classify(request.hop, cache, _unexplained_wait(request))
        if estimate is not None and (estimate[0] != "unknown" or not cache.upstream_seen):
            return estimate
        if unknown_reason is not None:
            return "unknown", unknown_reason, False
        if status is not None and status >= 400:
            shared = request.waited_on is not None and request.waited_on.tx.status == status
            stored = is_read and (status in STORED_ERRORS or age_of(downstream) > 0)
            if not (cache.caches and (shared or stored)):
                return "error", None, False
        if not cache.caches:
            return "unknown", "a load balancer passed it to no cache that the tap sees", False
        if not is_read and not age_of(downstream):
            return "unknown", "caches do not answer this method, yet no fetch was seen", False
        if estimate is not None:
            return estimate
        is_hidden = not could_share_fetch and self.estimator.is_hidden(request.hop, cache)
        if is_hidden and not self.loss_check.history_of(cache).is_too_quick_for_fetch(request):
            return "unknown", unknown_reasons.SITE_NOT_FETCHED, False
        return "hit", None, False

    def _during_outage(self, request: ChainNode) -> Classification | None:
        """For a cache with no fetch yet: while it cannot connect, a quick response is from its store."""
        downstream, status = request.tx, request.tx.status
        if status is None or not self.connect_failures.is_failing(_receiver(request).name, request.ts):
            return None
        if status in (502, 503, 504):
            return "error", None, request.connect_failure is None
        is_stored = request.connect_failure is not None or self.estimator.is_quick_copy(
            downstream, _unexplained_wait(request)
        )
        is_hit = is_stored and status in (200, 206, 304) and downstream.method in ("GET", "HEAD")
        return ("hit", None, request.connect_failure is None) if is_hit else None

    def _peer_had_copy(self, request: ChainNode, fetch: ChainNode) -> bool:
        """Whether an ICP or HTCP hit, or `only-if-cached`, shows that the peer used its store."""
        if fetch.tx.status not in (200, 206, 304):
            return False
        queries = self.waits.queries_for(request.tx, fetch.tx, [fetch.tx.client])
        replied_hit = ("hit", fetch.tx.server) in [(each.result, each.peer) for each in queries]
        return replied_hit or asks_only_if_cached(fetch.tx)

    def _from_origin(
        self, client: Transaction, downstream: Transaction, upstream: Transaction
    ) -> Classification:
        """Classifies a request whose fetch reached an origin. With the status lost, sizes may decide."""
        if upstream.status == 304:
            is_passed_through = self.uncacheable.is_passed_through(client, upstream)
            return "miss" if is_passed_through else "revalidated", None, False
        self.uncacheable.add(client, upstream)
        if upstream.status is None and is_conditional(upstream):
            # It was no 304 if it had room for the body. The origin's headers may be shorter than the cache's.
            room = upstream.response_bytes - downstream.response_head_bytes // 2
            if not 0 < body_bytes(downstream) < room:
                return "unknown", "the origin's status was lost", False
        return "miss", None, False


def _could_share_fetch(request: ChainNode) -> bool:
    """Whether another request's fetch explains any wait, and a claimed miss: Squid calls such hits misses."""
    return request.waited_on is not None or request.is_during_fetch


def _unexplained_wait(request: ChainNode) -> float:
    """The wait for the response's first byte, less the time spent in fetches of other objects."""
    if not request.has_response:  # its start was lost, or the clock stepped
        return 0.0
    request_end = request.tx.request_end
    start, end = request.ts if request_end is None else request_end, request.responded_at
    wait = end - start
    if request.extra:
        for fetch in sorted(request.extra, key=start_of):
            if fetch.hop.purpose in OTHER_OBJECT_PURPOSES and fetch.ts < end and start < fetch.end:
                sent = max(start, fetch.ts - (fetch.tx.connect_time or 0.0))
                start = min(end, fetch.end)
                wait -= start - sent
    return max(0.0, wait)


def _receiver(node: ChainNode) -> Node:
    assert node.receiver is not None
    return node.receiver


def _as_user_sent(transaction: Transaction) -> Transaction:
    """The transaction with the client that its PROXY protocol header names, if it has one."""
    if transaction.proxied_client is None:
        return transaction
    return replace(transaction, client=transaction.proxied_client, client_port=transaction.proxied_port or 0)
