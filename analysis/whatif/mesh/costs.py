"""What the routes of a replay cost: bytes between caches, CPU time and waiting.

Each CPU serves in order of arrival, and a request's work joins the queues at the moment that it arrives.
Hops forward as they receive, so a request pays for each hop's set-up but only for the slowest transfer.
"""

from array import array

from ..trace.columns import Trace
from . import model, routing
from .model import Conditions
from .request_assignment import Spread
from .routing import Routes

# Copies that the compiler can hold as C values.
_SERVED, _CHECKED = routing.SERVED, routing.CHECKED
_ASKED, _STORED = routing.ASKED, routing.STORED
_STORE_COST, _ICP_COST, _HASH_COST = model.STORE_COST, model.ICP_COST, model.HASH_COST
_REDIRECT_COST = model.REDIRECT_COST


class MeshLink:
    def __init__(self, conditions: Conditions) -> None:
        self.rtt = conditions.rtt
        self.bytes_per_second = conditions.link_speed / 8
        self.segment = float(conditions.era.segment)
        self.first_window = conditions.era.first_window
        self.growth = conditions.era.growth
        self.ack_delay = conditions.era.ack_delay

    def transfer(self, size: float) -> float:
        """From an answer's first byte to its last: slow start until the link is full, then its speed."""
        seconds, window = self.ack_delay, self.first_window * self.segment
        while size > window and window < self.rtt * self.bytes_per_second:
            seconds += self.rtt
            size -= window
            window *= self.growth
        return seconds + size / self.bytes_per_second


class Traffic:
    """The counts of a replay. Bytes are those of bodies, unless their name says otherwise."""

    def __init__(self, trace: Trace, routes: Routes, segment: int) -> None:
        self.local_hits = self.remote_hits = self.revalidated = self.asked = self.false_hits = 0
        self.bytes = self.hit_bytes = self.saved_bytes = 0.0
        self.crossings = 0
        self.crossing_bytes = self.crossing_packets = 0.0
        self.handled = array("q", [0]) * routes.count
        self._count(routes, trace.cache, trace.sent or trace.size, segment)

    def _count(self, routes: Routes, homes: "array[int]", sent: "array[int]", segment: int) -> None:
        for index in range(len(homes)):
            route, size, crosses = routes.route[index], sent[index], routes.server[index] != homes[index]
            self.bytes += size
            self.handled[homes[index] if route & _ASKED else routes.server[index]] += 1
            if route & _SERVED:
                self.hit_bytes += size
                self.remote_hits += crosses
                self.local_hits += not crosses
            if route & (_SERVED | _CHECKED):
                self.saved_bytes += size
            self.revalidated += route & _CHECKED != 0
            self.asked += route & _ASKED != 0
            self.false_hits += routes.misled_to[index] >= 0
            if crosses:
                self.crossings += 1
                self.crossing_bytes += size
                # The client's: two to open, the request, one to close, and an ACK for two segments.
                self.crossing_packets += 4 + size // (2 * segment)


class Timing:
    """The total wait of all requests, and the busy time of each CPU."""

    def __init__(self, trace: Spread, routes: Routes, conditions: Conditions) -> None:
        scheme, peers = routes.mesh.scheme, routes.count - 1
        self.icp, self.carp, self.wccp = scheme == "icp", scheme == "carp", scheme == "wccp"
        self.routes = routes
        self.link = MeshLink(conditions)
        self.http_cpu = conditions.http_cpu
        self.digests = scheme == "digests"
        # To learn that all have missed takes every query and every reply.
        self.lost_reply_wait = (1 - (1 - model.PACKET_LOSS) ** (2 * peers)) * model.ICP_TIMEOUT
        self.now = 0.0
        self.free_at = array("d", [0]) * routes.count
        # Digests are exchanged in the background, and hold up no request.
        self.busy = array("d", [routes.digest_rounds * 2 * peers * self.http_cpu]) * routes.count
        self.waited = 0.0
        self._time(trace, conditions.rate_factor, conditions.delay_factor)

    def _time(self, trace: Spread, rate_factor: float, delay_factor: float) -> None:
        ts, objects, homes, delays = trace.ts, trace.object, trace.cache, trace.origin_delay
        sent = trace.sent or trace.size
        for index in range(len(ts)):
            self.now = (ts[index] - ts[0]) / rate_factor
            transfer = self.link.transfer(sent[index])
            if not self.routes.route[index] & _SERVED:
                transfer = max(transfer, delays[objects[index]] * delay_factor)
            self.waited += self._handle(index, homes[index]) + transfer

    def _handle(self, index: int, home: int) -> float:
        """Seconds spent on round trips and CPUs. Work is counted in HTTP requests."""
        route, server = self.routes.route[index], self.routes.server[index]
        rtt = self.link.rtt
        seconds = 2 * rtt  # to connect, and to ask
        work = 1 + _STORE_COST
        if not route & _SERVED:
            work += 1
        if route & _STORED:
            work += _STORE_COST + (_HASH_COST if self.digests else 0)

        if self.wccp:
            seconds += _REDIRECT_COST * self.http_cpu + (2 * rtt if server != home else 0)
            return seconds + self._work(server, work)
        if self.carp:
            if server == home:
                return seconds + self._work(home, _HASH_COST + work)
            return seconds + self._work(home, _HASH_COST + 2) + 2 * rtt + self._work(server, work)
        if route & _ASKED:
            if self.icp:
                work += 2 * _ICP_COST * (self.routes.count - 1)
                seconds += self._query(home, server)
            else:
                work += _HASH_COST
            peer = server if server != home else self.routes.misled_to[index]
            if peer >= 0:
                work += 1
                # With ICP, the wait for this peer's CPU was part of the query.
                queued = self._queue(peer) if self.icp else 0.0
                seconds += 2 * rtt + self._work(peer, 1 + _STORE_COST) - queued
        return seconds + self._work(home, work)

    def _query(self, home: int, server: int) -> float:
        """The wait for the hit, or else for the last miss."""
        wait = 0.0
        for peer in range(self.routes.count):
            if peer != home:
                reply = self._work(peer, 2 * _ICP_COST + _STORE_COST)
                if server == home or peer == server:
                    wait = max(wait, reply)
        return self.link.rtt + wait + (self.lost_reply_wait if server == home else 0)

    def _queue(self, cache: int) -> float:
        return max(0.0, self.free_at[cache] - self.now)

    def _work(self, cache: int, work: float) -> float:
        """Give a CPU some work, and say how soon it will be done."""
        seconds = self._queue(cache) + work * self.http_cpu
        self.busy[cache] += work * self.http_cpu
        self.free_at[cache] = self.now + seconds
        return seconds
