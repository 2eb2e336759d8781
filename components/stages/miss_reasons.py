"""The stage that says why requests went to origins."""

from collections.abc import Sequence
from typing import Annotated

from ...analysis.miss_reasons import classifier
from ...events import Chain
from ...events.findings import Clue
from .. import base
from ..base import Component, option


class MissReasonsStage(Component):
    """Gives each miss and revalidation its reason, and sums what mending each reason would save."""

    takes = (Chain,)
    gives = (Chain, Clue)

    class Options(base.Options):
        max_objects: Annotated[int, option("Objects whose last answer is remembered", gt=0)] = 100_000

    options: Options

    def start(self) -> None:
        self.reasons = classifier.Reasons(self.counters, self.options.max_objects)

    def process(self, batch: Sequence[Chain]) -> None:
        self.emit(self.reasons.classify_all(batch))
        self.emit(self.reasons.clues.take())
