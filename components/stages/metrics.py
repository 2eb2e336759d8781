"""The stages that turn chains into figures."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from ...analysis.metrics.aggregator import Aggregator
from ...analysis.report.summary import Evaluation
from ...events import Chain, Health, Hop, Layout, Measure, PeerQuery, Summary, Verdict
from ...events.findings import Clue
from .. import base
from ..base import Component, option


class Metrics(Component):
    """Adds up what every metric derives from, by second, cache and site."""

    takes = (Chain, Hop, PeerQuery, Verdict)
    gives = (Measure,)

    def start(self) -> None:
        tallies = self.tallies = Aggregator()
        self.adders: dict[type, Callable[[Any], None]] = {
            Hop: tallies.add_hop,
            PeerQuery: tallies.add_query,
            Verdict: tallies.add_verdict,
        }

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Chain):
            self.tallies.add_chains(batch)
        else:
            add = self.adders[type(batch[0])]
            for event in batch:
                add(event)
        self.emit(self.tallies.take_excess())

    def advance(self, now: float) -> float:
        self.emit(self.tallies.take(now))
        return now if math.isinf(now) else now // 1


class Summarise(Component):
    """Folds measures into one evaluation: overall, per cache and per site."""

    takes = (Measure, Clue, Layout, Health)
    gives = (Summary,)

    class Options(base.Options):
        max_groups: Annotated[int, option("Caches, and sites, listed by name", gt=0)] = 10_000

    options: Options

    def start(self) -> None:
        self.evaluation = Evaluation(self.counters, self.options.max_groups)

    def process(self, batch: Sequence[Measure | Clue | Layout | Health]) -> None:
        for event in batch:
            self.evaluation.take(event)

    def finish(self) -> None:
        self.emit([Summary(self.evaluation.figures())])
