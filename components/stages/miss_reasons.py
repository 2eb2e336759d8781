"""The stage that classifies why requests went to origins."""

import math
from collections.abc import Sequence
from typing import Annotated, Any

from ...analysis.http.software import Software
from ...analysis.miss_reasons.classifier import MissClassifier
from ...analysis.replay.replayer import Replayer
from ...events import Chain, Clue, Hop, Position
from .. import base
from ..base import Component, option
from ..support.evidence_periods import EvidencePeriods
from .faults import MAX_PENDING


class MissReasonsStage(Component):
    """Adds the reason to each miss and revalidation, and replays the changes that would avoid them."""

    takes = (Chain, Hop, Position)
    gives = (Chain, Clue)

    class Options(base.Options):
        max_objects: Annotated[int, option("Objects whose last response is remembered", gt=0)] = 100_000
        software: Annotated[
            Software | None, option("What the caches run, if the traffic does not show it")
        ] = None

    options: Options

    def start(self) -> None:
        self.classifier = MissClassifier(self.counters, self.options.max_objects, self.options.software)
        self.replayer = Replayer(self.counters, self.options.max_objects // 2 + 1, self.options.software)
        self.periods = EvidencePeriods(self, self._take_evidence)
        self.next_emit_time = -math.inf

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Hop):
            self.classifier.add_purges(batch)
            return
        if isinstance(batch[0], Position):
            self._emit_evidence()
            return
        for part in self.periods.split(batch):
            chains = self.classifier.classify_all(part)
            self.replayer.add_chains(chains)
            self.emit(chains)
        if len(self.classifier.evidence.pending) + len(self.replayer.evidence.pending) > MAX_PENDING:
            self._emit_evidence()

    def advance(self, now: float) -> float:
        if not self.next_emit_time - 1 <= now < self.next_emit_time:
            self.next_emit_time = now + 1
            self._emit_evidence()
        return now

    def _emit_evidence(self) -> None:
        self.periods.emit(self._take_evidence())

    def _take_evidence(self) -> list[Clue]:
        collectors = self.classifier.evidence, self.classifier.missed, self.replayer.evidence
        return [evidence for collector in collectors for evidence in collector.take()]
