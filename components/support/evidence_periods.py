"""Keeps a stage's evidence apart by period, where an `archive` after it stores periods."""

import math
from collections.abc import Callable, Iterator, Sequence

from ...events import Chain, Clue
from ..base import Component
from .downstream import downstream_values


class EvidencePeriods:
    """A block of a file or a log can span many periods. `take` returns the stage's evidence so far."""

    def __init__(self, stage: Component, take: Callable[[], list[Clue]]) -> None:
        self.stage, self.take = stage, take
        self.seconds = min(downstream_values(stage, "stored_seconds"), default=0)
        self.start = -math.inf  # of the latest period

    def split(self, chains: Sequence[Chain]) -> Iterator[Sequence[Chain]]:
        """Yields the chains of each period, and emits the evidence in between."""
        first = 0
        for index, chain in enumerate(chains if self.seconds else ()):
            start = chain.client.end // self.seconds * self.seconds
            if not self.start - 2 * self.seconds < start <= self.start:
                if index > first:
                    yield chains[first:index]
                self.emit(self.take())
                first, self.start = index, start
        yield chains[first:] if first else chains

    def emit(self, evidence: list[Clue]) -> None:
        for each in evidence if self.start > -math.inf else ():
            each.ts = self.start
        self.stage.emit(evidence)
