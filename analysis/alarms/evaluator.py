"""Judges samples by rules.

A rule has one `Watch` for each group. The samples that share a time form a round, and a watch that a round
passes over has no data. A raised watch stays latched through that: it is not forgotten, and when data returns
the value must still pass the clear level.
"""

import math
from array import array
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable

from ...events import Alarm, Sample
from ...events.series import AlarmState
from ..common.formatting import counted, duration
from .rules import Rule

MAX_POINTS = 256  # of a watch's past: 4 kB, and a day is still resolved to six minutes
FORGET_SECONDS = 3600.0  # how long a silent group that is not latched keeps its place


class Past:
    """Enough of a series to say what its value was a given time ago."""

    def __init__(self) -> None:
        self.times = array("d")
        self.values = array("d")

    def swap(self, sample: Sample, value: float, seconds: float) -> float | None:
        """Keeps this value, and returns that of `seconds` before, if one was seen near that time."""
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


class Watch:
    """One rule's state for one group."""

    def __init__(self, rule: Rule, group: str | None) -> None:
        self.rule = rule
        self.group = group
        self.state: AlarmState | None = None
        self.is_latched = False
        self.seen_at = -math.inf
        self.held_seconds: float | None = None  # how long it has been beyond the level
        self.has_been_well = False
        self.value: float | None = None
        self.threshold: float | None = None
        self.earlier: float | None = None
        self.past = Past()

    def judge(self, sample: Sample) -> Alarm | None:
        rule, value = self.rule, sample.value
        elapsed = min(max(sample.ts - self.seen_at, 0.0), sample.seconds)  # a jump of the clock is no hold
        self.seen_at = sample.ts
        if value is None or not math.isfinite(value):
            return self.lack(sample.ts, "nothing was measured")
        if sample.count < rule.min_count:
            return self.lack(sample.ts, f"{counted(sample.count, 'sample')} of the {rule.min_count:,} needed")
        self.earlier = None
        if rule.compare_seconds is not None:
            self.earlier = self.past.swap(sample, value, rule.compare_seconds)
            if self.earlier is None:
                return self.lack(sample.ts, f"no value from {duration(rule.compare_seconds)} before")
        self.value, self.threshold = value, self._threshold(rule.level)
        if rule.is_beyond(value, self._threshold(rule.clear_level) if self.is_latched else self.threshold):
            self.held_seconds = 0.0 if self.held_seconds is None else self.held_seconds + elapsed
            self.is_latched = self.is_latched or self.held_seconds >= rule.hold_seconds
        else:
            self.held_seconds, self.is_latched, self.has_been_well = None, False, True
        state: AlarmState = "raised" if self.is_latched else "ok"
        return None if state == self.state else self.enter(sample.ts, state, self.reading())

    def lack(self, ts: float, reason: str) -> Alarm | None:
        self.held_seconds = self.value = None
        was_raised = "; the alarm has not cleared" if self.is_latched else ""
        return self.enter(ts, "no_data", f"has no data: {reason}{was_raised}")

    def enter(self, ts: float, state: AlarmState, predicate: str) -> Alarm | None:
        """None if it is in that state already."""
        rule, previous, self.state = self.rule, self.state, state
        if state == previous:
            return None
        subject = rule.metric if self.group is None else f"{rule.metric} of {rule.by} {self.group:.255}"
        message = f"{subject} {predicate}."
        about = (rule.name, rule.metric, rule.by, self.group)
        return Alarm(ts, *about, state, previous, message, rule.severity, self.value, self.threshold)

    def reading(self) -> str:
        rule = self.rule
        assert self.value is not None
        words = f"is {_number(self.value)}"
        if self.is_latched:
            is_beyond = rule.is_beyond(self.value, self._threshold(rule.level))
            passed = self._threshold(rule.level if is_beyond else rule.clear_level)
            words += f", {'' if is_beyond else 'still '}{rule.side} {_number(passed)}"
        if self.earlier is not None:
            words += f"; {duration(rule.compare_seconds)} before it was {_number(self.earlier)}"
        return words

    def _threshold(self, level: float) -> float:
        """In the metric's own units, so that a negative earlier value or a zero needs no special case."""
        return level if self.earlier is None else self.earlier + level * abs(self.earlier)


class AlarmEvaluator:
    """Every rule's watches. Each method returns the changes of state."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.max_groups = 0
        self.rules: dict[tuple[str, str], list[Rule]] = {}  # by metric and grouping
        self.watches: dict[str, dict[str | None, Watch]] = {}  # by rule and group
        self.round_time = -math.inf
        self.is_round_open = False

    def set_rules(self, rules: Iterable[Rule], max_groups: int) -> list[Alarm]:
        """A rule keeps its states if it keeps its name and watches the same series."""
        old, self.watches, self.rules, self.max_groups = self.watches, {}, {}, max_groups
        for rule in rules:
            self.rules.setdefault((rule.metric, rule.by), []).append(rule)
            kept = self.watches[rule.name] = {}
            for group, watch in list(old.get(rule.name, {}).items()):
                if (watch.rule.metric, watch.rule.by) == (rule.metric, rule.by) and rule.group in (
                    None,
                    group,
                ):
                    watch.rule = rule
                    kept[group] = old[rule.name].pop(group)
            if rule.by == "all" or rule.group is not None:
                kept.setdefault(rule.group, Watch(rule, rule.group))
        gone = [watch for groups in old.values() for watch in groups.values() if watch.state]
        return _given(watch.enter(self.round_time, "ok", "is no longer watched") for watch in gone)

    def take(self, samples: Iterable[Sample]) -> list[Alarm]:
        alarms: list[Alarm] = []
        for sample in samples:
            if sample.ts != self.round_time:
                alarms += self.end_round()
            self.round_time, self.is_round_open = sample.ts, True
            for rule in self.rules.get((sample.metric, sample.by), ()):
                if (watch := self._watch(rule, sample.group)) and (alarm := watch.judge(sample)):
                    alarms.append(alarm)
        return alarms

    def end_round(self) -> list[Alarm]:
        if not self.is_round_open:
            return []
        self.is_round_open, now, alarms = False, self.round_time, []
        for groups in self.watches.values():
            silent = [watch for watch in groups.values() if watch.seen_at != now]
            alarms += _given(watch.lack(now, "nothing was measured") for watch in silent)
            is_crowded = len(groups) >= self.max_groups
            for watch in silent:
                patience = FORGET_SECONDS + (watch.rule.compare_seconds or 0)
                may_go = watch.group != watch.rule.group and not watch.is_latched
                if may_go and (is_crowded or abs(now - watch.seen_at) > patience):
                    del groups[watch.group]
        return alarms

    def conclude(self) -> list[Alarm]:
        """For short input: raises what was never well, and owns up to rules that met no group."""
        alarms, now = self.end_round(), self.round_time
        for rule in (rule for rules in self.rules.values() for rule in rules):
            groups = self.watches[rule.name]
            if not groups:
                alarms += _given([Watch(rule, None).lack(now, f"no {rule.by} was seen")])
            for watch in groups.values():
                if watch.held_seconds is not None and not watch.has_been_well:
                    watch.is_latched = True
                    alarms += _given([watch.enter(now, "raised", watch.reading())])
        return alarms

    def _watch(self, rule: Rule, group: str | None) -> Watch | None:
        groups = self.watches[rule.name]
        if group not in groups and rule.group is None:
            if len(groups) >= self.max_groups:
                self.counters["skipped.alarm_group_limit"] += 1
                return None
            groups[group] = Watch(rule, group)
        return groups.get(group)


def _given(alarms: Iterable[Alarm | None]) -> list[Alarm]:
    return [alarm for alarm in alarms if alarm is not None]


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:z.4g}"
