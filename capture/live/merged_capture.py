"""Follows live interfaces: merges their packets by time, and keeps account of when they were blind.

Each has a horizon: all its packets up to that time have been read. While the ring holds more, that is the
time of the last packet read, so it lags as we do. Only when the ring is empty does the wall clock move it.

The kernel counts drops but does not time them. A drop happened between two readings of that count, by the
wall clock, however old the packets in hand may be. So that span is the gap.
"""

import time
from collections import deque
from collections.abc import Callable
from functools import reduce

from ...events import Frames, Gap, InputError
from ..files.frame_blocks import interleaved, split_after
from . import interface_state
from .pcap_handle import HANDOVER_MS, PcapHandle

UNSEEN_SECONDS = 6 * HANDOVER_MS / 1000  # a block is handed over within two timeouts, if timers are on time
STAMP_SECONDS = 0.01  # a packet gets its time a little before it reaches the ring
CHECK_SECONDS = 0.25
LATE_NEWS_SECONDS = 2.0  # drivers report their carrier and their counters this late
CLOCK_STEP_SECONDS = 1.0
MAX_HELD_BYTES = 64 * 2**20  # of one interface, while it waits for the others

KERNEL_DROPS = "the kernel dropped packets"
CARD_DROPS = "the network card dropped packets"
LINK_DOWN = "an interface was down"


class LiveInterface:
    """One interface, through all that may happen to it."""

    def __init__(self, name: str, open_ring: Callable[[str], PcapHandle]) -> None:
        self.name = name
        self.open_ring = open_ring
        self.state = interface_state.state_of(name)
        self.ring = None if self.state.fault == "is down" else open_ring(name)
        self.bound_to = self.state.number
        self.fault = self.state.fault
        self.horizon = self.counted_at = self.checked_at = time.time()
        self.held: deque[Frames] = deque()
        # For the owner to take
        self.gaps: list[Gap] = []
        self.kernel_drops = self.card_drops = 0

    @property
    def has_room(self) -> bool:
        return sum(len(block.data) for block in self.held) < MAX_HELD_BYTES

    @property
    def is_behind(self) -> bool:
        return bool(self.held) or (self.ring is not None and self.ring.has_packets)

    def read(self) -> None:
        now = time.time()
        if self.horizon > now + CLOCK_STEP_SECONDS:
            self.horizon = now - UNSEEN_SECONDS
        if self.ring is not None and self.has_room:
            block, last_ns = self.ring.read()
            if block.table:
                self.held.append(block)
            if last_ns is not None and last_ns / 1e9 < now + CLOCK_STEP_SECONDS:
                self.horizon = max(self.horizon, last_ns / 1e9)
        if self.ring is None or not self.ring.has_packets:
            self.horizon = max(self.horizon, now - UNSEEN_SECONDS)
        self._count_drops()
        if abs(now - self.checked_at) >= CHECK_SECONDS:
            self.check()

    def _count_drops(self) -> None:
        since, self.counted_at = self.counted_at, time.time()
        if self.ring is not None and (drops := self.ring.new_drops()):
            self.kernel_drops += drops
            self._blind(since - STAMP_SECONDS, KERNEL_DROPS)

    def check(self) -> None:
        since, self.checked_at = self.checked_at, time.time()
        before, self.state = self.state, interface_state.state_of(self.name)
        is_same = self.state.number == before.number
        if is_same and self.state.lost > before.lost:
            self.card_drops += self.state.lost - before.lost
            self._blind(since - LATE_NEWS_SECONDS, CARD_DROPS)
        was_down, self.fault = self.fault, self.state.fault or self._reattach()
        has_flapped = not is_same or self.state.carrier_changes != before.carrier_changes
        if self.ring is not None and self.ring.was_interrupted:
            has_flapped, self.ring.was_interrupted = True, False
        if was_down or self.fault or has_flapped:
            self._blind(since if was_down else since - LATE_NEWS_SECONDS, LINK_DOWN)

    def _reattach(self) -> str | None:
        """A ring outlives its interface's going down, but must be told of a new one. Returns any fault."""
        try:
            is_new = self.bound_to != self.state.number
            if self.ring is not None and is_new and not self.ring.rebind(self.state.number):
                self.close()
            self.ring = self.ring or self.open_ring(self.name)
        except (OSError, InputError) as error:
            return f"is back, but cannot be opened ({str(error).partition('. ')[0]})"
        self.bound_to = self.state.number
        return None

    def _blind(self, since: float, reason: str) -> None:
        now = time.time()
        self.gaps.append(Gap(min(since, now - STAMP_SECONDS), now, reason))

    def release(self, until: float) -> Frames | None:
        """The first block that it holds, as far as that lies before `until`."""
        if not self.held:
            return None
        block = self.held.popleft()
        if block.last_time <= until or block.first_time > time.time() + CLOCK_STEP_SECONDS:
            return block
        early, late = split_after(block, int(until * 1e9))
        if late.table:
            self.held.appendleft(late)
        return early if early.table else None

    def close(self) -> None:
        ring, self.ring = self.ring, None
        if ring is not None:
            ring.close()


def merged(links: list[LiveInterface], until: float) -> tuple[Frames | None, float]:
    """The links' next packets up to a time, in order, and the time that this brings them all to."""
    until = min([until, *(link.held[0].last_time for link in links if link.held)])
    blocks = [block for link in links if (block := link.release(until)) is not None]
    return reduce(interleaved, blocks) if blocks else None, until


def horizon(links: list[LiveInterface]) -> float:
    return min(link.horizon for link in links)
