"""Turns breakdowns into incidents.

Each time step goes through:

    `scopes`          feeds the `signals` of all traffic, and of each site, cache and origin
    this module       raises the signals that are due
    `open_incident`   joins those of one fault into one incident
    `causes`          compares its traffic with the calm before it, from `recent_steps`
    `text`            words the result
"""

import math
from collections import Counter
from collections.abc import Collection, Iterator

from msgspec.structs import replace

from ...events import Alarm, Breakdown, Cell, Incident
from ..groups.waits import open_cells
from .causes import Change, has_new_reason
from .open_incident import JOIN_STEPS, Member, OpenIncident
from .recent_steps import MAX_STEPS, RecentSteps
from .rules import RULES, reading
from .scopes import PENDING, Scope, Scopes
from .signals import RAISED

LONG_WAIT_SECONDS = 5.0  # a request that is open for longer counts as failing
MAX_DOUBT_STEPS = 30  # for which a signal waits to be confirmed like for like
MAX_EMPTY_STEPS = 2000  # that are judged one by one; a clock can jump by years
MAX_OPEN = 20


class Detector:
    """Call `add` with each breakdown, and `advance` as time passes."""

    def __init__(self, counters: Counter[str], step_seconds: int, rules: Collection[str] = RULES) -> None:
        self.seconds, self.rules = step_seconds, rules
        self.scopes = Scopes(counters)
        self.waiting: dict[float, list[Cell]] = {}  # by the start of their step
        self.next_start = math.inf  # of the oldest step that has not been judged
        self.has_begun = False
        self.recent = RecentSteps()
        self.open: list[OpenIncident] = []

    def add(self, breakdown: Breakdown) -> None:
        start = breakdown.ts // self.seconds * self.seconds
        if not self.has_begun:
            self.next_start = min(self.next_start, start)
        cells = self.waiting.setdefault(max(start, self.next_start), [])
        cells += breakdown.cells
        if breakdown.open and breakdown.ts + breakdown.seconds >= start + self.seconds:
            cells += open_cells(each for each in breakdown.open if each.end - each.ts >= LONG_WAIT_SECONDS)
            recent = (each for each in breakdown.open if each.end - each.ts < LONG_WAIT_SECONDS)
            cells += [replace(cell, origin_status=PENDING) for cell in open_cells(recent) if cell.fetches]

    def advance(self, now: float) -> Iterator[Incident]:
        """Each incident that was raised, went on or ended, after each step that has ended."""
        if now < self.next_start - 2 * self.seconds and self.has_begun:  # the clock stepped back
            yield from self.finish()
            self.next_start = now // self.seconds * self.seconds
            self.recent.clear()
        empty = 0
        while self.next_start + self.seconds <= now:
            start, self.has_begun = self.next_start, True
            self.next_start += self.seconds
            empty = 0 if start in self.waiting else empty + 1
            yield from self._judge(start, self.waiting.pop(start, []))
            if empty >= MAX_EMPTY_STEPS:
                empty = 0
                self.next_start = max(
                    self.next_start, min([now // self.seconds * self.seconds, *self.waiting])
                )

    def finish(self) -> Iterator[Incident]:
        if self.waiting:
            yield from self.advance(max(self.waiting) + self.seconds)

    def readings(self) -> Iterator[Alarm]:
        """The rules that can be judged and are in no incident, as they stand for all traffic."""
        raised = {member.rule for incident in self.open for member in incident.raised()}
        for name, signal in self.scopes.all.signals.items():
            if name in self.rules and name not in raised and (signal.has_past() or not signal.needs_past):
                _, value, threshold = Member(name, self.scopes.all, signal).figures(self.seconds)
                rule, text = RULES[name], reading(name, value, threshold)
                figures = rule.severity, value, threshold
                yield Alarm(self.next_start, name, rule.metric, "all", None, "ok", None, text, *figures)

    def _judge(self, start: float, cells: list[Cell]) -> list[Incident]:
        end = start + self.seconds
        self.scopes.add(cells)
        if cells:
            self.recent.add(start, cells)
        if scopes := self.scopes.end_step(start, end):
            self._raise_due(scopes, end)
        if not self.open:
            return []
        events = [incident.update(end) for incident in self.open]
        self.open = [incident for incident, event in zip(self.open, events, strict=True) if event.end is None]
        return events

    def _raise_due(self, scopes: list[Scope], now: float) -> None:
        members = [Member(name, scope, signal) for scope in scopes for name, signal in scope.signals.items()]
        # A warning waits for failures that are about to be raised, so that there is one notification.
        is_failure_near = any(
            RAISED / 3 <= each.signal.evidence < RAISED
            and each.signal.until == now
            and not each.signal.is_raised
            for each in members
            if each.is_critical and each.rule in self.rules
        )
        for member in members:
            signal = member.signal
            if not signal.is_due() or now < signal.muted_until:
                continue
            age = (now - signal.since) / self.seconds
            if member.rule not in self.rules:
                signal.accept()
            elif not self._is_confirmed(member, now):
                if age > MAX_DOUBT_STEPS:
                    signal.accept()
            elif member.is_critical or not is_failure_near or age > JOIN_STEPS // 2:
                self._incident_for(member).add(member, now)

    def _is_confirmed(self, member: Member, now: float) -> bool:
        name, scope, signal = member
        if name not in ("origin_slow", "new_miss_reason"):
            return True
        # All the calm that is kept, since a quiet site may lack a reason for minutes by chance
        calm = self.recent.window(-math.inf, signal.since, MAX_STEPS)
        change = Change(calm, self.recent.window(signal.since, now)).where(scope.by, [scope.name])
        if name == "new_miss_reason":
            return has_new_reason(change)
        rule = RULES[name]
        return change.has_risen(rule.part, rule.whole, lambda cell: cell.fetch_log_squares, signal.dispersion)

    def _incident_for(self, member: Member) -> OpenIncident:
        nearest = sorted(self.open, key=lambda each: abs(each.start - member.signal.since))
        for incident in nearest:
            if incident.takes(member):
                return incident
        if len(self.open) >= MAX_OPEN:
            return nearest[0]
        self.open.append(OpenIncident(member, self.scopes, self.recent, self.seconds))
        return self.open[-1]
