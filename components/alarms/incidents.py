"""The stage that finds incidents."""

from collections.abc import Iterable, Sequence
from typing import Annotated

from ...analysis.groups.steps import MAX_TIME
from ...analysis.incidents.detector import Detector
from ...analysis.incidents.rules import RULES
from ...events import Breakdown, Incident, InputError, Readings
from .. import base
from ..base import Component, option
from ..event_fields import suggestion


class Incidents(Component):
    """Finds changes for the worse against each site's recent past, and says what accounts for them."""

    takes = (Breakdown,)
    gives = (Incident, Readings)

    class Options(base.Options):
        rules: Annotated[tuple[str, ...], option("The [rules](../how-to/incidents.md#rules) to apply")] = (
            tuple(RULES)
        )
        step_seconds: Annotated[
            int, option("A rule needs three such steps, and nine before them to learn from", ge=1, le=3600)
        ] = 10

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        for name in options.rules:
            if name not in RULES:
                raise InputError(f"there is no rule {name!r}. {suggestion(name, RULES)}")
        self.step_seconds = options.step_seconds
        self.detector = Detector(self.counters, options.step_seconds, options.rules)

    def adopt(self, options: Options) -> bool:
        if options.step_seconds != self.step_seconds or not set(options.rules) <= RULES.keys():
            return False
        self.detector.rules, self.options = options.rules, options
        return True

    def process(self, batch: Sequence[Breakdown]) -> None:
        for breakdown in batch:
            self.detector.add(breakdown)

    def advance(self, now: float) -> float:
        if abs(now) < MAX_TIME:
            self._emit_results(self.detector.advance(now))
        return now

    def finish(self) -> None:
        self._emit_results(self.detector.finish())

    def _emit_results(self, incidents: Iterable[Incident]) -> None:
        before = self.detector.next_start
        self.emit(list(incidents))
        if self.detector.next_start != before:
            self.emit([Readings(tuple(self.detector.readings()))])
