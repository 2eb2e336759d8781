# cython: wraparound=False
"""The TCP connection table: assigns segments to flows, and applies timeouts and memory limits."""

from collections import Counter
from collections.abc import Callable
from operator import attrgetter

from ...events.packets import SEGMENT_COLUMNS, Segments
from ...events.protocols import ConnectFailure
from ..packets.addresses import format_address
from .ack_timing import AckTimer, SlowLinks
from .connect_failures import ConnectFailures
from .connection import Direction, Flow, HeldSegment
from .duplicate_segments import DuplicateCounter
from .stream_handler import Endpoints, StreamHandler

COLUMNS = SEGMENT_COLUMNS
FIN, SYN, RST, PSH, ACK = 0x01, 0x02, 0x04, 0x08, 0x10
NO_ACK = -(2**62)

REORDER_SECONDS = 0.25  # taps and multi-queue NICs reorder packets by far less
RETRANSMIT_SECONDS = 10.0  # several doublings of a retransmission timeout
REORDER_BYTES = 2**19  # the most held behind a hole that was acknowledged, and so will not be retransmitted
# How long a closed flow stays to absorb late duplicates; also the timeout for a bare handshake
LINGER_SECONDS = 10.0
WINDOW_BYTES = 2**28  # a sequence number beyond any real window belongs to another connection
SWEEP_SECONDS = 5.0
CONNECT_SECONDS = 2.5  # a SYN that is sent again after this long has been lost at least twice


class Reassembler:
    """Feeds each connection's bytes to a handler that `accept` creates. The caller supplies the clock."""

    def __init__(
        self,
        accept: Callable[[Endpoints], StreamHandler],
        counters: Counter[str],
        max_flows: int = 100_000,
        idle_seconds: float = 600.0,
        max_flow_held_bytes: int = 16 * 2**20,
        max_held_bytes: int = 128 * 2**20,
    ) -> None:
        self.accept = accept
        self.counters = counters
        self.max_flows = max_flows
        self.idle_seconds = idle_seconds
        self.max_flow_held_bytes = max_flow_held_bytes
        self.max_held_bytes = max_held_bytes
        self.flows: dict[bytes, Flow] = {}  # by each direction's addresses and ports
        self.recent: list[Flow | None] = [None] * 4096  # a cache indexed by ports; faster than `flows`
        self.key = b""  # of the current segment
        # Flows not yet acknowledged both ways have their own cap, so that a SYN flood evicts only those.
        self.half_open: dict[Flow, None] = {}
        self.max_half_open = max_flows // 2 + 1
        self.established = 0
        self.serial = 0
        self.waiting: dict[Flow, None] = {}
        self.held_bytes = 0
        self.delivered_bytes = 0
        self.lost_bytes = 0
        self.last_sweep = 0.0
        self.now = 0.0  # of the last segment or call to `advance`
        self.failures: ConnectFailures | None = None  # set by a caller that wants them
        self.duplicates = DuplicateCounter(counters)
        self.slow_links = SlowLinks(counters)

    def feed(self, segments: Segments) -> None:
        self._feed(segments.data, memoryview(segments.table).cast("q"))

    def advance(self, now: float) -> None:
        self.now = now
        for flow in list(self.waiting):
            self._check_wait(flow, flow.held_bytes, now)
        if now - self.last_sweep >= SWEEP_SECONDS:
            self.last_sweep = now
            for flow in self._all_flows():
                if now - flow.last_time > (self.idle_seconds if flow.is_in_use() else LINGER_SECONDS):
                    if flow.is_unanswered():
                        latest = flow.last_time + LINGER_SECONDS + SWEEP_SECONDS
                        self._fail(flow, "connect_timeout", min(now, latest))
                    self._remove(flow, now)
        self._update_counters()

    def finish(self) -> None:
        for flow in self._all_flows():
            self._remove(flow, self.now)
        self._update_counters()

    def _feed(self, data: bytes, rows: memoryview) -> None:
        row = 0
        cells = len(rows)
        while row < cells:
            time = self.now = rows[row] / 1e9
            addresses_at = rows[row + 1]
            addresses_end = addresses_at + 2 * rows[row + 2]
            ports_at = rows[row + 3]
            if addresses_end == ports_at:
                flow = self._look_up(data, addresses_at, ports_at + 4)
            else:
                key = data[addresses_at:addresses_end] + data[ports_at : ports_at + 4]
                flow = self._look_up(key, 0, len(key))
            self._segment(
                flow, time, rows[row + 4], rows[row + 5], rows[row + 6], data, rows[row + 7], rows[row + 8],
                rows[row + 9], rows[row + 10],
            )  # fmt: skip
            row += COLUMNS

    def _look_up(self, data: bytes, at: int, end: int) -> Flow | None:
        """Return the flow whose key is `data[at:end]`, which ends with the ports. Also sets `self.key`."""
        slot = ((data[end - 4] + data[end - 2]) * 257 + data[end - 3] + data[end - 1]) & 4095  # symmetric
        flow = self.recent[slot]
        if flow is not None and not flow.is_removed:
            direction = flow.forward if flow.forward.has_port(data, end - 4) else flow.backward
            if len(direction.key) == end - at and data.startswith(direction.key, at, end):
                self.key = direction.key
                return flow
        self.key = data[at:end]
        flow = self.recent[slot] = self.flows.get(self.key)
        return flow

    def _segment(
        self, flow: Flow | None, time: float, seq: int, ack_number: int, flags: int, data: bytes,
        start: int, captured: int, length: int, fingerprint: int,
    ) -> None:  # fmt: skip
        flow = self._flow_for(flow, self.key, time, seq, flags, length)
        if flow is None:
            return
        direction = flow.direction_of(self.key)
        other = flow.opposite(direction)
        held_before = flow.held_bytes
        flow.last_time = time
        if flags & RST:
            if direction is flow.backward and flow.is_unanswered():
                self._fail(flow, "refused", time)
            if not flow.reset_time:
                flow.reset_time, flow.reset_side = time, direction.side
            self._check_wait(flow, held_before, time)
            return
        position = direction.position(seq)
        ack = NO_ACK
        if flags & ACK:
            ack = other.position(ack_number)
            if not -WINDOW_BYTES <= ack - other.next <= WINDOW_BYTES:
                ack = NO_ACK
            else:
                other.acknowledge(ack, time)
                if not flow.is_established and direction.acked != NO_ACK:
                    self._establish(flow)
        if flags & SYN:
            position += 1
            self._handshake(flow, direction, position, ack, time)
        elif flow.is_connecting and direction is flow.forward:
            flow.is_connecting = False
            if not (length or flags & FIN) and position == direction.start:
                if flow.connect_time >= 0:
                    flow.client_rtt = time - flow.first_time - flow.connect_time
                flow.connect_time = time - flow.first_time
        if length or flags & FIN:
            self._attach_handler(flow)
            is_deliverable = not held_before and flow.can_deliver(direction, position, ack)
            if length:
                is_old = direction.started and position < direction.next
                is_new = is_deliverable and not (is_old or direction.closed)
                self.duplicates.count(is_old, is_new, flow.serial, seq, length, fingerprint, time)
            fin = flags & FIN != 0
            if is_deliverable:
                flow.deliver(direction, position + length, data, start, captured, length, ack, time, fin)
            elif not direction.closed:
                flow.hold(
                    direction, HeldSegment(position, data[start : start + captured], length, ack, time, fin)
                )
        timer = flow.ack_timer
        if timer is not None:
            if direction.side == timer.side:
                if length:
                    timer.on_data(position, length, flags & PSH != 0, time)
            elif ack != NO_ACK:
                timer.on_ack(ack, length > 0 or flags & FIN != 0, time)
        if flow.held_bytes:
            flow.drain()
        if flow.waiting_since or flow.is_waiting():
            self._attach_handler(flow)  # its first bytes may turn out to be lost
            self._check_wait(flow, held_before, time)
            if self.held_bytes > self.max_held_bytes:
                self._free_held_bytes(time)
        self._collect_counts(flow)

    def _flow_for(
        self, flow: Flow | None, key: bytes, time: float, seq: int, flags: int, length: int
    ) -> Flow | None:
        """Return the segment's flow: the existing one, or a new one if the segment starts a connection."""
        if flow is not None:
            if flow.waiting_since:  # so that results do not depend on how often `advance` is called
                self._check_wait(flow, flow.held_bytes, time)
            if flags & RST or not self._is_other_connection(flow.direction_of(key), seq, flags, length):
                return flow
            self._remove(flow, flow.last_time)  # it ended unseen
        if flags & RST or not (length or flags & SYN):
            return None
        size = (len(key) - 4) // 2
        reverse = key[size : 2 * size] + key[:size] + key[2 * size + 2 :] + key[2 * size : 2 * size + 2]
        self.serial += 1
        flow = Flow(time, self.serial)
        if len(self.half_open) >= self.max_half_open:
            self._evict(list(self.half_open))
        self.half_open[flow] = None
        is_syn_ack = flags & SYN and flags & ACK
        flow.forward.set_key(reverse if is_syn_ack else key)
        flow.backward.set_key(key if is_syn_ack else reverse)
        self.flows[key] = self.flows[reverse] = flow
        self.counters["connections"] += 1
        return flow

    def _is_other_connection(self, direction: Direction, seq: int, flags: int, length: int) -> bool:
        """Whether this segment belongs to a new connection that reuses the ports."""
        if direction.base_seq < 0:
            return False
        position = direction.position(seq)
        if flags & SYN and direction.started:
            was_refused = direction.closed and direction.next == direction.start
            return was_refused or position + 1 != direction.start
        if flags & SYN:
            return not -WINDOW_BYTES < position < 0  # a SYN just before the data was only reordered
        if direction.closed and length and position + length > direction.next + 1:
            return True
        return length > 0 and not -WINDOW_BYTES <= position - direction.next <= WINDOW_BYTES

    def _handshake(self, flow: Flow, direction: Direction, position: int, ack: int, time: float) -> None:
        """Process a SYN or SYN-ACK.

        The handshake is timed to its third packet, which is correct at either end, or failing that to its
        second.
        """
        other = flow.opposite(direction)
        if not direction.started:
            direction.begin(position)
            if ack == NO_ACK:
                flow.is_connecting = True
            elif flow.is_connecting:
                flow.connect_time = time - flow.first_time
        elif time - flow.first_time >= CONNECT_SECONDS and flow.is_unanswered():
            self._fail(flow, "connect_timeout", time)
        if ack != NO_ACK and not other.started:
            other.begin(ack)

    def _fail(self, flow: Flow, state: ConnectFailure, time: float) -> None:
        flow.has_failed = True
        if self.failures is not None:
            self.failures.add(flow.forward.key, state, flow.first_time, time, self.now)

    def _attach_handler(self, flow: Flow) -> None:
        if flow.handler is not None or flow.is_closed():
            return
        key = flow.forward.key
        size = (len(key) - 4) // 2
        addresses = (format_address(key[:size]), format_address(key[size : 2 * size]))
        endpoints = Endpoints(addresses, (flow.forward.port, flow.backward.port), flow.first_time)
        endpoints.from_start = flow.forward.started
        if flow.connect_time >= 0:
            endpoints.connect_time = flow.connect_time
        flow.endpoints = endpoints
        flow.handler = self.accept(endpoints)
        # Joined midstream, the server is taken to have the lower port.
        server_side = 1 if endpoints.from_start or flow.backward.port < flow.forward.port else 0
        flow.ack_timer = AckTimer(self.slow_links, endpoints, server_side, flow.client_rtt)

    def _check_wait(self, flow: Flow, held_before: int, now: float) -> None:
        """Flush a flow if it has waited too long for missing data, or holds too much."""
        waited = now - flow.waiting_since if flow.waiting_since else 0.0
        if flow.reset_time and now - flow.reset_time > REORDER_SECONDS:
            flow.abort(now)
            flow.reset_time = 0.0
        elif flow.held_bytes > self.max_flow_held_bytes:
            self.counters["dropped.out_of_order_limit"] += 1
            flow.flush(True)
        elif waited > RETRANSMIT_SECONDS:
            flow.flush(True)
        elif (
            waited > REORDER_SECONDS or flow.held_bytes > REORDER_BYTES
        ) and not flow.awaits_retransmission():
            flow.flush(False)
        self.held_bytes += flow.held_bytes - held_before
        if not (flow.reset_time or flow.is_waiting()):
            flow.waiting_since = 0.0
            self.waiting.pop(flow, None)
        elif not flow.waiting_since or flow.delivered_bytes:  # progress restarts the wait
            flow.waiting_since = now or 1e-9
            self.waiting[flow] = None
        self._collect_counts(flow)

    def _free_held_bytes(self, now: float) -> None:
        """Free a quarter of the held bytes, by flushing the flows that hold the most."""
        for flow in sorted(self.waiting, key=attrgetter("held_bytes"), reverse=True):
            if self.held_bytes <= self.max_held_bytes * 3 // 4:
                break
            held_before = flow.held_bytes
            self.counters["dropped.out_of_order_limit"] += 1
            flow.flush(True)
            self._check_wait(flow, held_before, now)

    def _collect_counts(self, flow: Flow) -> None:
        self.delivered_bytes += flow.delivered_bytes
        self.lost_bytes += flow.lost_bytes
        flow.delivered_bytes = flow.lost_bytes = 0

    def _update_counters(self) -> None:
        self.counters["tcp_bytes"] = self.delivered_bytes + self.lost_bytes
        self.counters["lost_bytes"] = self.lost_bytes

    def _all_flows(self) -> list[Flow]:
        return list(dict.fromkeys(self.flows.values()))

    def _establish(self, flow: Flow) -> None:
        if self.established >= self.max_flows:
            self._evict([each for each in self._all_flows() if each not in self.half_open])
        flow.is_established = True
        del self.half_open[flow]
        self.established += 1

    def _evict(self, flows: list[Flow]) -> None:
        """Evict a quarter of these flows: first those that are not in use, then the longest idle."""
        for flow in sorted(flows, key=eviction_key)[: len(flows) // 4 + 1]:
            if not flow.is_closed():
                self.counters["evicted.connection" if flow.is_in_use() else "evicted.handshake"] += 1
            self._remove(flow, self.now)

    def _remove(self, flow: Flow, now: float) -> None:
        self.held_bytes -= flow.held_bytes
        flow.is_removed = True
        flow.abort(max(now, flow.last_time))
        self._collect_counts(flow)
        self.waiting.pop(flow, None)
        if flow.is_established:
            self.established -= 1
        else:
            del self.half_open[flow]
        self.flows.pop(flow.forward.key, None)
        self.flows.pop(flow.backward.key, None)


def eviction_key(flow: Flow) -> tuple[bool, float]:
    return flow.is_in_use(), flow.last_time
