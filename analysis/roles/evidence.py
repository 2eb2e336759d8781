"""Counts what the traffic shows about who talks to whom. `topology` draws the conclusions.

An edge is one address's requests to one server. Each time that a request on an edge seems to relay one that
server X received, the edge casts a vote for X: "my address is where X sends its fetches from".
"""

import math
from collections import Counter

from ...events import Gap, Node, Transaction
from ...events.chains import Role
from ..common.bounded_table import BoundedTable
from ..http.headers import asks_only_if_cached
from .relay_detection import (
    OpenRequests,
    find_relayed_request,
    has_same_response,
    is_nat_duplicate,
    names_client,
)

Endpoint = tuple[str, int]
Route = tuple[Role, Node | None, tuple[Node, ...]]  # the role, the receiver and the possible senders

CONTROL_PATHS = ("/squid-internal-periodic/", "/squid-internal-dynamic/")  # cache digests and netdb
FIRST_REQUESTS = 50  # after this many, an edge that goes to a cache and rarely relays is a client's
SAMPLING = 16  # one in this many of such an edge's later requests is still examined
MAX_OUTAGES = 8
MAX_VOTED_SERVERS = 1024  # on one edge


def is_control(path: str) -> bool:
    """Whether the path is one by which caches exchange digests or network measurements."""
    return path.startswith("/squid-") and path.startswith(CONTROL_PATHS)


class Server:
    """One address and port that receives requests. Port 0 means an intercepting proxy."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.first_seen = math.inf
        self.received = 0
        self.cacheable = 0  # responses that could have come from a store
        self.relayed = 0  # those of them that it was seen to fetch
        self.is_proxy = False  # it honoured a request that only a proxy would
        self.has_cache_headers = False  # in its responses; an upstream cache may have added them
        self.fetches_seen = False  # it sent a fetch that was not `only-if-cached`


class Votes:
    """How often an edge's requests seemed to relay those that one server had received."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.count = 0
        self.corroborated = 0  # sent from the server's own address, or naming its client
        self.forwarded = 0  # naming its client, in X-Forwarded-For or a PROXY header
        self.same_response = 0  # 1 once both sides have carried the same response
        self.beyond_siblings = False  # at least one was not `only-if-cached`


class Edge:
    """One address's requests to one server."""

    def __init__(self, client: str, server: Server) -> None:
        self.client = client
        self.server = server
        self.requests = 0
        self.examined = 0  # those searched for a request that they relay
        self.relayed = 0  # those that seemed to relay one
        self.votes: dict[Endpoint, Votes] = {}
        self.is_duplicate = False  # address translation shows the same requests on another edge
        self.route: Route = ("direct", None, ())
        self.tick_requests = 0  # classified in the current tick
        self.fetched_site: str | None = None  # the latest site that its receiver was found to fetch
        self.version = -1  # of the topology that `route` was computed from


class Evidence:
    """The servers and edges seen so far, with their counts."""

    def __init__(self, counters: Counter[str], max_edges: int) -> None:
        self.edges = BoundedTable[Edge](max_edges, counters, "edge")
        self.servers = BoundedTable[Server](max_edges, counters, "server")
        self.intercepted = BoundedTable[Endpoint](max_edges, counters, "intercepted_client")
        self.fetched_sites = BoundedTable[bool](max_edges, counters, "fetched_site")
        self.open = OpenRequests()
        self.outages: list[tuple[float, float]] = []
        self.newly_voted: dict[Edge, None] = {}  # edges with new votes
        self.newly_flagged: list[Server] = []  # servers whose headers newly show a proxy or a cache

    def server(self, endpoint: Endpoint) -> Server:
        return self.servers.get(endpoint) or self.servers.put(endpoint, Server(endpoint))

    def edge(self, transaction: Transaction) -> Edge:
        key = (transaction.client, transaction.server, transaction.server_port)
        edge = self.edges.get(key)
        return self.edges.put(key, Edge(transaction.client, self.server(key[1:]))) if edge is None else edge

    def observe(self, transaction: Transaction) -> Edge:
        """Counts a transaction, and returns its edge. Transactions must come sorted by start."""
        edge = self.edge(transaction)
        path = transaction.path
        if path is None or is_control(path):
            return edge
        same_file = self.open.add(transaction, path)
        if transaction.method is None:  # in flight: only its start is known
            return edge
        edge.requests += 1
        edge.server.received += 1
        if self._is_cacheable_response(transaction):
            edge.server.cacheable += 1
        if edge.requests <= FIRST_REQUESTS:
            edge.server.first_seen = min(edge.server.first_seen, transaction.ts)
            self._read_headers(transaction, edge.server)
        elif edge.server.relayed and edge.relayed * 10 < edge.examined and edge.requests % SAMPLING:
            return edge
        edge.examined += 1
        inbound = find_relayed_request(transaction, same_file) if len(same_file) > 1 else None
        if inbound is not None:
            self._vote(edge, transaction, inbound)
        return edge

    def _is_cacheable_response(self, transaction: Transaction) -> bool:
        """Whether a store could have supplied the response.

        Capture outages are left out, because in them a load balancer would seem to respond from a store.
        """
        time = transaction.ts
        for start, end in self.outages:
            if start <= time <= end:
                return False
        return transaction.status in (200, 206, 304)

    def add_outage(self, gap: Gap) -> None:
        """Remembers a gap, if it is wider than one connection."""
        if gap.server is None and (gap.ts, gap.end) not in self.outages:
            self.outages = [*self.outages[1 - MAX_OUTAGES :], (gap.ts, gap.end)]

    def _read_headers(self, transaction: Transaction, server: Server) -> None:
        """Flags a server that acts as a forward proxy, or whose responses have cache headers."""
        response, status = transaction.response, transaction.status
        if response is None or status is None:
            return
        has_cache_headers = bool(
            response.via or response.cache_status or response.x_cache or response.x_varnish
        )
        names_other_host = transaction.method == "CONNECT" or (transaction.target or "/")[0] not in "/*"
        is_proxy = names_other_host and (status < 400 or status == 407 or has_cache_headers)
        if is_proxy > server.is_proxy or has_cache_headers > server.has_cache_headers:
            server.is_proxy |= is_proxy
            server.has_cache_headers |= has_cache_headers
            self.newly_flagged.append(server)

    def _vote(self, edge: Edge, outbound: Transaction, inbound: Transaction) -> None:
        """Records that `outbound`, on `edge`, seems to relay `inbound`."""
        if is_nat_duplicate(outbound, inbound):
            # Keep the one with the hosts' own addresses: after a rewritten destination, before a source.
            (self.edge(inbound) if outbound.client == inbound.client else edge).is_duplicate = True
            return
        endpoint = (inbound.server, inbound.server_port)
        if endpoint == edge.server.endpoint:
            endpoint = (outbound.client, 0)  # both went to one server, so the sender may be intercepting
        else:
            edge.relayed += 1
        votes = edge.votes.get(endpoint)
        if votes is None:
            if len(edge.votes) >= MAX_VOTED_SERVERS:
                return
            votes = edge.votes[endpoint] = Votes(self.server(endpoint))
        is_forwarded = names_client(outbound, inbound)
        votes.count += 1
        votes.forwarded += is_forwarded
        votes.corroborated += is_forwarded or (
            outbound.client == inbound.server and inbound.server != inbound.client
        )
        if not votes.same_response:
            votes.same_response += has_same_response(outbound, inbound)
        if not asks_only_if_cached(outbound):
            votes.beyond_siblings = True
            self.fetched_sites.put((endpoint, inbound.site), True)
        if self._is_cacheable_response(inbound):
            votes.server.relayed += 1
        if endpoint[1] == 0 and (is_forwarded or self.intercepted.get(inbound.client) is None):
            self.intercepted.put(inbound.client, endpoint)
            edge.relayed += is_forwarded
        self.newly_voted[edge] = None
