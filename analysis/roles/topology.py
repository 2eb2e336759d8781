"""Concludes from the evidence which servers are caches, and which addresses they send from.

A server is a node (a cache or a load balancer) if it acts as a proxy, relays requests, or is configured. Each
conclusion that a node sends from an address rests on one supporting edge. It is provisional until that edge
has enough votes, and is withdrawn if further requests on the edge contradict it.

An edge's role then follows from its two ends:

                       to a node    to any other server
    from a node        peer         server
    from elsewhere     client       direct, unless it is intercepted or the responses have cache headers

A node's address may also be a client's, so `peer` needs relayed requests or ICP or HTCP queries as well.
"""

from collections import Counter

from ...events import Node
from ...events.urls import endpoint as endpoint_text
from .configured_caches import ConfiguredCaches
from .evidence import Edge, Endpoint, Evidence, Route, Server, Votes

CERTAIN_VOTES = 50  # a conclusion with this many is no longer rechecked
BALANCER_RELAY_SHARE = 0.9  # a load balancer fetches every response, but the tap may lose some
MAX_NODES = 10_000


class Topology:
    """The nodes inferred so far, and the addresses that each sends from."""

    def __init__(self, evidence: Evidence, configured: ConfiguredCaches, counters: Counter[str]) -> None:
        self.evidence = evidence
        self.configured = configured
        self.counters = counters
        self.supporting_edges: dict[tuple[Endpoint, str], Edge] = {}  # by node and sending address
        self.provisional: dict[tuple[Endpoint, str], None] = {}  # those of its keys that are rechecked
        self.proxies: dict[Endpoint, Server] = {}  # nodes by their headers or by configuration
        self.peerings: set[tuple[str, str]] = set()  # who sends ICP or HTCP queries to whom
        self.front_ends: dict[Endpoint, Server] = {}  # nodes seen relaying requests to another node
        self.nodes: dict[Endpoint, Node] = {}
        self.sending_from: dict[str, tuple[Node, ...]] = {}
        self.version = 0  # grows with each rebuild, so that edges can cache their routes
        self.outdated = False

    def add_peering(self, asker: str, peer: str) -> None:
        """Records that one address sends ICP or HTCP queries to another."""
        if (asker, peer) not in self.peerings and len(self.peerings) < MAX_NODES:
            self.peerings.add((asker, peer))
            self.outdated = True

    def apply_known_caches(self, edge: Edge) -> None:
        """Applies configured caches and ICP or HTCP peerings to an edge that has no route yet."""
        server = edge.server
        peers = (edge.client, server.endpoint[0]) in self.peerings and server.has_cache_headers
        if peers or self.configured.senders_of(server.endpoint) is not None:
            self._add_proxy(server)
        for known in self.proxies.values() if self.configured.caches else ():
            sends = self.configured.senders_of(known.endpoint)
            if sends is not None and edge.client in (known.endpoint[0], *sends) and server is not known:
                self.outdated |= not known.fetches_seen
                known.fetches_seen = True

    def update(self) -> None:
        """Applies the evidence gathered since the last call."""
        evidence = self.evidence
        for server in evidence.newly_flagged:
            if server.is_proxy:
                self._add_proxy(server)
        for key in list(self.provisional):
            self._recheck(key)
        for edge in evidence.newly_voted:
            for endpoint, votes in edge.votes.items():
                if self._is_conclusive(edge, endpoint):
                    self._accept(edge, endpoint, votes)
        evidence.newly_flagged, evidence.newly_voted = [], {}
        for endpoint, server in self.front_ends.items():
            node = self.nodes.get(endpoint)
            self.outdated |= node is not None and node.caches == self._is_balancer(server)
        if self.outdated:
            self._rebuild()

    def route(self, edge: Edge) -> Route:
        """The role of the edge's requests, the node that receives them, and those that may send them."""
        endpoint = edge.server.endpoint
        receiver = self.nodes.get(endpoint)
        senders = tuple(node for node in self.sending_from.get(edge.client, ()) if node is not receiver)
        if receiver is not None:
            relays = any(each in self.nodes and _is_supported(edge, each) for each in edge.votes)
            if senders and (relays or (edge.client, endpoint[0]) in self.peerings):
                return "peer", receiver, senders
            return "client", receiver, ()
        if senders:
            return "server", None, senders
        interceptor = self.evidence.intercepted.get(edge.client)
        if interceptor in self.nodes:
            return "client", self.nodes[interceptor], ()
        if edge.server.has_cache_headers and not self.configured.is_origin(endpoint):
            return "client", Node(*endpoint, endpoint_text(*endpoint), upstream_seen=False), ()
        return "direct", None, ()

    def fetches_site(self, node: Node, site: str | None) -> bool:
        """Whether the node's fetches for this site reach the tap.

        A reverse proxy may reach some of its origins by TLS, a Unix socket or another interface.
        """
        endpoint = (node.address, node.port)
        return endpoint in self.proxies or self.evidence.fetched_sites.get((endpoint, site)) is not None

    def _add_proxy(self, server: Server) -> None:
        if server.endpoint not in self.proxies and self._has_room_for(server.endpoint):
            self.proxies[server.endpoint] = server
            self.outdated = True

    def _has_room_for(self, endpoint: Endpoint) -> bool:
        if len(self.proxies) + len(self.supporting_edges) >= MAX_NODES:
            self.counters["skipped.node_limit"] += 1
            return False
        return not self.configured.is_origin(endpoint)

    def _accept(self, edge: Edge, endpoint: Endpoint, votes: Votes) -> None:
        """Concludes that the server at `endpoint` sends from the edge's address."""
        key = (endpoint, edge.client)
        supporting = self.supporting_edges.get(key)
        if supporting is None:
            if not self._has_room_for(endpoint):
                return
            self.provisional[key] = None
        if supporting is None or votes.count > supporting.votes[endpoint].count:
            self.supporting_edges[key] = edge
        if supporting is None or (votes.beyond_siblings and not votes.server.fetches_seen):
            votes.server.fetches_seen |= votes.beyond_siblings
            self.outdated = True
        if edge.server.endpoint in self.nodes:
            self.front_ends[endpoint] = votes.server
            self.outdated |= edge.route[0] != "peer" and edge.version == self.version

    def _recheck(self, key: tuple[Endpoint, str]) -> None:
        """Withdraws a provisional conclusion that has lost its support, or makes it permanent."""
        edge, endpoint = self.supporting_edges[key], key[0]
        if not self._is_conclusive(edge, endpoint):
            del self.supporting_edges[key], self.provisional[key]
            self.outdated = True
        elif edge.votes[endpoint].count >= CERTAIN_VOTES:
            del self.provisional[key]

    def _is_conclusive(self, edge: Edge, endpoint: Endpoint) -> bool:
        if not _is_supported(edge, endpoint):
            return False
        if endpoint[1] == 0:
            return edge.server.endpoint not in self.nodes  # otherwise these are two clients of one cache
        return edge.votes[endpoint].forwarded > 0 or not self._is_stronger_in_reverse(edge, endpoint)

    def _is_stronger_in_reverse(self, edge: Edge, endpoint: Endpoint) -> bool:
        """Whether the votes rather show the two servers the other way round.

        A quick hit that falls within a slow refresh makes the origin look like the cache.
        """
        receiver = edge.server.endpoint
        for (node, _), reverse in self.supporting_edges.items():
            if node == receiver and reverse.server.endpoint == endpoint:
                return _vote_share(reverse, receiver) >= _vote_share(edge, endpoint)
        return False

    def _is_balancer(self, server: Server) -> bool:
        """Whether the server stands before another node and relays nearly everything."""
        if server.endpoint not in self.front_ends or server.endpoint in self.proxies:
            return False
        return server.relayed >= BALANCER_RELAY_SHARE * server.cacheable

    def _rebuild(self) -> None:
        """Recomputes `nodes` and `sending_from` from the current conclusions."""
        servers = dict(self.proxies)
        senders = [(endpoint, endpoint[0]) for endpoint in servers]
        senders += [(each, address) for each in servers for address in self.configured.senders_of(each) or ()]
        for (endpoint, address), edge in self.supporting_edges.items():
            servers.setdefault(endpoint, edge.votes[endpoint].server)
            senders += [(endpoint, address), (endpoint, endpoint[0])]
        for (endpoint, _), edge in self.supporting_edges.items():
            if edge.server.endpoint in servers:
                self.front_ends[endpoint] = servers[endpoint]
        self.nodes = {endpoint: self._node(server) for endpoint, server in servers.items()}
        self.sending_from = {}
        for endpoint, address in dict.fromkeys(senders):
            self.sending_from[address] = (*self.sending_from.get(address, ()), self.nodes[endpoint])
        self.version += 1
        self.outdated = False

    def _node(self, server: Server) -> Node:
        address, port = server.endpoint
        name = endpoint_text(address, port) if port else address
        return Node(address, port, name, not self._is_balancer(server), server.fetches_seen)


def _vote_share(edge: Edge, endpoint: Endpoint) -> float:
    return edge.votes[endpoint].count / edge.examined


def _is_supported(edge: Edge, endpoint: Endpoint) -> bool:
    """Whether the votes are too many, or too well corroborated, to be chance."""
    votes = edge.votes[endpoint]
    if endpoint[1] == 0:
        # Concurrent clients overlap just as an intercepting proxy and its client do.
        share = _vote_share(edge, endpoint)
        return votes.forwarded * 2 >= edge.examined or (votes.count >= 20 and share >= 0.9)
    # Health checks and prefetches dilute an edge, and a busy neighbour dilutes a quiet node.
    enough = min(edge.examined, votes.server.received) / 20
    if votes.corroborated >= max(1, enough):
        return True
    # Two caches sometimes fetch one file at once. An address belongs to the cache that listens on it, if
    # that cache has more votes.
    if any(other[0] == edge.client and each.count > votes.count for other, each in edge.votes.items()):
        return False
    mostly_relays = edge.relayed >= 0.75 * edge.examined
    return mostly_relays and votes.count >= enough and (votes.count >= 3 or votes.same_response > 0)
