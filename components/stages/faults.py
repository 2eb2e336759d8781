"""The stage that looks for caches and peers that do harm."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from ...analysis.faults.detectors import Faults
from ...events import Chain, Gap, Hop, PeerQuery
from ...events.findings import Clue
from .. import base
from ..base import Component, option

MAX_OPEN = 20_000  # sums held while time stands still


class FindFaults(Component):
    """Looks for added delay, crowds not collapsed, overdue and leaked answers, and peers that do not pay."""

    takes = (Chain, Hop, PeerQuery, Gap)
    gives = (Clue,)

    class Options(base.Options):
        max_objects: Annotated[int, option("URLs whose lifetime and privacy are remembered", gt=0)] = 50_000

    options: Options

    def start(self) -> None:
        faults = self.faults = Faults(self.counters, self.options.max_objects)
        self.adders: dict[type, Callable[[Any], None]] = {
            Hop: faults.add_hop,
            PeerQuery: faults.peers.add_query,
            Gap: faults.overdue.add_gap,
        }
        self.due = -math.inf

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Chain):
            self.faults.add_chains(batch)
        else:
            add = self.adders[type(batch[0])]
            for event in batch:
                add(event)
        if len(self.faults.delays.open) + len(self.faults.clues.open) > MAX_OPEN:
            self.emit(self.faults.take(-math.inf))

    def advance(self, now: float) -> float:
        if now >= self.due:
            self.due = now + 1
            self.emit(self.faults.take(now))
        return now

    def finish(self) -> None:
        self.emit(self.faults.take(math.inf))
