"""The source that captures live."""

import math
import select
import sys
import time
from typing import Annotated

from ...capture.bpf import compile_filter
from ...capture.live import interface_state
from ...capture.live.merged_capture import CLOCK_STEP_SECONDS, LiveInterface, horizon, merged
from ...capture.live.pcap_handle import HANDOVER_MS, PcapHandle
from ...events import Frames, Gap, InputError
from .. import base
from ..base import Source, option
from . import drop_privileges

MAX_INTERFACES = 32  # each has a buffer of its own
WAIT_MS = 100
CALM_SECONDS = 10.0  # with no drop, before that trouble is over
DRAIN_SECONDS = 0.4  # of the two that we have to exit in


class Interfaces(Source):
    """Captures on network interfaces, merged by time. Drops and outages become gaps."""

    gives = (Frames, Gap)
    is_live = True

    class Options(base.Options):
        names: Annotated[tuple[str, ...], option('Interfaces, or "any" for all of them')] = ()
        filter: Annotated[str, option("Capture only the packets that match this BPF expression")] = ""
        promiscuous: Annotated[bool, option("Also take frames for other hosts, as a mirror port needs")] = (
            True
        )
        buffer_megabytes: Annotated[int, option("The kernel's buffer for each interface", ge=1, le=2047)] = (
            128
        )
        user: Annotated[str, option("Give up root for this user once the interfaces are open")] = ""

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
        self.links: list[LiveInterface] = []
        self.last_drops: dict[str, float] = {}

    def start(self) -> None:
        self._check_names()
        user = drop_privileges.account(self.options.user) if self.options.user else None
        for name in self.names:
            link = LiveInterface(name, self._open)
            self.links.append(link)
            if user is not None and link.ring is None:  # it could not be opened later, so fail now
                link.ring = self._open(name)
        if user is not None:
            drop_privileges.become(user)
        self.opened_at: float | None = time.time()

    def _check_names(self) -> None:
        if sys.platform != "linux":
            raise InputError("live capture needs Linux. Elsewhere, pipe `tcpdump -U -w -` into `-r -`")
        known = [*interface_state.names(), interface_state.ANY]
        choice = f"This machine has: {', '.join(known)}"
        if not self.names:
            raise InputError(f"name an interface with -i, or a capture with -r. {choice}")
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
        if not self._give(horizon(self.links)):
            self._wait(WAIT_MS)
        return True

    def finish(self) -> None:
        """Takes what the kernel still has from before now, for as long as there is time."""
        end, deadline = time.time(), time.monotonic() + DRAIN_SECONDS
        while self.watermark < end and time.monotonic() < deadline:
            self._read()
            if not self._give(horizon(self.links)):
                self._wait(HANDOVER_MS)
        if self.watermark < end and any(link.is_behind for link in self.links):
            self.notice("Capture was behind when it was stopped, so its last packets were not read.")
        self.emit([Gap(self.watermark, math.inf, "capture had ended")])
        for link in self.links:
            link.check()
            self._report(link)

    def close(self) -> None:
        for link in self.links:
            link.close()

    def _read(self) -> None:
        for link in self.links:
            link.read()
            self._report(link)

    def _give(self, until: float) -> bool:
        block, reached = merged(self.links, until)
        if not 0 < self.watermark - reached < CLOCK_STEP_SECONDS:  # else a packet came a little out of turn
            self.watermark = reached
        if block is not None:
            self.counters["packets_used"] += block.count
            self.emit([block])
        return block is not None

    def _wait(self, milliseconds: int) -> None:
        poll = select.poll()
        for link in self.links:
            if link.ring is not None and link.has_room:
                poll.register(link.ring.socket, select.POLLIN)
        poll.poll(milliseconds)

    def _report(self, link: LiveInterface) -> None:
        gaps, link.gaps = link.gaps, []
        self.emit(gaps)
        name, now = link.name, time.monotonic()
        if link.fault:
            self.trouble(f"link {name}", f"{name} {link.fault}. Until it is back, hits cannot be told.")
        else:
            self.recovered(f"link {name}", f"{name} is back.")
        for place, count, remedy in (
            ("kernel", link.kernel_drops, "Narrow --filter, or raise --buffer"),
            ("interface", link.card_drops, "Enlarge its ring with `ethtool -G`"),
        ):
            subject = f"{place} {name}"
            if count:
                self.counters[f"dropped.{place}"] += count
                self.last_drops[subject] = now
                self.trouble(subject, f"The {place} is dropping packets on {name}. {remedy}.")
            elif now - self.last_drops.get(subject, now) > CALM_SECONDS:
                self.recovered(subject, f"The {place} has stopped dropping packets on {name}.")
        link.kernel_drops = link.card_drops = 0
