"""Counts what the traffic shows about who talks to whom. `topology` draws the conclusions."""

import math
from collections import Counter

from ...events import Gap, Node, Transaction
from ...events.chains import Role
from ..common.bounded_table import BoundedTable
from ..http.headers import asks_only_if_cached
from .relay_detection import OpenRequests, cause_of, gave_same_answer, is_translated_copy, names_client

Endpoint = tuple[str, int]
Route = tuple[Role, Node | None, tuple[Node, ...]]

CONTROL_PATHS = ("/squid-internal-periodic/", "/squid-internal-dynamic/")  # cache digests and netdb
FIRST_LOOKS = 50  # requests after which an edge to a cache that relays next to nothing is a user's
MAX_OUTAGES = 8
SAMPLING = 16  # one in so many of its later requests is still looked at


def is_control(path: str) -> bool:
    return path.startswith("/squid-") and path.startswith(CONTROL_PATHS)


class Server:
    """One address and port that takes requests. Port 0 stands for an intercepting proxy."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self.first_seen = math.inf
        self.received = 0
        self.served = 0  # answers that could have come from a store
        self.relayed = 0  # those of them that it was seen to ask someone else for
        self.is_proxy = False  # it honoured a request that only a proxy would
        self.says_cache = False  # its answers carry a cache's fields, which may be its upstream's
        self.fetches_seen = False  # it asked for something other than a sibling's stored copy


class Votes:
    """How often an edge's requests seemed to pass on those that one server had taken."""

    def __init__(self, server: Server) -> None:
        self.server = server
        self.count = 0
        self.backed = 0  # sent from the server's own address, or naming its client
        self.named = 0
        self.alike = 0
        self.beyond_siblings = False


class Edge:
    """One address's requests to one server."""

    def __init__(self, client: str, server: Server) -> None:
        self.client = client
        self.server = server
        self.seen = 0
        self.looked_at = 0
        self.relayed = 0
        self.votes: dict[Endpoint, Votes] = {}
        self.is_copy = False  # address translation shows the same requests on another edge
        self.route: Route = ("direct", None, ())
        self.passed = 0  # the requests of the tick in hand that were given their roles
        self.fetched_site: str | None = None  # the latest that its receiver was found to fetch
        self.version = -1  # of the topology that the route was drawn from


class Evidence:
    def __init__(self, counters: Counter[str], max_edges: int) -> None:
        self.edges = BoundedTable[Edge](max_edges, counters, "edge")
        self.servers = BoundedTable[Server](max_edges, counters, "server")
        self.intercepted = BoundedTable[Endpoint](max_edges, counters, "intercepted_client")
        self.fetched_sites = BoundedTable[bool](max_edges, counters, "fetched_site")
        self.open = OpenRequests()
        self.outages: list[tuple[float, float]] = []
        self.voted: dict[Edge, None] = {}  # edges with new votes
        self.marked: list[Server] = []  # servers whose headers newly show a proxy or a cache

    def server(self, endpoint: Endpoint) -> Server:
        return self.servers.get(endpoint) or self.servers.put(endpoint, Server(endpoint))

    def edge(self, transaction: Transaction) -> Edge:
        key = (transaction.client, transaction.server, transaction.server_port)
        edge = self.edges.get(key)
        return self.edges.put(key, Edge(transaction.client, self.server(key[1:]))) if edge is None else edge

    def observe(self, transaction: Transaction) -> Edge:
        """Transactions must come in the order of their starts."""
        edge = self.edge(transaction)
        path = transaction.path
        if path is None or is_control(path):
            return edge
        same_file = self.open.add(transaction, path)
        if transaction.method is None:  # only its start is known
            return edge
        edge.seen += 1
        edge.server.received += 1
        if self._could_be_stored(transaction):
            edge.server.served += 1
        if edge.seen <= FIRST_LOOKS:
            edge.server.first_seen = min(edge.server.first_seen, transaction.ts)
            self._read_headers(transaction, edge.server)
        elif edge.server.relayed and edge.relayed * 10 < edge.looked_at and edge.seen % SAMPLING:
            return edge
        edge.looked_at += 1
        outer = cause_of(transaction, same_file) if len(same_file) > 1 else None
        if outer is not None:
            self._vote(edge, transaction, outer)
        return edge

    def _could_be_stored(self, transaction: Transaction) -> bool:
        """While a tap is off, a load balancer would seem to answer from a store, so that time is left out."""
        time = transaction.ts
        for start, end in self.outages:
            if start <= time <= end:
                return False
        return transaction.status in (200, 206, 304)

    def add_outage(self, gap: Gap) -> None:
        if gap.server is None and (gap.ts, gap.end) not in self.outages:
            self.outages = [*self.outages[1 - MAX_OUTAGES :], (gap.ts, gap.end)]

    def _read_headers(self, transaction: Transaction, server: Server) -> None:
        response, status = transaction.response, transaction.status
        if response is None or status is None:
            return
        says_cache = bool(response.via or response.cache_status or response.x_cache or response.x_varnish)
        names_other_host = transaction.method == "CONNECT" or (transaction.target or "/")[0] not in "/*"
        is_proxy = names_other_host and (status < 400 or status == 407 or says_cache)
        if is_proxy > server.is_proxy or says_cache > server.says_cache:
            server.is_proxy |= is_proxy
            server.says_cache |= says_cache
            self.marked.append(server)

    def _vote(self, edge: Edge, inner: Transaction, outer: Transaction) -> None:
        if is_translated_copy(inner, outer):
            # Keep the one with the hosts' own addresses: after a rewritten destination, before a source.
            (self.edge(outer) if inner.client == outer.client else edge).is_copy = True
            return
        endpoint = (outer.server, outer.server_port)
        if endpoint == edge.server.endpoint:
            endpoint = (inner.client, 0)
        else:
            edge.relayed += 1
        votes = edge.votes.get(endpoint)
        if votes is None:
            if len(edge.votes) >= 1024:
                return
            votes = edge.votes[endpoint] = Votes(self.server(endpoint))
        named = names_client(inner, outer)
        votes.count += 1
        votes.named += named
        votes.backed += named or (inner.client == outer.server and outer.server != outer.client)
        if not votes.alike:
            votes.alike += gave_same_answer(inner, outer)
        if not asks_only_if_cached(inner):
            votes.beyond_siblings = True
            self.fetched_sites.put((endpoint, outer.site), True)
        if self._could_be_stored(outer):
            votes.server.relayed += 1
        if endpoint[1] == 0 and (named or self.intercepted.get(outer.client) is None):
            self.intercepted.put(outer.client, endpoint)
            edge.relayed += named
        self.voted[edge] = None
