"""Says of each `NoResponse` whether a user waited on a cache, or a cache on an origin, and drops the rest.

Each is held until the hops of its time are released, so that it benefits from the same evidence.
"""

from collections import Counter, deque
from collections.abc import Iterable
from typing import TYPE_CHECKING

from msgspec.structs import replace

from ....events import Gap, Node, NoResponse, Transaction
from ....events.protocols import MAX_CONNECT_SECONDS
from ...common.bounded_table import BoundedTable
from ...common.time_ordering import Ticker
from ..counts import Edge
from ..evidence import is_control
from .gateway_errors import SERVICE_PORTS

if TYPE_CHECKING:
    from ..classifier import RoleFinder

MAX_HELD = 200_000
MAX_ENDS = 100_000
MAX_GAPS = 16


def _due_time(event: NoResponse) -> float:
    """A failed connection goes with the request that caused it, which may end before it is given up."""
    return event.ts if event.is_connect_failure else event.end


class NoResponses:
    """Call `add` before the finder advances, and `take` after."""

    def __init__(self, counters: Counter[str], finder: "RoleFinder") -> None:
        self.counters = counters
        self.finder = finder
        self.ticker = Ticker[NoResponse](_due_time)
        self.held = 0
        # A wait's end is learnt late if packets were reordered. No `waiting` may then be sorted after it.
        self.ends = BoundedTable[float](MAX_ENDS, Counter(), "wait")  # each is needed only briefly
        self.gaps: deque[Gap] = deque(maxlen=MAX_GAPS)

    def add(self, events: Iterable[NoResponse]) -> None:
        kept = []
        for event in events:
            if self.held >= MAX_HELD and event.state not in ("answered", "closed"):
                self.counters["skipped.no_response_limit"] += 1
                continue
            if event.is_connect_failure:
                self.finder.gateway_errors.add_failure(event)
            elif event.state != "waiting":
                self.ends.put(event.key, event.end)
            self.held += 1
            kept.append(event)
        self.ticker.add(kept)

    def add_gap(self, gap: Gap) -> None:
        if gap.server is None:
            self.gaps.append(gap)

    def take(self) -> list[NoResponse]:
        """Returns those that the finder's watermark has passed, with their roles."""
        watermark = self.finder.watermark
        self.finder.gateway_errors.expire(watermark - MAX_CONNECT_SECONDS)
        found = []
        for _, events in self.ticker.due(watermark):
            self.held -= len(events)
            found += [each for each in map(self._with_role, events) if each is not None]
        return found

    def _with_role(self, event: NoResponse) -> NoResponse | None:
        if event.state == "waiting" and event.end > (self.ends.get(event.key) or event.end):
            return None
        edge = self.finder.routed_edge(event.client, event.server, event.server_port)
        if edge is None or edge.route[0] not in ("client", "server") or self._is_management(event):
            return None
        (_, receiver, senders), nodes = edge.route, self.finder.topology.nodes_by_address
        if self._may_be_answered(event):
            self.counters["skipped.wait_across_gap"] += 1
            return None
        if receiver is not None:
            # With no request yet to show that it is a peer, a node is still no user.
            is_from_node = event.is_connect_failure and not edge.requests and event.client in nodes
            return None if is_from_node else replace(event, role="client", cache=receiver.name)
        cache = self._sender(event, edge, [node for node in senders if node.caches])
        return None if cache is None else replace(event, role="server", cache=cache.name)

    def _may_be_answered(self, event: NoResponse) -> bool:
        """Whether the capture stopped for a time in which the response could have passed."""
        return event.state in ("waiting", "connect_timeout") and any(
            event.ts <= gap.ts < event.end and gap.client in (None, event.client) for gap in self.gaps
        )

    def _is_management(self, event: NoResponse) -> bool:
        if event.path is None:
            return False
        ends = event.client, event.client_port, event.server, event.server_port
        request = Transaction(event.ts, event.end, *ends, "GET", event.path, path=event.path)
        return is_control(event.path) or self.finder.management.is_like_check(request)

    def _sender(self, event: NoResponse, edge: Edge, caches: list[Node]) -> Node | None:
        """Of the caches that send from its address, the one that fetches from its server."""
        proven = self.finder.gateway_errors.caches.get((event.client, event.server, event.server_port))
        votes = {endpoint: each.count for endpoint, each in edge.votes.items()}
        for cache in sorted(caches, key=lambda node: -votes.get((node.address, node.port), 0)):
            if (cache.address, cache.port) in (proven, *votes):
                return cache
        if not event.is_connect_failure or edge.requests:  # its transactions have the role `server` too
            return next(iter(caches), None)
        if (event.client, event.server) in self.finder.topology.peerings:
            return None
        return next((cache for cache in caches if self._may_fetch_from(cache, event.server_port)), None)

    def _may_fetch_from(self, cache: Node, port: int) -> bool:
        """Whether a server that never answered may be an origin. A reverse proxy's share their ports."""
        topology, endpoint = self.finder.topology, (cache.address, cache.port)
        if port in SERVICE_PORTS:
            return False
        server = topology.proxies.get(endpoint)
        if not cache.upstream_seen or not cache.port or (server is not None and server.is_proxy):
            return True
        accepted = topology.accepted.get(endpoint, {}).values()
        return any(edge.server.endpoint[1] == port for votes in accepted for edge in votes.edges)
