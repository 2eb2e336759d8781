"""Merges packets from live interfaces by time, and reports capture gaps.

Each interface has a horizon: all its packets up to that time have been read. While the ring buffer holds
more, the horizon is the time of the last packet read, so it lags when reading does. The wall clock advances
it only when the ring is empty.

The kernel counts drops but does not timestamp them. A drop happened between two readings of the counter, by
the wall clock, however old the packets being processed are. That interval is reported as the gap.
"""

import time
from collections import deque
from collections.abc import Callable
from functools import reduce

from ...events import Frames, Gap, InputError
from ..files.frame_blocks import interleave, split_after
from . import interface_state
from .pcap_handle import BLOCK_TIMEOUT_MS, PcapHandle

# The kernel delivers a block within two timeouts, if its timers are punctual
DELIVERY_DELAY_SECONDS = 6 * BLOCK_TIMEOUT_MS / 1000
TIMESTAMP_LEAD_SECONDS = 0.01  # a packet is timestamped shortly before it reaches the ring
CHECK_SECONDS = 0.25
DRIVER_DELAY_SECONDS = 2.0  # drivers report carrier changes and counters up to this late
CLOCK_STEP_SECONDS = 1.0
MAX_HELD_BYTES = 64 * 2**20  # per interface, while it waits for the others

KERNEL_DROPS = "the kernel dropped packets"
CARD_DROPS = "the network card dropped packets"
LINK_DOWN = "an interface was down"


class LiveInterface:
    """Captures on one interface, surviving drops, link flaps and re-creation of the interface."""

    def __init__(self, name: str, open_ring: Callable[[str], PcapHandle]) -> None:
        self.name = name
        self.open_ring = open_ring
        self.state = interface_state.state_of(name)
        self.ring = None if self.state.fault == "is down" else open_ring(name)
        self.bound_index = self.state.ifindex
        self.fault = self.state.fault
        self.horizon = self.counted_at = self.checked_at = time.time()
        self.held: deque[Frames] = deque()
        # The caller collects and resets these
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
            self.horizon = now - DELIVERY_DELAY_SECONDS
        if self.ring is not None and self.has_room:
            block, last_ns = self.ring.read()
            if block.table:
                self.held.append(block)
            if last_ns is not None and last_ns / 1e9 < now + CLOCK_STEP_SECONDS:
                self.horizon = max(self.horizon, last_ns / 1e9)
        if self.ring is None or not self.ring.has_packets:
            self.horizon = max(self.horizon, now - DELIVERY_DELAY_SECONDS)
        self._count_drops()
        if abs(now - self.checked_at) >= CHECK_SECONDS:
            self.check()

    def _count_drops(self) -> None:
        since, self.counted_at = self.counted_at, time.time()
        if self.ring is not None and (drops := self.ring.new_drops()):
            self.kernel_drops += drops
            self._add_gap(since - TIMESTAMP_LEAD_SECONDS, KERNEL_DROPS)

    def check(self) -> None:
        """Poll the link state and the NIC's drop counters, and report gaps for any change."""
        since, self.checked_at = self.checked_at, time.time()
        before, self.state = self.state, interface_state.state_of(self.name)
        is_same = self.state.ifindex == before.ifindex
        if is_same and self.state.lost > before.lost:
            self.card_drops += self.state.lost - before.lost
            self._add_gap(since - DRIVER_DELAY_SECONDS, CARD_DROPS)
        was_down, self.fault = self.fault, self.state.fault or self._reattach()
        has_flapped = not is_same or self.state.carrier_changes != before.carrier_changes
        if self.ring is not None and self.ring.was_interrupted:
            has_flapped, self.ring.was_interrupted = True, False
        if was_down or self.fault or has_flapped:
            self._add_gap(since if was_down else since - DRIVER_DELAY_SECONDS, LINK_DOWN)

    def _reattach(self) -> str | None:
        """Reopen or rebind the ring if necessary. Returns the reason if that fails.

        A ring survives its interface going down, but must be rebound to a re-created one.
        """
        try:
            is_new = self.bound_index != self.state.ifindex
            if self.ring is not None and is_new and not self.ring.rebind(self.state.ifindex):
                self.close()
            self.ring = self.ring or self.open_ring(self.name)
        except (OSError, InputError) as error:
            return f"is back, but cannot be opened ({str(error).partition('. ')[0]})"
        self.bound_index = self.state.ifindex
        return None

    def _add_gap(self, since: float, reason: str) -> None:
        now = time.time()
        self.gaps.append(Gap(min(since, now - TIMESTAMP_LEAD_SECONDS), now, reason))

    def release(self, until: float) -> Frames | None:
        """Remove and return the part of the first held block that is no later than `until`."""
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


def merged(interfaces: list[LiveInterface], until: float) -> tuple[Frames | None, float]:
    """Return the next packets up to `until` in time order, and the time that all interfaces have reached."""
    until = min([until, *(interface.held[0].last_time for interface in interfaces if interface.held)])
    blocks = [block for interface in interfaces if (block := interface.release(until)) is not None]
    return reduce(interleave, blocks) if blocks else None, until


def horizon(interfaces: list[LiveInterface]) -> float:
    return min(interface.horizon for interface in interfaces)
