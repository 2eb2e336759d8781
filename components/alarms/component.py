"""The stage that turns samples and incidents into alarms."""

from collections.abc import Sequence
from typing import Annotated, Any

from msgspec.structs import asdict

from ...analysis.alarms.evaluator import AlarmEvaluator
from ...analysis.alarms.incident_alarms import IncidentAlarms
from ...analysis.alarms.rules import DEFAULT_RULES, NO_TRAFFIC, SLOW_CACHE, Rule
from ...analysis.series.values import ADDED_SERIES, default_metrics
from ...events import Alarm, Event, Incident, Position, Readings, Sample
from .. import base
from ..base import Component, option
from ..event_fields import suggestion
from .rule_parser import parse_rules

MAX_METRICS = 1000
GRACE_ROUNDS = 10  # a user-defined series may need some traffic before it appears


class Alarms(Component):
    """Raises and clears alarms by rules, and for incidents."""

    takes = (Sample, Position, Incident, Readings)
    gives: tuple[type[Event], ...] = (Alarm,)

    class Options(base.Options):
        rules: Annotated[
            tuple[str | dict[str, Any], ...],
            option("[Rules](../how-to/alarms.md), as tables or in the short form"),
        ] = ()
        extra_rules: Annotated[tuple[str, ...], option("More rules, from `--rule`")] = ()
        no_default_rules: Annotated[bool, option("Leave out the built-in rules")] = False
        incidents: Annotated[
            bool | None, option("Raise alarms for incidents; unless set, they go with the built-in rules")
        ] = None
        page_url: Annotated[str | None, option("The status page's address, for links in alarms")] = None
        readings: Annotated[bool, option("Also emit every rule's present value, as `Readings`")] = False
        max_groups: Annotated[int, option("Groups that each rule tracks", gt=0)] = 1000
        conclude: Annotated[
            bool,
            option("For files: wait for a full window, and evaluate the rules at the end if there is none"),
        ] = False

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.evaluator = AlarmEvaluator(self.counters)
        self.metrics = set(default_metrics()) | set(ADDED_SERIES)
        self.is_filling = options.conclude
        self.first_window: list[Sample] = []
        self.position: Position | None = None  # only if logs are followed
        self.latest_window: Sequence[Sample] = ()
        self.incidents = IncidentAlarms(options.page_url)
        self.latest_incidents: dict[str, Incident] = {}
        self.has_changed = False
        self.gives = (Alarm, Readings) if options.readings else (Alarm,)
        self.adopt(options)

    def adopt(self, options: Options) -> bool:
        if options.readings != self.options.readings:
            return False
        defaults = () if options.no_default_rules else DEFAULT_RULES
        self.rules: list[Rule] = parse_rules([*options.rules, *options.extra_rules], defaults)
        self.options, self.rounds, self.has_changed = options, 0, True
        self.groupings = {rule.by for rule in self.rules}  # `period` reads this
        self.own_names = {rule.name for rule in self.rules if rule not in DEFAULT_RULES}
        self.has_incidents = not options.no_default_rules if options.incidents is None else options.incidents
        self.incidents.page_url = options.page_url
        self.emit(self.evaluator.set_rules(self.rules, options.max_groups))
        return True

    def spelled_out(self) -> dict[str, Any]:
        rules = [{key: each for key, each in asdict(rule).items() if each is not None} for rule in self.rules]
        resolved = {
            "rules": rules,
            "extra_rules": [],
            "no_default_rules": True,
            "incidents": self.has_incidents,
        }
        return super().spelled_out() | resolved

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Position):
            self.position = batch[-1]
        elif isinstance(batch[0], Incident):
            for incident in batch:
                self.latest_incidents[incident.id] = incident
                if self.position is None:
                    self._evaluate_incidents()
        elif isinstance(batch[0], Readings):
            self.incidents.set_readings(each for each in batch[-1].alarms if self._is_wanted(each.rule))
            self.has_changed = True
        elif self.position is None:
            self._evaluate(batch)
        else:  # a log can replay hours in a moment, and only the present is worth an alarm
            self.latest_window = batch

    def _evaluate_latest(self) -> None:
        if self.position is not None and not self.position.is_behind:
            self._evaluate_incidents()
            window, self.latest_window = self.latest_window, ()
            if window:
                self._evaluate(window)

    def _is_wanted(self, rule: str) -> bool:
        return self.has_incidents and rule not in self.own_names

    def _evaluate_incidents(self) -> None:
        incidents, self.latest_incidents = self.latest_incidents, {}
        for incident in incidents.values():
            if self._is_wanted(incident.rule) or incident.id in self.incidents.raised:
                self.emit(self.incidents.update(incident))
                self.has_changed = True

    def _pause_rules(self, window: Sample) -> None:
        """Keeps the built-in rules from repeating what an incident has said."""
        paused = self.evaluator.paused
        paused.discard(SLOW_CACHE)
        if self.incidents.last_seen > window.ts - window.seconds:
            paused.add(SLOW_CACHE)
        if any(each.rule == NO_TRAFFIC.name for each in self.incidents.readings()):
            paused.add(NO_TRAFFIC)

    def _emit_readings(self) -> None:
        if self.has_changed and self.options.readings:
            states = {(each.rule, each.group): each for each in self.evaluator.readings()}
            for each in self.incidents.readings():
                if (known := states.get((each.rule, each.group))) is None or known.state != "raised":
                    states[each.rule, each.group] = each
            self.emit([Readings(tuple(states.values()))])
        self.has_changed = False

    def _evaluate(self, batch: Sequence[Sample]) -> None:
        self._pause_rules(batch[-1])
        self.has_changed = True
        if len(self.metrics) < MAX_METRICS:
            self.metrics.update(sample.metric for sample in batch)
        self.emit(
            self.evaluator.evaluate(self._hold_until_window_is_full(batch) if self.is_filling else batch)
        )

    def advance(self, now: float) -> float:
        self._evaluate_latest()
        if self.evaluator.is_round_open:
            self.emit(self.evaluator.end_round())
            self.rounds += 1
            if self.rounds == GRACE_ROUNDS:
                self._report_absent_metrics()
        self._emit_readings()
        return now

    def finish(self) -> None:
        self._evaluate_latest()
        self.emit(self.evaluator.evaluate(self.first_window))
        self.emit(self.evaluator.conclude() if self.options.conclude else self.evaluator.end_round())
        self.has_changed = True
        self._emit_readings()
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
