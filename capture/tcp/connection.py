# cython: wraparound=False
"""Puts one TCP connection's segments in order.

A segment is delivered after all earlier data in its own direction, and after all the data that it
acknowledges from the other direction. The second rule puts a request before its response, however the tap
reordered them. Other segments are held until the missing data arrives, or until `flush` declares it lost.
Where segments overlap, the bytes already delivered win:

    delivered  ######
    a             ######       delivers its last three bytes
    b            ###           delivers nothing
    c                     ###  is held; flushing reports a gap of two bytes before it

Sequence numbers are converted to positions, which count from the first number seen and do not wrap.
"""

from heapq import heappop, heappush

from .ack_timing import AckTimer
from .stream_handler import Endpoints, StreamHandler

NO_ACK = -(2**62)
WRAP = 2**32  # of sequence numbers
MAX_EARLY_ACKS = 32  # past that, holes get later times than they could
HELD_OVERHEAD = 300  # bytes of memory per held segment, in addition to its payload


class HeldSegment:
    """A segment that cannot be delivered yet. `length` is the size of its payload on the wire."""

    def __init__(self, position: int, data: bytes, length: int, ack: int, time: float, fin: bool) -> None:
        self.position = position
        self.data = data
        self.length = length
        self.ack = ack
        self.time = time
        self.fin = fin


class Direction:
    """The sequence state and held segments of one direction of a connection."""

    def __init__(self, side: int) -> None:
        self.side = side
        self.key = b""  # its addresses and ports
        self.port = 0  # the sender's
        self.base_seq = -1  # the sequence number of position 0
        self.started = False  # the start of the stream is known
        self.start = 0
        self.next = 0
        self.acked = NO_ACK
        self.first_acked = NO_ACK
        # The position and time of each acknowledgement that went beyond the data delivered by then
        self.early_acks: list[tuple[int, float]] | None = None
        self.closed = False
        self.held: list[tuple[int, int, HeldSegment]] = []

    def set_key(self, key: bytes) -> None:
        self.key = key
        self.port = key[len(key) - 4] * 256 + key[len(key) - 3]

    def has_port(self, data: bytes, at: int) -> bool:
        return data[at] * 256 + data[at + 1] == self.port

    def position(self, seq: int) -> int:
        """Convert a sequence number to the position that is nearest to the next expected byte."""
        if self.base_seq < 0:
            self.base_seq = seq
        ahead = (seq - self.base_seq - self.next) & (WRAP - 1)
        return self.next + (ahead - WRAP if ahead >> 31 else ahead)

    def begin(self, position: int) -> None:
        self.started = True
        self.start = self.next = position

    def acknowledge(self, position: int, time: float) -> None:
        if self.acked == NO_ACK or (not self.started and position < self.first_acked):
            self.first_acked = position
        if position > self.acked:
            self.acked = position
            if (position > self.next or not self.started) and not self.closed:
                self._add_early_ack(position, time)

    def _add_early_ack(self, position: int, time: float) -> None:
        acks = self.early_acks
        if acks is None or (self.started and acks[len(acks) - 1][0] <= self.next):
            acks = self.early_acks = []
        elif len(acks) == MAX_EARLY_ACKS:
            acks.pop()
        acks.append((position, time))

    def sent_by(self, position: int, latest: float) -> float:
        """The time by which the bytes before `position` had been sent: when acknowledged, or `latest`."""
        for acked, time in self.early_acks or ():
            if acked >= position:
                return min(time, latest)
        return latest

    def lacks_acked_data(self) -> bool:
        """Whether the peer acknowledged data that was not captured. One byte may be just a lost FIN."""
        return not self.closed and self.acked > (self.next if self.started else self.first_acked) + 1

    def first_held(self) -> HeldSegment | None:
        return self.held[0][2] if self.held else None


class Flow:
    """One TCP connection. It delivers both directions to its handler, in order."""

    def __init__(self, time: float, serial: int) -> None:
        self.serial = serial
        self.is_established = False  # each side has acknowledged the other
        self.is_removed = False  # from the table
        self.forward = Direction(0)
        self.backward = Direction(1)
        self.handler: StreamHandler | None = None
        self.endpoints: Endpoints | None = None  # as its handler has them
        self.last_time = time
        self.first_time = time
        self.is_connecting = False
        self.connect_time = -1.0
        self.client_rtt = -1.0  # from the SYN-ACK to its ACK
        self.ack_timer: AckTimer | None = None
        self.reset_time = 0.0
        self.reset_side = 0
        self.has_failed = False  # it was reported as a connection that could not be opened
        self.waiting_since = 0.0
        self.held_bytes = 0
        self.held_count = 0  # a running total; breaks ties between segments at the same position
        self.delivered_bytes = 0
        self.lost_bytes = 0

    def direction_of(self, key: bytes) -> Direction:
        """Return the direction with this key. It is usually the same object, which saves a comparison."""
        if key is self.backward.key and self.forward.port != self.backward.port:
            return self.backward
        return self.forward if key == self.forward.key else self.backward

    def opposite(self, direction: Direction) -> Direction:
        return self.backward if direction is self.forward else self.forward

    def is_closed(self) -> bool:
        return self.forward.closed and self.backward.closed

    def is_in_use(self) -> bool:
        return self.handler is not None and not self.is_closed()

    def is_unanswered(self) -> bool:
        """Whether it has had only SYNs. On a one-sided tap, the client's ACK shows the reply."""
        return self.is_connecting and not (
            self.backward.started or self.has_failed or self.reset_time or self.forward.closed
        )

    def is_waiting(self) -> bool:
        return self.held_bytes > 0 or self.forward.lacks_acked_data() or self.backward.lacks_acked_data()

    def awaits_retransmission(self) -> bool:
        """Whether the receiving host also lacks the missing bytes, so that they will be retransmitted."""
        return self._has_open_hole(self.forward) or self._has_open_hole(self.backward)

    def _has_open_hole(self, direction: Direction) -> bool:
        first = direction.first_held()
        if first is None or not direction.started:
            return False
        return first.position > direction.next and NO_ACK < direction.acked <= direction.next

    def can_deliver(self, direction: Direction, position: int, ack: int) -> bool:
        if not direction.started or position > direction.next:
            return False
        other = self.opposite(direction)
        return ack == NO_ACK or other.closed or (other.started and ack <= other.next)

    def deliver(
        self, direction: Direction, segment_end: int, data: bytes, start: int, captured: int, length: int,
        ack: int, time: float, fin: bool,
    ) -> None:  # fmt: skip
        """Deliver the new bytes of a segment that ends at position `segment_end`."""
        handler = self.handler
        if direction.closed or handler is None:
            return
        new = segment_end - direction.next
        if new > 0:
            old = length - new
            direction.next = segment_end
            self.delivered_bytes += new
            if old < captured:
                unacked = 0 if ack == NO_ACK else max(0, self.opposite(direction).next - ack)
                handler.data(direction.side, data, start + old, start + captured, time, unacked)
            if captured < length:
                handler.gap(direction.side, min(new, length - captured), time, True)
        if fin and new >= 0:
            self._close(direction, time, True)

    def hold(self, direction: Direction, segment: HeldSegment) -> None:
        self.held_count += 1
        self.held_bytes += len(segment.data) + HELD_OVERHEAD
        heappush(direction.held, (segment.position, self.held_count, segment))

    def drain(self) -> None:
        """Deliver every held segment that has become deliverable."""
        while True:
            direction = self._earlier(self._is_ready(self.forward), self._is_ready(self.backward))
            if direction is None:
                return
            self._release(direction)

    def flush(self, force: bool) -> None:
        """Declare the missing bytes lost, and deliver the segments held behind them.

        Unless `force` is set, this stops at a hole that a retransmission will fill.
        """
        self._start_midstream(self.forward)
        self._start_midstream(self.backward)
        self.drain()
        while self.held_bytes:
            direction = self._earlier(bool(self.forward.held), bool(self.backward.held))
            assert direction is not None
            if not force and self._has_open_hole(direction):
                return
            self._unblock(direction)
            self.drain()
        for direction in (self.forward, self.backward):
            if direction.lacks_acked_data():
                self._skip_to(direction, direction.acked, self.last_time)
            elif direction.acked == direction.next + 1 and self.opposite(direction).closed:
                # Only its FIN was lost.
                self._close(direction, direction.sent_by(direction.acked, self.last_time), True)

    def abort(self, now: float) -> None:
        """Flush everything and close both directions: at the time of its reset, or else at `now`."""
        self.flush(True)
        self._close(self.forward, self.reset_time or now, False)
        self._close(self.backward, self.reset_time or now, False)

    def _start_midstream(self, direction: Direction) -> None:
        """Start a stream whose SYN was not captured, at the earliest known byte."""
        if direction.started:
            return
        first = direction.first_held()
        if first is not None and (direction.acked == NO_ACK or first.position <= direction.first_acked + 1):
            direction.begin(first.position)
        elif direction.acked != NO_ACK:
            direction.begin(direction.first_acked)

    def _unblock(self, direction: Direction) -> None:
        """Make one step towards delivering this direction's first held segment."""
        segment = direction.first_held()
        assert segment is not None
        other = self.opposite(direction)
        blocker = other.first_held()
        if segment.position > direction.next:
            # Skip only to what the peer's next segment acknowledges, so that requests and responses stay in
            # order.
            acks_into_hole = blocker is not None and direction.next < blocker.ack < segment.position
            self._skip_to(
                direction, blocker.ack if blocker and acks_into_hole else segment.position, segment.time
            )
        elif blocker is None or blocker.position >= segment.ack:
            if segment.ack > other.next + (blocker is None):  # one last byte may be just a FIN
                self._skip_to(other, segment.ack, segment.time)
            self._release(direction)
        elif blocker.position > other.next:
            self._skip_to(other, blocker.position, segment.time)
        elif blocker.ack > segment.position:
            self._release(direction)  # each acknowledges the other
        else:
            self._release(other)

    def _is_ready(self, direction: Direction) -> bool:
        first = direction.first_held()
        return first is not None and self.can_deliver(direction, first.position, first.ack)

    def _earlier(self, forward: bool, backward: bool) -> Direction | None:
        """Of the directions flagged, return the one whose first held segment was sent first."""
        if not (forward and backward):
            return self.forward if forward else self.backward if backward else None
        ours = self.forward.first_held()
        theirs = self.backward.first_held()
        assert ours is not None
        assert theirs is not None
        if theirs.ack > ours.position or ours.ack > theirs.position:
            return self.forward if theirs.ack > ours.position else self.backward
        return self.forward if ours.time <= theirs.time else self.backward

    def _release(self, direction: Direction) -> None:
        held = heappop(direction.held)[2]
        size = len(held.data)
        self.held_bytes -= size + HELD_OVERHEAD
        end = held.position + held.length
        self.deliver(direction, end, held.data, 0, size, held.length, held.ack, held.time, held.fin)

    def _skip_to(self, direction: Direction, position: int, time: float) -> None:
        length = position - direction.next
        time = direction.sent_by(position, time)
        direction.next = position
        if not direction.closed and self.handler is not None:
            self.lost_bytes += length
            self.handler.gap(direction.side, length, time, False)

    def _close(self, direction: Direction, time: float, graceful: bool) -> None:
        if not direction.closed:
            direction.closed = True
            endpoints = self.endpoints
            if endpoints is not None and endpoints.closed_side < 0:
                if self.reset_time and self.reset_time <= time:
                    endpoints.closed_side, time = self.reset_side, self.reset_time
                elif graceful:
                    endpoints.closed_side = direction.side
                endpoints.closed_time = time
            if self.handler is not None:
                self.handler.close(direction.side, time, graceful)
            if self.is_closed():
                self.handler = self.endpoints = None  # the flow lingers, but its handler can be freed
