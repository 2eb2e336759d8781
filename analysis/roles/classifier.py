"""Assigns each transaction its role: client, peer, server, control, management or direct.

Nothing on the wire need say that a server is a cache, so roles are inferred from behaviour:

    `relay_detection`     pairs a request with one of the `recent_requests` that it seems to relay
    `chance`              says how often such a pair would arise by coincidence
    `evidence`            adds the pairs to the `counts`, as votes that a server sends from an address
    `significance`        decides whether the votes are more than chance
    `topology`            concludes from votes, headers and `configured_caches` which servers are nodes
    `balancers`           tells which nodes have no store
    `management`          recognises health checks, purges and cache manager polls
    `failures`            finds a cache whose origin is down, and gives roles to waits
    this module           labels each transaction by the edge that it travelled on

A transaction counts as evidence at once, but is held for a while before it is classified, so that a cache's
first requests benefit from what its later ones reveal. A live monitor shortens the hold while no server's
role is undecided.
"""

from collections import Counter, deque
from collections.abc import Iterable, Sequence
from math import inf
from operator import attrgetter

from msgspec.structs import replace

from ...events import Hop, Layout, Link, Node, PeerQuery, Transaction, Underway
from ...events.urls import endpoint as endpoint_text
from ..common.time_ordering import TICK_SECONDS, Ticker
from .configured_caches import ConfiguredCaches
from .counts import Edge, Request, Sender, Server, Votes
from .evidence import Evidence, is_control
from .failures.gateway_errors import GatewayErrors
from .management import ManagementRequests
from .significance import is_duplicate, is_undecided
from .topology import Topology

MAX_LINKS = 50_000
MAX_UNDECIDED = 1000
HELD_FOR_EACH_SERVER = 50  # transactions, while a role is undecided
MAX_HELD_FACTOR = 10  # but at most this many times `max_held`


class RoleFinder:
    """Turns transactions into hops. Call `add` in any order, then `advance` as time passes."""

    def __init__(
        self,
        counters: Counter[str],
        configured: ConfiguredCaches | None = None,
        hold_seconds: float = 600.0,
        max_held: int = 20_000,
        max_edges: int = 100_000,
        short_hold_seconds: float | None = None,
    ) -> None:
        self.counters = counters
        self.hold_seconds = hold_seconds
        self.short_hold_seconds = hold_seconds if short_hold_seconds is None else short_hold_seconds
        self.max_held = max_held
        self.evidence = Evidence(counters, max_edges)
        self.topology = Topology(self.evidence, configured or ConfiguredCaches(), counters)
        self.management = ManagementRequests(counters)
        self.gateway_errors = GatewayErrors(counters)
        self.ticker = Ticker[Transaction](attrgetter("ts"))
        self.held: deque[tuple[float, list[Request], list[Edge]]] = deque()
        self.held_count = 0
        self.queries = Ticker[PeerQuery](attrgetter("ts"))
        self.nodes: dict[str, Node] = {}
        self.links: Counter[tuple[str, str]] = Counter()
        self.classified = 0  # the requests counted in `links`
        self.undecided: dict[Votes, Edge] = {}

    def add(self, transactions: Iterable[Transaction]) -> None:
        self.ticker.add(transactions)

    def add_in_flight(self, requests: Iterable[Underway]) -> None:
        """Adds requests that are in flight, as transactions that end at infinity."""
        self.ticker.add(
            Transaction(
                each.ts,
                inf,
                each.client,
                each.client_port,
                each.server,
                each.server_port,
                path=each.path,
            )
            for each in requests
        )

    def add_queries(self, queries: Sequence[PeerQuery]) -> None:
        for query in queries:
            self.topology.add_peering(query.asker, query.peer)
        self.queries.add(queries)

    def take_queries(self) -> list[PeerQuery]:
        """Returns the peer queries that the watermark has passed, each naming the cache that sent it."""
        named = []
        for _, queries in self.queries.due(self.watermark):
            for query in queries:
                askers = self.topology.senders_at(query.asker)
                named.append(replace(query, cache=askers[0].name) if askers else query)
        return named

    def advance(self, now: float) -> list[Hop]:
        """Returns the hops whose hold has ended by `now`."""
        hops: list[Hop] = []
        for end, transactions in self.ticker.due(now):
            self._release(end, hops)
            self._observe(end, transactions)
        self._release(self.ticker.reached, hops)
        return hops

    @property
    def watermark(self) -> float:
        return self.held[0][0] - TICK_SECONDS if self.held else self.ticker.reached

    def layout(self) -> Layout:
        """The topology so far: the nodes that requests passed, and the requests between them."""
        links = (Link(sender, receiver, count) for (sender, receiver), count in sorted(self.links.items()))
        nodes = tuple(node for _, node in sorted(self.nodes.items()))
        undecided = (
            f"{endpoint_text(*votes.server.endpoint)}={votes.address}"
            for votes, edge in self.undecided.items()
            if not votes.is_accepted and is_undecided(votes, edge)
        )
        return Layout(nodes, tuple(links), undecided=tuple(sorted(undecided)))

    def routed_edge(self, client: str, address: str, port: int) -> Edge | None:
        """The edge with its present route, or None if it is a translated copy. A new one is not kept."""
        edge = self.evidence.edges.get((client, address, port))
        if edge is None:
            endpoint = address, port
            server = self.evidence.node_servers.get(endpoint) or self.evidence.servers.get(endpoint)
            edge = Edge(client, Sender(), server or Server(endpoint))
        self._update_route(edge)
        return None if edge.is_duplicate else edge

    def _observe(self, end: float, transactions: list[Transaction]) -> None:
        """Adds one tick's transactions to the evidence, and starts their hold."""
        self.management.observe(transactions)
        requests = self.evidence.observe(end, transactions)
        edges = {}
        for request in requests:
            edges[request.edge] = True
        if self.topology.configured.caches or self.topology.peerings:
            for edge in edges:
                if edge.version < 0:
                    self.topology.apply_known_caches(edge)
        self.topology.update()
        if self.gateway_errors.failures:
            self._observe_errors(requests)
        self.held.append((end, requests, list(edges)))
        self.held_count += len(requests)

    def _observe_errors(self, requests: list[Request]) -> None:
        for request in requests:
            status = request.tx.status
            # An application behind a cache also responds 503 when something that it needs is down.
            is_error = status == 502 or status == 504 or (status == 503 and not request.edge.relayed)
            if is_error and request.relayed_on is None and not request.server.is_application:
                address = self.gateway_errors.sender_for(request.tx)
                if address is not None:
                    self.topology.add_failing_sender(request.server, address)

    def _release(self, now: float, hops: list[Hop]) -> None:
        """Classifies the oldest ticks whose hold has ended, or that there is no room for."""
        held = self.held
        while held:
            end, requests, edges = held[0]
            if end <= now < end + self.hold_seconds and self._may_wait(end, edges, len(requests), now):
                return
            held.popleft()
            self.held_count -= len(requests)
            self._assign(requests, edges, hops)

    def _may_wait(self, end: float, edges: list[Edge], count: int, now: float) -> bool:
        """Whether the oldest tick, of `count` transactions on these edges, stays held."""
        later = self.held_count - count
        is_full = later >= self.max_held
        if not is_full and now < end + self.short_hold_seconds:
            return True
        # In a large fleet, `max_held` transactions hold too few of each cache's to show what it is.
        room = min(HELD_FOR_EACH_SERVER * self.evidence.servers.size(), MAX_HELD_FACTOR * self.max_held)
        if is_full and later >= room:
            return False
        for edge in edges:
            if edge.server.first_seen + self.hold_seconds > now and self._may_change(edge, is_full):
                return True
        return False

    def _may_change(self, edge: Edge, doubts_balancers: bool) -> bool:
        """Whether the edge's server may still turn out to be a cache whose fetches are visible."""
        self._update_route(edge)
        role, receiver, _ = edge.route
        if receiver is None:
            return role == "direct" and not edge.is_duplicate
        if edge.server.endpoint in self.topology.failing:  # no fetch will come, and alarms must not wait
            return False
        is_new_balancer = not receiver.caches and edge.server.received < HELD_FOR_EACH_SERVER
        return not receiver.upstream_seen or (doubts_balancers and is_new_balancer)

    def _update_route(self, edge: Edge) -> None:
        topology = self.topology
        if edge.server.is_node and edge.server.checked_at != self.evidence.observed:
            edge.server.checked_at = self.evidence.observed
            topology.check_for_store(edge.server)
        if edge.translation is not None:
            edge.is_duplicate = is_duplicate(self.evidence, edge)
        # An edge's own votes and its server's headers can change its role while the topology stays the same.
        if edge.version != topology.version or not edge.is_settled:
            edge.route, edge.version = topology.route(edge), topology.version
            role, receiver, _ = edge.route
            if edge.client in topology.nodes_by_address:
                edge.is_settled = role == "server" and edge.relayed > 0
            else:
                edge.is_settled = receiver is not None and edge.server.is_node

    def _assign(self, requests: list[Request], edges: list[Edge], hops: list[Hop]) -> None:
        for edge in edges:
            self._update_route(edge)
            edge.tick_requests, edge.fetched_site = 0, None
        for request in requests:
            if request.edge.is_duplicate:
                self.counters["translated_copies"] += 1
            else:
                hops.append(self._hop(request))
        for edge in edges:
            if edge.tick_requests:
                role, receiver, senders = edge.route
                if role != "direct":
                    self._count_link(senders[0] if senders else None, receiver, edge.tick_requests)
                if edge.votes and not senders and not edge.server.is_node:
                    self._note_undecided(edge)

    def _hop(self, request: Request) -> Hop:
        transaction, edge = request.tx, request.edge
        role, receiver, senders = edge.route
        path = transaction.path
        is_underway, site_fetched = request.end == inf, True
        if path is not None and is_control(path):
            role, senders = "control", self.topology.senders_at(edge.client)
        elif path is not None and not is_underway:
            purpose = self.management.purpose_of(transaction, len(senders) > 0)
            if purpose is not None:
                return Hop(transaction, "management", receiver, senders, purpose=purpose)
            if len(senders) > 1:
                self._count_link(self._likeliest_sender(request, senders), receiver, 1)
            else:
                edge.tick_requests += 1
            site = transaction.site
            if receiver is not None and (site is None or site != edge.fetched_site):
                site_fetched = self.topology.fetches_site(receiver, site)
                edge.fetched_site = site if site_fetched else None
        return Hop(transaction, role, receiver, senders, is_underway, site_fetched)

    def _likeliest_sender(self, request: Request, senders: tuple[Node, ...]) -> Node:
        """Of the nodes that share an address, the one that this request voted for, or else its edge did."""
        nodes = self.topology.nodes_by_address.get(request.edge.client, {})
        if request.voted_for is not None and request.voted_for.endpoint in nodes:
            return nodes[request.voted_for.endpoint]
        likeliest, most = senders[0], 0
        for endpoint, votes in request.edge.votes.items():
            if votes.count > most and endpoint in nodes:
                likeliest, most = nodes[endpoint], votes.count
        return likeliest

    def _count_link(self, sender: Node | None, receiver: Node | None, count: int) -> None:
        link = (
            "clients" if sender is None else sender.name,
            "origins" if receiver is None else receiver.name,
        )
        self.classified += count
        if link not in self.links and len(self.links) >= MAX_LINKS:
            self.counters["skipped.link_limit"] += count
            return
        self.links[link] += count
        if sender is not None:
            self.nodes.setdefault(sender.name, sender)
        if receiver is not None:
            self.nodes[receiver.name] = receiver

    def _note_undecided(self, edge: Edge) -> None:
        """Remembers the servers that may have sent the requests of an edge that was taken for a client's."""
        for on_edge in edge.votes.values():
            votes = self.evidence.votes_of(on_edge.server, edge.client)
            if len(self.undecided) < MAX_UNDECIDED and is_undecided(votes, edge):
                self.undecided[votes] = edge
