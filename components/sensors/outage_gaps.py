"""Keeps the times of absent senders in doubt, a little ahead of the time that is passed on."""

import math

from ...events import Gap
from .sender_table import Sender, Senders

AHEAD_SECONDS = 2.0


class Absences:
    def __init__(self, senders: Senders) -> None:
        self.senders = senders
        self.absent: list[Sender] = []
        self.doubted_until = -math.inf

    def due(self, now: float) -> list[Gap]:
        """Nothing, while the gaps that were given last still hold."""
        absent = [each for each in self.senders if each.has_finished or each.is_left_behind]
        if absent == self.absent and now + AHEAD_SECONDS / 2 <= self.doubted_until <= now + AHEAD_SECONDS:
            return []
        self.absent, self.doubted_until = absent, now + AHEAD_SECONDS
        return self._gaps(absent, self.doubted_until)

    def at_the_end(self) -> list[Gap]:
        """A lone sender that has finished has told of its own end."""
        is_whole = len(self.senders) == 1 and self.senders.are_done()
        return self._gaps([] if is_whole else list(self.senders), math.inf)

    def _gaps(self, absent: list[Sender], until: float) -> list[Gap]:
        gaps = [gap for each in absent for gap in each.absence(until)]
        return gaps + [Gap(-math.inf, until, "a sensor had not connected")] * self.senders.are_missing
