"""Concludes from the evidence which servers are caches, and which addresses they send from.

A server is a node if it acts as a proxy, relays requests, or is declared. Each conclusion that a node sends
from an address rests on one edge, its witness, and is withdrawn if further requests on that edge tell
against it.
"""

from collections import Counter

from ...events import Node
from ...events.urls import endpoint as endpoint_text
from .configured_caches import ConfiguredCaches
from .evidence import Edge, Endpoint, Evidence, Route, Server, Votes

CERTAIN_VOTES = 50  # a conclusion with this many is no longer reviewed
BALANCER_SHARE = 0.9  # of its answers a balancer fetches all, less what the tap loses
MAX_NODES = 10_000


class Topology:
    def __init__(self, evidence: Evidence, hints: ConfiguredCaches, counters: Counter[str]) -> None:
        self.evidence = evidence
        self.hints = hints
        self.counters = counters
        self.witnesses: dict[tuple[Endpoint, str], Edge] = {}
        self.on_trial: dict[tuple[Endpoint, str], None] = {}
        self.proxies: dict[Endpoint, Server] = {}  # nodes by their headers or by declaration
        self.peerings: set[tuple[str, str]] = set()  # who sends ICP or HTCP queries to whom
        self.fronts: dict[Endpoint, Server] = {}  # nodes seen passing requests to another node
        self.nodes: dict[Endpoint, Node] = {}
        self.sending_from: dict[str, tuple[Node, ...]] = {}
        self.version = 0
        self.outdated = False

    def add_peering(self, asker: str, peer: str) -> None:
        if (asker, peer) not in self.peerings and len(self.peerings) < MAX_NODES:
            self.peerings.add((asker, peer))
            self.outdated = True

    def meet(self, edge: Edge) -> None:
        """Apply hints and peerings to an edge that has not been routed yet."""
        server = edge.server
        peers = (edge.client, server.endpoint[0]) in self.peerings and server.says_cache
        if peers or self.hints.senders_of(server.endpoint) is not None:
            self._add_proxy(server)
        for known in self.proxies.values() if self.hints.caches else ():
            sends = self.hints.senders_of(known.endpoint)
            if sends is not None and edge.client in (known.endpoint[0], *sends) and server is not known:
                self.outdated |= not known.fetches_seen
                known.fetches_seen = True

    def review(self) -> None:
        evidence = self.evidence
        for server in evidence.marked:
            if server.is_proxy:
                self._add_proxy(server)
        for claim in list(self.on_trial):
            self._retry(claim)
        for edge in evidence.voted:
            for endpoint, votes in edge.votes.items():
                if self._convinces(edge, endpoint):
                    self._accept(edge, endpoint, votes)
        evidence.marked, evidence.voted = [], {}
        for endpoint, server in self.fronts.items():
            node = self.nodes.get(endpoint)
            self.outdated |= node is not None and node.caches == self._is_balancer(server)
        if self.outdated:
            self._redraw()

    def route(self, edge: Edge) -> Route:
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
        if edge.server.says_cache and not self.hints.is_origin(endpoint):
            return "client", Node(*endpoint, endpoint_text(*endpoint), upstream_seen=False), ()
        return "direct", None, ()

    def fetches_site(self, node: Node, site: str | None) -> bool:
        """A reverse proxy may reach some of its origins by TLS, a Unix socket or another interface."""
        endpoint = (node.address, node.port)
        return endpoint in self.proxies or self.evidence.fetched_sites.get((endpoint, site)) is not None

    def _add_proxy(self, server: Server) -> None:
        if server.endpoint not in self.proxies and self._has_room_for(server.endpoint):
            self.proxies[server.endpoint] = server
            self.outdated = True

    def _has_room_for(self, endpoint: Endpoint) -> bool:
        if len(self.proxies) + len(self.witnesses) >= MAX_NODES:
            self.counters["skipped.node_limit"] += 1
            return False
        return not self.hints.is_origin(endpoint)

    def _accept(self, edge: Edge, endpoint: Endpoint, votes: Votes) -> None:
        claim = (endpoint, edge.client)
        witness = self.witnesses.get(claim)
        if witness is None:
            if not self._has_room_for(endpoint):
                return
            self.on_trial[claim] = None
        if witness is None or votes.count > witness.votes[endpoint].count:
            self.witnesses[claim] = edge
        if witness is None or (votes.beyond_siblings and not votes.server.fetches_seen):
            votes.server.fetches_seen |= votes.beyond_siblings
            self.outdated = True
        if edge.server.endpoint in self.nodes:
            self.fronts[endpoint] = votes.server
            self.outdated |= edge.route[0] != "peer" and edge.version == self.version

    def _retry(self, claim: tuple[Endpoint, str]) -> None:
        edge, endpoint = self.witnesses[claim], claim[0]
        if not self._convinces(edge, endpoint):
            del self.witnesses[claim], self.on_trial[claim]
            self.outdated = True
        elif edge.votes[endpoint].count >= CERTAIN_VOTES:
            del self.on_trial[claim]

    def _convinces(self, edge: Edge, endpoint: Endpoint) -> bool:
        if not _is_supported(edge, endpoint):
            return False
        if endpoint[1] == 0:
            return edge.server.endpoint not in self.nodes  # or they are two of a cache's users
        return edge.votes[endpoint].named > 0 or not self._is_stronger_in_reverse(edge, endpoint)

    def _is_stronger_in_reverse(self, edge: Edge, endpoint: Endpoint) -> bool:
        """A quick hit that falls within a slow refresh makes the origin look like the cache."""
        receiver = edge.server.endpoint
        for (node, _), reverse in self.witnesses.items():
            if node == receiver and reverse.server.endpoint == endpoint:
                return _share(reverse, receiver) >= _share(edge, endpoint)
        return False

    def _is_balancer(self, server: Server) -> bool:
        if server.endpoint not in self.fronts or server.endpoint in self.proxies:
            return False
        return server.relayed >= BALANCER_SHARE * server.served

    def _redraw(self) -> None:
        servers = dict(self.proxies)
        senders = [(endpoint, endpoint[0]) for endpoint in servers]
        senders += [(each, address) for each in servers for address in self.hints.senders_of(each) or ()]
        for (endpoint, address), edge in self.witnesses.items():
            servers.setdefault(endpoint, edge.votes[endpoint].server)
            senders += [(endpoint, address), (endpoint, endpoint[0])]
        for (endpoint, _), edge in self.witnesses.items():
            if edge.server.endpoint in servers:
                self.fronts[endpoint] = servers[endpoint]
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


def _share(edge: Edge, endpoint: Endpoint) -> float:
    return edge.votes[endpoint].count / edge.looked_at


def _is_supported(edge: Edge, endpoint: Endpoint) -> bool:
    """Whether the votes are too many, or too telling, to be chance."""
    votes = edge.votes[endpoint]
    if endpoint[1] == 0:
        # Users in a crowd overlap just as an intercepting proxy and its user do.
        share = _share(edge, endpoint)
        return votes.named * 2 >= edge.looked_at or (votes.count >= 20 and share >= 0.9)
    # Health checks and prefetches dilute an edge, and a busy neighbour dilutes a quiet node.
    enough = min(edge.looked_at, votes.server.received) / 20
    if votes.backed >= max(1, enough):
        return True
    # Two caches now and then fetch one file at once. An address is the one's that listens on it, if that
    # explains more.
    if any(other[0] == edge.client and each.count > votes.count for other, each in edge.votes.items()):
        return False
    mostly_relays = edge.relayed >= 0.75 * edge.looked_at
    return mostly_relays and votes.count >= enough and (votes.count >= 3 or votes.alike > 0)
