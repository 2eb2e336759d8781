"""Evaluates alarm rules against samples.

A rule has one `RuleInstance` for each group. The samples that share a time form a round, and an instance that
gets no sample in a round has no data. A raised instance stays latched meanwhile: it is not evicted, and when
data returns the value must still pass the clear level.
"""

import math
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable

from msgspec.structs import replace

from ...events import Alarm, Sample
from ...events.series import AlarmState
from ..common.formatting import counted, duration
from .rules import Rule

MAX_POINTS = 256  # of past values, for each instance: 4 kB, and a day is still resolved to six minutes
IDLE_TIMEOUT_SECONDS = 3600.0  # a group with no samples is then evicted, unless it is latched


class PastValues:
    """A thinned copy of a series, for looking up its value a given time ago."""

    def __init__(self) -> None:
        self.times = array("d")
        self.values = array("d")

    def add_and_look_back(self, sample: Sample, value: float, seconds: float) -> float | None:
        """Stores this value, and returns that of `seconds` before, if one was seen near that time."""
        times, values, spacing = self.times, self.values, seconds / MAX_POINTS
        future = bisect_right(times, sample.ts)  # left by a clock that has stepped back
        del times[future:], values[future:]
        index = bisect_right(times, sample.ts - seconds) - 1
        is_near = index >= 0 and sample.ts - seconds - times[index] < sample.seconds + spacing
        earlier = values[index] if is_near else None
        del times[: max(index, 0)], values[: max(index, 0)]
        if not times or sample.ts - times[-1] >= spacing:
            times.append(sample.ts)
            values.append(value)
        return earlier


class RuleInstance:
    """One rule's state for one group."""

    def __init__(self, rule: Rule, group: str | None) -> None:
        self.rule = rule
        self.group = group
        self.state: AlarmState | None = None
        self.alarm: Alarm | None = None  # the last change
        self.is_latched = False
        self.seen_at = -math.inf
        self.held_seconds: float | None = None  # how long it has been beyond the level
        self.has_been_ok = False
        self.value: float | None = None
        self.threshold: float | None = None
        self.earlier: float | None = None
        self.past = PastValues()

    def evaluate(self, sample: Sample, may_raise: bool = True) -> Alarm | None:
        rule, value = self.rule, sample.value
        elapsed = min(max(sample.ts - self.seen_at, 0.0), sample.seconds)  # a clock jump does not count
        self.seen_at = sample.ts
        if value is None or not math.isfinite(value):
            return self.mark_no_data(sample.ts, "nothing was measured")
        if sample.count < rule.min_count:
            return self.mark_no_data(
                sample.ts, f"{counted(sample.count, 'sample')} of the {rule.min_count:,} needed"
            )
        self.earlier = None
        if rule.compare_seconds is not None:
            self.earlier = self.past.add_and_look_back(sample, value, rule.compare_seconds)
            if self.earlier is None:
                return self.mark_no_data(sample.ts, f"no value from {duration(rule.compare_seconds)} before")
        self.value, self.threshold = value, self._threshold(rule.level)
        if rule.is_beyond(value, self._threshold(rule.clear_level) if self.is_latched else self.threshold):
            self.held_seconds = 0.0 if self.held_seconds is None else self.held_seconds + elapsed
            self.is_latched = self.is_latched or (may_raise and self.held_seconds >= rule.hold_seconds)
        else:
            self.held_seconds, self.is_latched, self.has_been_ok = None, False, True
        state: AlarmState = "raised" if self.is_latched else "ok"
        return None if state == self.state else self.enter(sample.ts, state, self.describe_value())

    def mark_no_data(self, ts: float, reason: str) -> Alarm | None:
        self.held_seconds = self.value = None
        was_raised = "; the alarm has not cleared" if self.is_latched else ""
        return self.enter(ts, "no_data", f"has no data: {reason}{was_raised}")

    def enter(self, ts: float, state: AlarmState, predicate: str) -> Alarm | None:
        """Changes the state and returns the event, or None if it is in that state already."""
        rule, previous, self.state = self.rule, self.state, state
        if state == previous:
            return None
        identity = (rule.name, rule.metric, rule.by, self.group)
        message = self._message(predicate)
        self.alarm = Alarm(ts, *identity, state, previous, message, rule.severity, self.value, self.threshold)
        return self.alarm

    def reading(self) -> Alarm | None:
        """The last change, with the present value."""
        if self.alarm is None or self.value is None:
            return self.alarm
        message = self._message(self.describe_value())
        return replace(self.alarm, message=message, value=self.value, threshold=self.threshold)

    def _message(self, predicate: str) -> str:
        rule = self.rule
        subject = rule.metric if self.group is None else f"{rule.metric} of {rule.by} {self.group:.255}"
        return f"{subject} {predicate}."

    def describe_value(self) -> str:
        rule = self.rule
        assert self.value is not None
        text = f"is {_number(self.value)}"
        if self.is_latched:
            is_beyond = rule.is_beyond(self.value, self._threshold(rule.level))
            passed = self._threshold(rule.level if is_beyond else rule.clear_level)
            text += f", {'' if is_beyond else 'still '}{rule.side} {_number(passed)}"
        if self.earlier is not None:
            text += f"; {duration(rule.compare_seconds)} before it was {_number(self.earlier)}"
        return text

    def _threshold(self, level: float) -> float:
        """In the metric's own units, so that a negative earlier value or a zero needs no special case."""
        return level if self.earlier is None else self.earlier + level * abs(self.earlier)


class AlarmEvaluator:
    """Holds every rule's instances. Each method returns the changes of state."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.max_groups = 0
        self.rules: dict[tuple[str, str], list[Rule]] = {}  # by metric and grouping
        self.instances: dict[str, dict[str | None, RuleInstance]] = {}  # by rule and group
        self.paused: set[Rule] = set()  # these may clear, but not be raised
        self.round_time = -math.inf
        self.is_round_open = False

    def set_rules(self, rules: Iterable[Rule], max_groups: int) -> list[Alarm]:
        """A rule keeps its states if it keeps its name and applies to the same series."""
        old, self.instances, self.rules, self.max_groups = self.instances, {}, {}, max_groups
        for rule in rules:
            self.rules.setdefault((rule.metric, rule.by), []).append(rule)
            kept = self.instances[rule.name] = {}
            for group, instance in list(old.get(rule.name, {}).items()):
                if (instance.rule.metric, instance.rule.by) == (rule.metric, rule.by) and rule.group in (
                    None,
                    group,
                ):
                    instance.rule = rule
                    kept[group] = old[rule.name].pop(group)
            if rule.by == "all" or rule.group is not None:
                kept.setdefault(rule.group, RuleInstance(rule, rule.group))
        removed = [instance for groups in old.values() for instance in groups.values() if instance.state]
        return _without_none(
            instance.enter(self.round_time, "ok", "is no longer watched") for instance in removed
        )

    def evaluate(self, samples: Iterable[Sample]) -> list[Alarm]:
        alarms: list[Alarm] = []
        for sample in samples:
            if sample.ts != self.round_time:
                alarms += self.end_round()
            self.round_time, self.is_round_open = sample.ts, True
            for rule in self.rules.get((sample.metric, sample.by), ()):
                if (instance := self._instance_for(rule, sample.group)) and (
                    alarm := instance.evaluate(sample, rule not in self.paused)
                ):
                    alarms.append(alarm)
        return alarms

    def readings(self) -> list[Alarm]:
        return _without_none(each.reading() for groups in self.instances.values() for each in groups.values())

    def end_round(self) -> list[Alarm]:
        if not self.is_round_open:
            return []
        self.is_round_open, now, alarms = False, self.round_time, []
        for groups in self.instances.values():
            missing = [instance for instance in groups.values() if instance.seen_at != now]
            alarms += _without_none(
                instance.mark_no_data(now, "nothing was measured") for instance in missing
            )
            is_full = len(groups) >= self.max_groups
            for instance in missing:
                timeout = IDLE_TIMEOUT_SECONDS + (instance.rule.compare_seconds or 0)
                is_evictable = instance.group != instance.rule.group and not instance.is_latched
                if is_evictable and (is_full or abs(now - instance.seen_at) > timeout):
                    del groups[instance.group]
        return alarms

    def conclude(self) -> list[Alarm]:
        """For short input: raises alarms that were never ok, and reports rules that matched no group."""
        alarms, now = self.end_round(), self.round_time
        for rule in (rule for rules in self.rules.values() for rule in rules):
            groups = self.instances[rule.name]
            if not groups:
                alarms += _without_none(
                    [RuleInstance(rule, None).mark_no_data(now, f"no {rule.by} was seen")]
                )
            for instance in groups.values():
                if instance.held_seconds is not None and not (instance.has_been_ok or rule in self.paused):
                    instance.is_latched = True
                    alarms += _without_none([instance.enter(now, "raised", instance.describe_value())])
        return alarms

    def _instance_for(self, rule: Rule, group: str | None) -> RuleInstance | None:
        groups = self.instances[rule.name]
        if group not in groups and rule.group is None:
            if len(groups) >= self.max_groups:
                self.counters["skipped.alarm_group_limit"] += 1
                return None
            groups[group] = RuleInstance(rule, group)
        return groups.get(group)


def _without_none(alarms: Iterable[Alarm | None]) -> list[Alarm]:
    return [alarm for alarm in alarms if alarm is not None]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
