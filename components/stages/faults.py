"""The stage that runs the detectors of findings."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from ...analysis.findings.dispatch import Dispatcher
from ...analysis.findings.registry import FINDINGS
from ...events import Chain, Clue, Gap, Hop, PeerQuery, Position
from .. import base
from ..base import Component, option
from ..support.evidence_periods import EvidencePeriods

MAX_PENDING = 20_000  # sums held while time stands still


class FaultsStage(Component):
    """Runs the findings' detectors: added latency, uncollapsed fetches, expired hits, leaks and peers."""

    takes = (Chain, Hop, PeerQuery, Gap, Position)
    gives = (Clue,)

    class Options(base.Options):
        max_objects: Annotated[int, option("URLs whose lifetime and privacy are remembered", gt=0)] = 50_000

    options: Options

    def start(self) -> None:
        self.dispatcher = Dispatcher(FINDINGS.values(), self.counters, self.options.max_objects)
        self.periods = EvidencePeriods(self, self.dispatcher.collector.take)
        self.next_emit_time = -math.inf

    def process(self, batch: Sequence[Any]) -> None:
        is_position = isinstance(batch[0], Position)
        if not is_position:
            for part in self.periods.split(batch) if isinstance(batch[0], Chain) else [batch]:
                self.dispatcher.process(part)
        if is_position or len(self.dispatcher.collector.pending) > MAX_PENDING:
            self.periods.emit(self.dispatcher.collector.take())

    def advance(self, now: float) -> float:
        if now >= self.next_emit_time:
            self.next_emit_time = now + 1
            self.periods.emit(self.dispatcher.take(now))
        return now

    def finish(self) -> None:
        self.periods.emit(self.dispatcher.take(math.inf))
