"""The source that captures live."""

import math
import select
import sys
import time
from typing import Annotated

from ...capture.bpf import compile_filter
from ...capture.live import interface_state
from ...capture.live.merged_capture import CLOCK_STEP_SECONDS, LiveInterface, horizon, merged
from ...capture.live.pcap_handle import BLOCK_TIMEOUT_MS, PcapHandle
from ...capture.live.wall_clock import WallClock
from ...events import Frames, Gap, InputError
from ...events.packets import CLOCK_STEP
from .. import base
from ..base import Source, option
from . import drop_privileges
from .clock_notices import LEFT_OUT, step_text

MAX_INTERFACES = 32  # each has a buffer of its own
WAIT_MS = 100
RECOVERY_SECONDS = 10.0  # with no drop, before that health problem ends
DRAIN_SECONDS = 0.4  # of the two seconds allowed for a stop


class Interfaces(Source):
    """Captures on network interfaces, merged by time. Drops and outages become gaps."""

    gives = (Frames, Gap)
    is_live = True

    class Options(base.Options):
        names: Annotated[tuple[str, ...], option('Interfaces, or "any" for all of them')] = ()
        filter: Annotated[str, option("Capture only the packets that match this BPF expression")] = ""
        promiscuous: Annotated[
            bool, option("Also capture frames for other hosts, as a mirror port needs")
        ] = True
        buffer_megabytes: Annotated[int, option("The kernel's buffer for each interface", ge=1, le=2047)] = (
            128
        )
        user: Annotated[str, option("Drop root for this user once the interfaces are open")] = ""

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.names = list(dict.fromkeys(options.names))
        if interface_state.ANY in self.names and len(self.names) > 1:
            raise InputError("`any` includes the other interfaces. Name it alone, or name each of them")
        if len(self.names) > MAX_INTERFACES:
            raise InputError(f"the limit is {MAX_INTERFACES} interfaces. Use `any`")
        if options.filter.strip():
            compile_filter(options.filter)
        self.interfaces: list[LiveInterface] = []
        self.wall_clock = WallClock()
        self.last_drops: dict[str, float] = {}

    def start(self) -> None:
        self._check_names()
        user = drop_privileges.account(self.options.user) if self.options.user else None
        for name in self.names:
            interface = LiveInterface(name, self._open)
            self.interfaces.append(interface)
            if user is not None and interface.ring is None:  # it could not be opened later, so fail now
                interface.ring = self._open(name)
        if user is not None:
            drop_privileges.become(user)
        self.opened_at: float | None = time.time()

    def _check_names(self) -> None:
        if sys.platform != "linux":
            raise InputError("live capture needs Linux. Elsewhere, pipe `tcpdump -U -w -` into `-r -`")
        known = [*interface_state.names(), interface_state.ANY]
        choice = f"This machine has: {', '.join(known)}"
        if not self.names:
            raise InputError(f"name an interface with -i, a log with --log, or a capture with -r. {choice}")
        for name in self.names:
            if name not in known:
                raise InputError(f"there is no interface {name!r}. {choice}")

    def _open(self, name: str) -> PcapHandle:
        options = self.options
        return PcapHandle(name, options.filter, options.buffer_megabytes * 2**20, options.promiscuous)

    def step(self) -> bool:
        if self.opened_at is not None:  # only now has every other component started
            self.emit([Gap(-math.inf, self.opened_at, "capture had not begun")])
            self.tell(f"Capturing on {', '.join(self.names)}.")
            self.opened_at = None
        self._read()
        if not self._emit_frames(horizon(self.interfaces)):
            self._wait(WAIT_MS)
        return True

    def finish(self) -> None:
        """Drain the kernel's buffers of earlier packets, for at most `DRAIN_SECONDS`."""
        end, deadline = time.time(), time.monotonic() + DRAIN_SECONDS
        while self.watermark < end and time.monotonic() < deadline:
            self._read()
            if not self._emit_frames(horizon(self.interfaces)):
                self._wait(BLOCK_TIMEOUT_MS)
        if self.watermark < end and any(interface.is_behind for interface in self.interfaces):
            self.notice("Capture was behind when it was stopped, so its last packets were not read.")
        self.emit([Gap(self.watermark, math.inf, "capture had ended")])
        for interface in self.interfaces:
            interface.check()
            self._report(interface)

    def close(self) -> None:
        for interface in self.interfaces:
            interface.close()

    def _read(self) -> None:
        if (step := self.wall_clock.step()) is not None:
            before, after = step
            self.counters["clock_steps"] += 1
            self.emit([Gap(min(step), max(step), CLOCK_STEP)])
            self.notice(f"{step_text('this machine', after - before, before)} {LEFT_OUT}")
        for interface in self.interfaces:
            interface.read()
            self._report(interface)

    def _emit_frames(self, until: float) -> bool:
        block, reached = merged(self.interfaces, until)
        if not 0 < self.watermark - reached < CLOCK_STEP_SECONDS:  # else a packet came slightly out of order
            self.watermark = reached
        if block is not None:
            self.counters["packets_used"] += block.count
            self.emit([block])
        return block is not None

    def _wait(self, milliseconds: int) -> None:
        poll = select.poll()
        for interface in self.interfaces:
            if interface.ring is not None and interface.has_room:
                poll.register(interface.ring.socket, select.POLLIN)
        poll.poll(milliseconds)

    def _report(self, interface: LiveInterface) -> None:
        gaps, interface.gaps = interface.gaps, []
        self.emit(gaps)
        name, now = interface.name, time.monotonic()
        if interface.fault:
            self.trouble(
                f"link {name}", f"{name} {interface.fault}. Until it is back, hits cannot be identified."
            )
        else:
            self.recovered(f"link {name}", f"{name} is back.")
        for place, count, fix in (
            ("kernel", interface.kernel_drops, "Narrow --filter, or raise --buffer"),
            ("interface", interface.card_drops, "Enlarge its ring with `ethtool -G`"),
        ):
            subject = f"{place} {name}"
            if count:
                self.counters[f"dropped.{place}"] += count
                self.last_drops[subject] = now
                self.trouble(subject, f"The {place} is dropping packets on {name}. {fix}.")
            elif now - self.last_drops.get(subject, now) > RECOVERY_SECONDS:
                self.recovered(subject, f"The {place} has stopped dropping packets on {name}.")
        interface.kernel_drops = interface.card_drops = 0
