"""Finds when a tap was not recording. A fetch made then is missing, so its request would look like a hit."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from ...events import Gap
from .grouping import IDLE_FACTOR, Span, Tap

MAX_SENDERS = 256  # a cache is among the busiest senders of any tap that shows its fetches
RARE_RATIO = 0.05  # of a sender's packets; a sample can miss this few
MIN_NOTABLE_NS = 2 * 10**9
REASON = "a tap was not recording"


class Outage(NamedTuple):
    tap: Tap
    start_ns: int
    end_ns: int
    is_break: bool  # between two of the tap's files, not before the first or after the last
    senders: tuple[str | None, ...]  # whose requests were not captured; None means any sender

    @property
    def is_notable(self) -> bool:
        """Whether to warn the user. A short outage at either end of a tap's recording is normal."""
        usual_idle_ns = max(prescan.longest_idle_ns for prescan in self.tap.files)
        return self.is_break or self.end_ns - self.start_ns > max(IDLE_FACTOR * usual_idle_ns, MIN_NOTABLE_NS)

    def gaps(self) -> list[Gap]:
        return [Gap(self.start_ns / 1e9, self.end_ns / 1e9, REASON, sender) for sender in self.senders]


def outages(taps: list[Tap]) -> Iterator[Outage]:
    start, end = min(tap.span[0] for tap in taps), max(tap.span[1] for tap in taps)
    breaks = {tap: tap.breaks() for tap in taps}
    for tap in taps:
        edges = [span for span in ((start, tap.span[0]), (tap.span[1], end)) if span[0] < span[1]]
        for span in edges + breaks[tap]:
            recording = [other for other in taps if other is not tap and _covers(other, breaks[other], span)]
            senders = (None,) if len(taps) == 1 else tuple(_uncovered_senders(tap, recording))
            if senders:
                yield Outage(tap, *span, span not in edges, senders)


def _covers(tap: Tap, breaks: list[Span], span: Span) -> bool:
    has_break = any(start < span[1] and span[0] < end for start, end in breaks)
    return tap.span[0] <= span[0] and span[1] <= tap.span[1] and not has_break


def _uncovered_senders(tap: Tap, others: list[Tap]) -> list[str]:
    """Return the tap's senders that the other taps do not cover.

    A sender is covered if they show it talking to a server that this tap shows too, and on its usual ports.
    """
    shared = {route[0] for other in others for route in other.routes if route in tap.routes}
    ports = {(client, port) for other in others for client, _, port in other.routes}
    elsewhere = Counter[str]()
    for (client, _, port), count in tap.routes.items():
        if (client, port) not in ports:
            elsewhere[client] += count
    shared = {client for client in shared if elsewhere[client] <= RARE_RATIO * tap.hosts[client, None]}
    senders = [address for (address, port), _ in tap.hosts.most_common() if port is None]
    return [sender for sender in senders if sender not in shared][:MAX_SENDERS]
