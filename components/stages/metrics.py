"""The stages that turn chains into metrics."""

import math
from collections.abc import Callable, Sequence
from typing import Annotated, Any

from ...analysis.metrics.aggregator import Aggregator
from ...analysis.metrics.definitions import METRICS
from ...analysis.report.summary import ReportBuilder
from ...events import (
    Breakdown,
    Chain,
    Health,
    Hop,
    Incident,
    Layout,
    Measure,
    PeerQuery,
    Position,
    Resumed,
    Summary,
    Verdict,
)
from ...events.findings import Clue
from ...events.metrics import Dimension
from .. import base
from ..base import Component, option


class Metrics(Component):
    """Aggregates the counters behind every metric, by second, cache and site."""

    takes = (Chain, Hop, PeerQuery, Verdict, Position)
    gives = (Measure,)

    def start(self) -> None:
        aggregator = self.aggregator = Aggregator(METRICS.chain_counters(), self.counters)
        self.adders: dict[type, Callable[[Any], None]] = {
            Hop: aggregator.add_hop,
            PeerQuery: aggregator.add_query,
            Verdict: aggregator.add_verdict,
        }

    def process(self, batch: Sequence[Any]) -> None:
        # For a quiet site, a `Measure` for each second costs more than its requests do.
        self.aggregator.is_folded = {type(each) for each in self.readers()} == {SummaryStage}
        if isinstance(batch[0], Chain):
            self.aggregator.add_chains(batch)
        elif isinstance(batch[0], Position):
            self.emit(self.aggregator.take(math.inf))
        else:
            add = self.adders[type(batch[0])]
            for event in batch:
                add(event)
        self.emit(self.aggregator.take_excess())

    def advance(self, now: float) -> float:
        self.emit(self.aggregator.take(now))
        return now if math.isinf(now) else now // 1


class SummaryStage(Component):
    """Sums the per-second aggregates into the report: overall, per cache and per site."""

    takes = (Measure, Clue, Breakdown, Incident, Layout, Health, Resumed)
    gives = (Summary,)

    class Options(base.Options):
        max_groups: Annotated[int, option("Caches, and sites, listed by name", gt=0)] = 10_000
        by: Annotated[tuple[Dimension, ...], option("Dimensions of which as many groups are listed")] = ()

    options: Options

    def start(self) -> None:
        self.evaluation = ReportBuilder(self.counters, self.options.max_groups, self.options.by)

    def process(self, batch: Sequence[Any]) -> None:
        for event in batch[0].measures if isinstance(batch[0], Resumed) else batch:
            self.evaluation.take(event)

    def finish(self) -> None:
        self.emit([Summary(self.evaluation.figures())])
