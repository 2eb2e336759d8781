"""Computes the costs of a mesh replay: bytes between caches, CPU time and latency.

Each CPU serves in order of arrival, and a request's work is queued as soon as the request arrives.
Hops forward data as they receive it, so a request waits for each hop's set-up but only the slowest transfer.
"""

from array import array

from ..trace.columns import Trace
from . import model, routing
from .model import TimingConditions
from .request_assignment import MeshTrace
from .routing import MeshReplay

# Private aliases, which Cython compiles to C values.
_ROUTE_HIT, _ROUTE_REVALIDATED = routing.ROUTE_HIT, routing.ROUTE_REVALIDATED
_ROUTE_PEER_LOOKUP, _ROUTE_STORED = routing.ROUTE_PEER_LOOKUP, routing.ROUTE_STORED
_STORE_COST, _ICP_COST, _HASH_COST = model.STORE_COST, model.ICP_COST, model.HASH_COST
_REDIRECT_COST = model.REDIRECT_COST


class MeshLink:
    """A TCP path between a client and a cache, or between two caches."""

    def __init__(self, conditions: TimingConditions) -> None:
        self.rtt = conditions.rtt
        self.bytes_per_second = conditions.link_speed / 8
        self.segment = float(conditions.era.segment)
        self.first_window = conditions.era.first_window
        self.growth = conditions.era.growth
        self.ack_delay = conditions.era.ack_delay

    def transfer_seconds(self, size: float) -> float:
        """Return the seconds from a response's first byte to its last, including TCP slow start."""
        seconds, window = self.ack_delay, self.first_window * self.segment
        while size > window and window < self.rtt * self.bytes_per_second:
            seconds += self.rtt
            size -= window
            window *= self.growth
        return seconds + size / self.bytes_per_second


class TrafficTotals:
    """The request and byte counts of a replay. Only body bytes are counted.

    A request is forwarded if a cache other than its entry cache serves it.
    """

    def __init__(self, trace: Trace, replay: MeshReplay, segment: int) -> None:
        self.local_hits = self.peer_hits = self.revalidated = self.peer_lookups = self.false_hits = 0
        self.bytes = self.hit_bytes = self.saved_bytes = 0.0
        self.forwarded_requests = 0
        self.forwarded_bytes = self.forwarded_packets = 0.0
        self.handled = array("q", [0]) * replay.count
        self._count(replay, trace.cache, trace.sent or trace.size, segment)

    def _count(
        self, replay: MeshReplay, entry_caches: "array[int]", sent: "array[int]", segment: int
    ) -> None:
        for index in range(len(entry_caches)):
            route, size = replay.route[index], sent[index]
            is_forwarded = replay.server[index] != entry_caches[index]
            self.bytes += size
            self.handled[entry_caches[index] if route & _ROUTE_PEER_LOOKUP else replay.server[index]] += 1
            if route & _ROUTE_HIT:
                self.hit_bytes += size
                self.peer_hits += is_forwarded
                self.local_hits += not is_forwarded
            if route & (_ROUTE_HIT | _ROUTE_REVALIDATED):
                self.saved_bytes += size
            self.revalidated += route & _ROUTE_REVALIDATED != 0
            self.peer_lookups += route & _ROUTE_PEER_LOOKUP != 0
            self.false_hits += replay.false_hit_peer[index] >= 0
            if is_forwarded:
                self.forwarded_requests += 1
                self.forwarded_bytes += size
                # The client's packets: two to open, the request, one to close, one ACK per two segments.
                self.forwarded_packets += 4 + size // (2 * segment)


class LatencyModel:
    """Computes the total wait of all requests, and the busy time of each CPU."""

    def __init__(self, trace: MeshTrace, replay: MeshReplay, conditions: TimingConditions) -> None:
        scheme, peers = replay.mesh.scheme, replay.count - 1
        self.icp, self.carp, self.wccp = scheme == "icp", scheme == "carp", scheme == "wccp"
        self.replay = replay
        self.link = MeshLink(conditions)
        self.http_cpu = conditions.http_cpu
        self.digests = scheme == "digests"
        # A miss at all peers is known only if no query and no reply is lost.
        self.lost_reply_wait = (1 - (1 - model.PACKET_LOSS) ** (2 * peers)) * model.ICP_TIMEOUT
        self.now = 0.0
        self.free_at = array("d", [0]) * replay.count
        # Digests are exchanged in the background, and delay no request.
        self.busy = array("d", [replay.digest_rounds * 2 * peers * self.http_cpu]) * replay.count
        self.total_wait = 0.0
        self._add_requests(trace, conditions.rate_factor, conditions.delay_factor)

    def _add_requests(self, trace: MeshTrace, rate_factor: float, delay_factor: float) -> None:
        ts, objects, entry_caches, delays = trace.ts, trace.object, trace.cache, trace.origin_delay
        sent = trace.sent or trace.size
        for index in range(len(ts)):
            self.now = (ts[index] - ts[0]) / rate_factor
            transfer_seconds = self.link.transfer_seconds(sent[index])
            if not self.replay.route[index] & _ROUTE_HIT:
                transfer_seconds = max(transfer_seconds, delays[objects[index]] * delay_factor)
            self.total_wait += self._handling_seconds(index, entry_caches[index]) + transfer_seconds

    def _handling_seconds(self, index: int, entry: int) -> float:
        """Return a request's seconds on round trips and CPUs. The unit of `work` is one HTTP request."""
        route, server = self.replay.route[index], self.replay.server[index]
        rtt = self.link.rtt
        seconds = 2 * rtt  # to connect, and to send the request
        work = 1 + _STORE_COST
        if not route & _ROUTE_HIT:
            work += 1
        if route & _ROUTE_STORED:
            work += _STORE_COST + (_HASH_COST if self.digests else 0)

        if self.wccp:
            seconds += _REDIRECT_COST * self.http_cpu + (2 * rtt if server != entry else 0)
            return seconds + self._queue_work(server, work)
        if self.carp:
            if server == entry:
                return seconds + self._queue_work(entry, _HASH_COST + work)
            return (
                seconds + self._queue_work(entry, _HASH_COST + 2) + 2 * rtt + self._queue_work(server, work)
            )
        if route & _ROUTE_PEER_LOOKUP:
            if self.icp:
                work += 2 * _ICP_COST * (self.replay.count - 1)
                seconds += self._icp_wait(entry, server)
            else:
                work += _HASH_COST
            peer = server if server != entry else self.replay.false_hit_peer[index]
            if peer >= 0:
                work += 1
                # With ICP, the wait for this peer's CPU was part of the query.
                queued = self._queue_wait(peer) if self.icp else 0.0
                seconds += 2 * rtt + self._queue_work(peer, 1 + _STORE_COST) - queued
        return seconds + self._queue_work(entry, work)

    def _icp_wait(self, entry: int, server: int) -> float:
        """Return the wait for the ICP hit reply, or else for the last miss reply."""
        wait = 0.0
        for peer in range(self.replay.count):
            if peer != entry:
                reply = self._queue_work(peer, 2 * _ICP_COST + _STORE_COST)
                if server == entry or peer == server:
                    wait = max(wait, reply)
        return self.link.rtt + wait + (self.lost_reply_wait if server == entry else 0)

    def _queue_wait(self, cache: int) -> float:
        return max(0.0, self.free_at[cache] - self.now)

    def _queue_work(self, cache: int, work: float) -> float:
        """Queue work on a cache's CPU, and return the seconds until it is done."""
        seconds = self._queue_wait(cache) + work * self.http_cpu
        self.busy[cache] += work * self.http_cpu
        self.free_at[cache] = self.now + seconds
        return seconds
