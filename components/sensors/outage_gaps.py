"""Emits gaps for disconnected senders, slightly ahead of the watermark."""

import math

from ...events import Gap
from .sender_table import Sender, SenderTable

AHEAD_SECONDS = 2.0


class OutageGaps:
    def __init__(self, senders: SenderTable) -> None:
        self.senders = senders
        self.unavailable: list[Sender] = []
        self.covered_until = -math.inf

    def due(self, now: float) -> list[Gap]:
        """Returns the gaps to emit: none, while those emitted last still cover the watermark."""
        unavailable = [each for each in self.senders if each.has_finished or each.is_lagging]
        if (
            unavailable == self.unavailable
            and now + AHEAD_SECONDS / 2 <= self.covered_until <= now + AHEAD_SECONDS
        ):
            return []
        self.unavailable, self.covered_until = unavailable, now + AHEAD_SECONDS
        return self._gaps(unavailable, self.covered_until)

    def final(self) -> list[Gap]:
        """Returns the gaps to emit at the end. A single sender that has finished has sent its own."""
        is_complete = len(self.senders) == 1 and self.senders.are_done()
        return self._gaps([] if is_complete else list(self.senders), math.inf)

    def _gaps(self, unavailable: list[Sender], until: float) -> list[Gap]:
        gaps = [gap for each in unavailable for gap in each.outage_gaps(until)]
        return gaps + [Gap(-math.inf, until, "a sensor had not connected")] * self.senders.are_missing
