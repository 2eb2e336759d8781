"""The stage that turns samples into alarms."""

from collections.abc import Sequence
from typing import Annotated, Any

from msgspec.structs import asdict

from ...analysis.alarms.evaluator import AlarmEvaluator
from ...analysis.alarms.rules import DEFAULT_RULES, Rule
from ...analysis.series.periods import default_metrics
from ...events import Alarm, Position, Sample
from .. import base
from ..base import Component, option
from ..event_fields import suggestion
from .rule_parser import parse_rules

MAX_METRICS = 1000
GRACE_ROUNDS = 10  # a user-defined series may need some traffic before it appears


class Alarms(Component):
    """Raises and clears alarms by rules."""

    takes = (Sample, Position)
    gives = (Alarm,)

    class Options(base.Options):
        rules: Annotated[
            tuple[str | dict[str, Any], ...],
            option("[Rules](../how-to/alarms.md), as tables or in the short form"),
        ] = ()
        extra_rules: Annotated[tuple[str, ...], option("More rules, from `--rule`")] = ()
        no_default_rules: Annotated[bool, option("Leave out the built-in rules")] = False
        max_groups: Annotated[int, option("Caches or sites that each rule tracks", gt=0)] = 1000
        conclude: Annotated[
            bool,
            option("For files: wait for a full window, and evaluate the rules at the end if there is none"),
        ] = False

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.evaluator = AlarmEvaluator(self.counters)
        self.metrics = set(default_metrics())
        self.is_filling = options.conclude
        self.first_window: list[Sample] = []
        self.position: Position | None = None  # only if logs are followed
        self.latest_window: Sequence[Sample] = ()
        self.adopt(options)

    def adopt(self, options: Options) -> bool:
        defaults = () if options.no_default_rules else DEFAULT_RULES
        self.rules: list[Rule] = parse_rules([*options.rules, *options.extra_rules], defaults)
        self.options, self.rounds = options, 0
        self.emit(self.evaluator.set_rules(self.rules, options.max_groups))
        return True

    def spelled_out(self) -> dict[str, Any]:
        rules = [{key: each for key, each in asdict(rule).items() if each is not None} for rule in self.rules]
        return super().spelled_out() | {"rules": rules, "extra_rules": [], "no_default_rules": True}

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Position):
            self.position = batch[-1]
        elif self.position is None:
            self._evaluate(batch)
        else:  # a log can replay hours in a moment, and only the present is worth an alarm
            self.latest_window = batch

    def _evaluate_latest_window(self) -> None:
        if self.latest_window and self.position is not None and not self.position.is_behind:
            window, self.latest_window = self.latest_window, ()
            self._evaluate(window)

    def _evaluate(self, batch: Sequence[Sample]) -> None:
        if len(self.metrics) < MAX_METRICS:
            self.metrics.update(sample.metric for sample in batch)
        self.emit(
            self.evaluator.evaluate(self._hold_until_window_is_full(batch) if self.is_filling else batch)
        )

    def advance(self, now: float) -> float:
        self._evaluate_latest_window()
        if self.evaluator.is_round_open:
            self.emit(self.evaluator.end_round())
            self.rounds += 1
            if self.rounds == GRACE_ROUNDS:
                self._report_absent_metrics()
        return now

    def finish(self) -> None:
        self._evaluate_latest_window()
        self.emit(self.evaluator.evaluate(self.first_window))
        self.emit(self.evaluator.conclude() if self.options.conclude else self.evaluator.end_round())
        self._report_absent_metrics()

    def _hold_until_window_is_full(self, batch: Sequence[Sample]) -> list[Sample]:
        """A window is full once its start moves. Until then, the result depends on where a minute ends."""
        held = self.first_window
        for index, sample in enumerate(batch):
            if held and sample.ts - sample.seconds != held[0].ts - held[0].seconds:
                self.is_filling, self.first_window = False, []
                return [*held, *batch[index:]]
            if held and sample.ts != held[0].ts:
                held.clear()
            held.append(sample)
        return []

    def _report_absent_metrics(self) -> None:
        for rule in self.rules:
            if rule.metric not in self.metrics:
                hint = suggestion(rule.metric, sorted(self.metrics))
                self.notice(f"Rule {rule.name!r} has seen no metric {rule.metric!r}. {hint}")
