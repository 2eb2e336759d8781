"""Concludes from the evidence which servers are caches, and which addresses they send from.

A server is a node (a cache or a load balancer) if it acts as a proxy, relays requests, tries to, or is
configured. A conclusion that a node sends from an address is provisional until its evidence is overwhelming.
It is rechecked at growing intervals, and withdrawn if further requests contradict it.

An edge's role then follows from its two ends:

                       to a node    to any other server
    from a node        peer         server
    from elsewhere     client       direct, unless it is intercepted or the responses have cache headers

A node's address may also be a client's, so `peer` needs relayed requests or ICP or HTCP queries as well.
"""

from collections import Counter
from heapq import heappop, heappush

from ...events import Node
from ...events.urls import endpoint as endpoint_text
from ..common.bounded_table import BoundedTable
from .balancers import Balancers
from .configured_caches import ConfiguredCaches
from .counts import Edge, Endpoint, Route, Server, Votes
from .evidence import Evidence
from .relay_detection import is_loopback
from .significance import NEARLY_ALL, carries_fetches, is_undecided, is_upstream, relay_score, sender_margin

CERTAIN_VOTES = 50  # a conclusion with this many, and with this margin in log odds, is no longer rechecked
CERTAIN_MARGIN = 20.0
SIBLING_TOLERANCE = 0.25  # in `relay_score`
MAX_NODES = 20_000  # counting each once for each address that it sends from
MAX_PEERINGS = 100_000
MAX_DEFERRED = 256  # undecided votes, cast by the requests to one server
MAX_DEFERRING_SERVERS = 10_000


class Topology:
    """The nodes inferred so far, and the addresses that each sends from."""

    def __init__(self, evidence: Evidence, configured: ConfiguredCaches, counters: Counter[str]) -> None:
        self.evidence = evidence
        self.configured = configured
        self.counters = counters
        self.balancers = Balancers(evidence)
        self.accepted = evidence.accepted  # by node and sending address
        self.conclusions = 0  # how many proxies and accepted votes there are
        # When to recheck each provisional conclusion and when it was drawn, in transactions observed.
        self.rechecks: list[tuple[int, int, Endpoint, str]] = []
        self.supporting_edges: dict[Votes, Edge] = {}  # the one that completed each conclusion
        self.deferred = BoundedTable[dict[Votes, Edge]](MAX_DEFERRING_SERVERS, counters, "deferred_vote")
        self.proxies: dict[Endpoint, Server] = {}  # nodes by their headers or by configuration
        self.failing: dict[Endpoint, tuple[str, ...]] = {}  # nodes by their failed connections from these
        self.peerings: set[tuple[str, str]] = set()  # who sends ICP or HTCP queries to whom
        self.nodes: dict[Endpoint, Node] = {}
        self.addresses: dict[Endpoint, tuple[str, ...]] = {}  # that each node sends from
        self.nodes_by_address: dict[str, dict[Endpoint, Node]] = {}
        self.sending_from: dict[str, tuple[Node, ...]] = {}  # its values as tuples, made on demand
        self.version = 0  # grows with each change, so that edges can cache their routes

    def add_peering(self, asker: str, peer: str) -> None:
        """Records that one address sends ICP or HTCP queries to another."""
        if (asker, peer) not in self.peerings:
            if len(self.peerings) >= MAX_PEERINGS:
                self.counters["skipped.node_limit"] += 1
                return
            self.peerings.add((asker, peer))
            self.version += 1

    def add_failing_sender(self, server: Server, address: str) -> None:
        """Concludes from the server's failed connections that it is a node, and sends from the address."""
        endpoint = server.endpoint
        if address not in self.addresses.get(endpoint, ()) and self._has_room_for(endpoint):
            self.failing[endpoint] = (*self.failing.get(endpoint, ()), address)
            self.conclusions += 1
            self._refresh(server)

    def apply_known_caches(self, edge: Edge) -> None:
        """Applies configured caches and ICP or HTCP peerings to an edge that has no route yet."""
        server = edge.server
        peers = (edge.client, server.endpoint[0]) in self.peerings and server.has_cache_headers
        if peers or self.configured.senders_of(server.endpoint) is not None:
            self._add_proxy(server)
        for node in self.senders_at(edge.client) if self.configured.caches else ():
            if node.upstream_seen:
                continue
            known = self.proxies.get((node.address, node.port))
            if known is None or known is server:
                continue
            sends = self.configured.senders_of(known.endpoint)
            if sends is not None and edge.client in (node.address, *sends):
                known.fetches_seen = True
                self._refresh(known)

    def update(self) -> None:
        """Applies the evidence gathered since the last call."""
        evidence = self.evidence
        for server in evidence.newly_flagged:
            if server.is_proxy:
                self._add_proxy(server)
            if server.is_node:
                self._refresh(server)
        for edge in list(evidence.newly_voted.values()):
            self._check_upstream(edge.server)
        for votes, edge in evidence.newly_voted.items():
            if self._margin(votes, edge) > 0:
                self._accept(votes, edge)
            elif not edge.server.is_upstream and is_undecided(votes, edge):
                self._defer(votes, edge)
        evidence.newly_flagged, evidence.newly_voted = [], {}
        while self.rechecks and self.rechecks[0][0] <= evidence.observed:
            _, since, endpoint, address = heappop(self.rechecks)
            if self._recheck(endpoint, address):
                due = evidence.observed + (evidence.observed - since) // 2 + 1
                heappush(self.rechecks, (due, since, endpoint, address))

    def check_for_store(self, server: Server) -> None:
        """Brings up to date whether a node is a cache or a load balancer."""
        node = self.nodes.get(server.endpoint)
        if node is not None and node.caches != self._has_store(server):
            self._refresh(server)

    def senders_at(self, address: str) -> tuple[Node, ...]:
        """The nodes that send from the address. It is the same object until they change."""
        senders = self.sending_from.get(address)
        if senders is None:
            nodes = self.nodes_by_address.get(address)
            if nodes is None:
                return ()
            senders = self.sending_from[address] = tuple(nodes.values())
        return senders

    def route(self, edge: Edge) -> Route:
        """The role of the edge's requests, the node that receives them, and those that may send them."""
        server, endpoint = edge.server, edge.server.endpoint
        receiver, senders = self.nodes.get(endpoint), self.senders_at(edge.client)
        if receiver is not None:
            if senders and ((edge.client, endpoint[0]) in self.peerings or self._carries_fetches(edge)):
                if endpoint in self.nodes_by_address[edge.client]:
                    senders = tuple([node for node in senders if node is not receiver])
                if senders:
                    return "peer", receiver, senders
            return "client", receiver, ()
        claims_to_cache = server.has_cache_headers and not self.configured.is_origin(endpoint)
        # Every local client shares the loopback address, so a cache's sending from it proves nothing.
        if senders and not (claims_to_cache and edge.relayed == 0 and is_loopback(edge.client)):
            return "server", None, senders
        votes = self.evidence.intercepted.get(edge.client)
        if votes is not None and votes.server.endpoint in self.nodes:
            return "client", self.nodes[votes.server.endpoint], ()
        if claims_to_cache:
            return "client", Node(endpoint[0], endpoint[1], endpoint_text(*endpoint), True, False), ()
        return "direct", None, ()

    def fetches_site(self, node: Node, site: str | None) -> bool:
        """Whether the node's fetches for this site reach the tap.

        A reverse proxy may reach some of its origins by TLS, a Unix socket or another interface.
        """
        endpoint = (node.address, node.port)
        server = self.proxies.get(endpoint)
        if server is not None and server.is_proxy:
            return True
        for address in self.addresses.get(endpoint, ()):
            if self.evidence.fetched_sites.get((endpoint, address, site)) is not None:
                return True
        return False

    def _check_upstream(self, server: Server) -> None:
        """Once a server's clients prove to be proxies, their earlier votes are weighed again."""
        server.is_upstream = is_upstream(self.evidence, server)
        deferred = self.deferred.get(server.endpoint) if server.is_upstream else None
        while deferred:
            votes, edge = deferred.popitem()
            if not votes.is_accepted and votes is self.evidence.votes_of(votes.server, votes.address):
                self.evidence.newly_voted.setdefault(votes, edge)

    def _defer(self, votes: Votes, edge: Edge) -> None:
        endpoint = edge.server.endpoint
        deferred = self.deferred.get(endpoint) or self.deferred.put(endpoint, {})
        if len(deferred) < MAX_DEFERRED:
            deferred[votes] = edge

    def _carries_fetches(self, edge: Edge) -> bool:
        nodes = len(self.nodes_by_address[edge.client])
        for endpoint in edge.votes:
            if edge.client in self.addresses.get(endpoint, ()):
                votes = self.evidence.votes_of(edge.votes[endpoint].server, edge.client)
                if carries_fetches(edge, votes, nodes):
                    return True
        return False

    def _add_proxy(self, server: Server) -> None:
        if server.endpoint not in self.proxies and self._has_room_for(server.endpoint):
            self.proxies[server.endpoint] = server
            self.conclusions += 1
            self._refresh(server)

    def _has_room_for(self, endpoint: Endpoint) -> bool:
        if self.conclusions >= MAX_NODES:
            self.counters["skipped.node_limit"] += 1
            return False
        return not self.configured.is_origin(endpoint)

    def _accept(self, votes: Votes, edge: Edge) -> None:
        """Concludes that the server sends from the address that cast the votes."""
        endpoint, observed = votes.server.endpoint, self.evidence.observed
        if not self._has_room_for(endpoint):
            return
        votes.is_accepted = True
        self.conclusions += 1
        self.accepted.setdefault(endpoint, {})[votes.address] = votes
        self.supporting_edges[votes] = edge
        heappush(self.rechecks, (observed + 1, observed, endpoint, votes.address))
        self._refresh(votes.server)
        for address in list(self.accepted.get(edge.server.endpoint, ())):  # it may contradict these
            self._recheck(edge.server.endpoint, address)

    def _recheck(self, endpoint: Endpoint, address: str) -> bool:
        """Withdraws a conclusion that has lost its support. Returns whether it is still provisional."""
        votes = self.accepted.get(endpoint, {}).get(address)
        if votes is None:
            return False
        edges = [self.supporting_edges[votes], *votes.edges]
        edge = max(edges, key=lambda each: _count_on(each, endpoint))
        margin = self._margin(votes, edge)
        if margin > 0:
            return margin < CERTAIN_MARGIN or votes.count < CERTAIN_VOTES
        votes.is_accepted = False
        self.conclusions -= 1
        del self.supporting_edges[votes], self.accepted[endpoint][address]
        if not self.accepted[endpoint]:
            del self.accepted[endpoint]
        self._refresh(votes.server)
        return False

    def _margin(self, votes: Votes, edge: Edge) -> float:
        """Above 0 if the votes show that their server sends from their address."""
        others = len(self.nodes_by_address.get(votes.address, ())) - votes.is_accepted
        margin = sender_margin(self.evidence, votes, edge, others > 0)
        if margin <= 0 or votes.forwarded:
            return margin
        endpoint, balance = votes.server.endpoint, 0
        for each in dict.fromkeys([edge, *votes.edges]):
            count = max(1, _count_on(each, endpoint))
            balance += -count if self._is_stronger_in_reverse(each, endpoint) else count
        return margin if balance > 0 else -1.0

    def _is_stronger_in_reverse(self, edge: Edge, endpoint: Endpoint) -> bool:
        """Whether the edge's server rather fetches from `endpoint` than the other way round.

        A quick hit that falls within a slow refresh makes the origin look like the cache. Siblings do fetch
        from each other, but then both edges relay nearly every time, and score about the same.
        """
        score = relay_score(edge) + SIBLING_TOLERANCE * (edge.relayed >= NEARLY_ALL * edge.trials)
        for address in self.accepted.get(edge.server.endpoint, ()):
            reverse = self.evidence.edges.get((address, endpoint[0], endpoint[1]))
            if reverse is not None and reverse.relayed and relay_score(reverse) >= score:
                return True
        return False

    def _has_store(self, server: Server) -> bool:
        return server.endpoint in self.proxies or not self.balancers.is_balancer(server)

    def _refresh(self, server: Server) -> None:
        """Recomputes the server's node and its sending addresses from the current conclusions."""
        endpoint = server.endpoint
        self.version += 1
        for address in self.addresses.pop(endpoint, ()):
            self.sending_from.pop(address, None)
            del self.nodes_by_address[address][endpoint]
            if not self.nodes_by_address[address]:
                del self.nodes_by_address[address]
        accepted = self.accepted.get(endpoint, {})
        server.is_node = bool(accepted) or endpoint in self.proxies or endpoint in self.failing
        if not server.is_node:
            self.nodes.pop(endpoint, None)
            self.evidence.node_servers.pop(endpoint, None)
            return
        self.evidence.node_servers[endpoint] = server
        fetches_seen = server.fetches_seen or any(votes.beyond_siblings for votes in accepted.values())
        name = endpoint_text(*endpoint) if endpoint[1] else endpoint[0]
        node = self.nodes[endpoint] = Node(*endpoint, name, self._has_store(server), fetches_seen)
        configured = self.configured.senders_of(endpoint) or ()
        failing = self.failing.get(endpoint, ())
        self.addresses[endpoint] = tuple(dict.fromkeys([endpoint[0], *configured, *accepted, *failing]))
        for address in self.addresses[endpoint]:
            self.sending_from.pop(address, None)
            self.nodes_by_address.setdefault(address, {})[endpoint] = node


def _count_on(edge: Edge, endpoint: Endpoint) -> int:
    votes = edge.votes.get(endpoint)
    return 0 if votes is None else votes.count
