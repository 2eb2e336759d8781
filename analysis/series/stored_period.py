"""What is kept of a period, so that a report can be made for any range of periods."""

from collections import Counter
from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from ...events import Breakdown, Clue, Measure, Tally
from ..findings.ranking import EvidenceStore
from ..groups.table import COLUMNS, GroupTable, Stored
from ..metrics.totals import OTHERS
from ..report.summary import ReportBuilder
from .measure_sums import merged_measure

MAX_GROUPS = 50  # of each dimension, the costliest
MAX_MEASURES = 200  # pairs of cache and site, the costliest
MAX_EVIDENCE = 100  # of each kind, besides any that speaks against a change


class StoredPeriod(msgspec.Struct):
    measures: list[Measure]
    clues: list[Clue]
    columns: tuple[str, ...]
    groups: Stored

    def add_to(self, report: ReportBuilder) -> None:
        for event in (*self.measures, *self.clues):
            report.take(event)
        report.groups.add_stored(self.columns, self.groups)


class PeriodSums:
    """Adds up events or stored periods, in bounded memory."""

    def __init__(self, start: float) -> None:
        self.start = start
        self.measures: list[Measure] = []
        self.evidence = EvidenceStore(Counter())
        self.groups = GroupTable(Counter(), 10 * MAX_GROUPS)

    def add(self, events: Iterable[Measure | Clue | Breakdown | StoredPeriod]) -> None:
        for event in events:
            if isinstance(event, Measure):
                self.measures.append(event)
            elif isinstance(event, Clue):
                self.evidence.add(event)
            elif isinstance(event, Breakdown):
                self.groups.add(event.cells)
            else:
                self.add([*event.measures, *event.clues])
                self.groups.add_stored(event.columns, event.groups)
        if len(self.measures) > 20 * MAX_MEASURES:
            self.measures = self._summed(10 * MAX_MEASURES)

    def stored(self) -> StoredPeriod:
        self.measures = self._summed(10 * MAX_MEASURES)
        clues = self.evidence.most_valuable(MAX_EVIDENCE)
        return StoredPeriod(self._summed(MAX_MEASURES), clues, COLUMNS, self.groups.stored(MAX_GROUPS))

    def _summed(self, limit: int) -> list[Measure]:
        grouped: dict[tuple[str | None, str | None], list[Measure]] = {}
        for measure in self.measures:
            grouped.setdefault((measure.cache, measure.site), []).append(measure)
        sums = [
            merged_measure([replace(each, strata={}) for each in parts], self.start, *names)
            for names, parts in grouped.items()
        ]
        if len(sums) <= limit:
            return sums
        total = Tally.sum(each.tally for each in sums)
        sums.sort(
            key=lambda each: (
                -each.tally.origin_bytes / max(1, total.origin_bytes) - each.tally.rtt / max(1, total.rtt)
            )
        )
        return [*sums[:limit], merged_measure(sums[limit:], self.start, OTHERS, OTHERS)]
