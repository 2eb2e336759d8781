"""Turns breakdowns into incidents.

`scopes`      feeds each time step to the `signals` of all traffic, and of each site, cache and origin
this module   raises the signals that are due, and joins those of one fault into one incident
`causes`      compares the incident's traffic with the calm before it
`text`        words the result
"""

import math
from collections import Counter, deque
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from ...events import Alarm, Breakdown, Cell, Incident
from ...events.series import AlarmState
from ..groups.waits import open_cells
from .causes import Change, Window, has_new_reason
from .rules import RULES, reading
from .scopes import PENDING, Scope, Scopes
from .signals import DAY_STEPS, RAISED, Signal
from .text import Symptom, explain

MAX_KEPT_STEPS = 360  # with traffic
MAX_KEPT_CELLS = 30_000
WINDOW_STEPS = 30  # with traffic, on each side of a comparison
LONG_WAIT_SECONDS = 5.0  # a request that is open for longer counts as failing
JOIN_STEPS = 12  # signals that begin within this of each other are taken for one fault
MAX_DOUBT_STEPS = 30  # for which a signal waits to be confirmed like for like
RECOVERY_STEPS = 60  # after an outage, in which the misses that refill the cache are no news
MAX_EMPTY_STEPS = 2000  # that are judged one by one; a clock can jump by years
MAX_OPEN = 20
ORDER = list(RULES)
NARROWEST = ("origin", "site", "cache", "all")


class Step(NamedTuple):
    start: float
    cells: list[Cell]


class Member(NamedTuple):
    rule: str
    scope: Scope
    signal: Signal


class OpenIncident:
    def __init__(self, start: float, calm: Window) -> None:
        self.start, self.calm = start, calm
        self.members: list[Member] = []  # all that were ever raised
        self.event: Incident | None = None
        self.lead: Member | None = None
        self.explain_at = self.explain_until = 0.0

    def raised(self) -> list[Member]:
        return [each for each in self.members if each.signal.is_raised]

    def end(self) -> float | None:
        """When the trouble that named it ended. A quiet site need not confirm that, nor a lesser rule."""
        assert self.lead is not None
        severity, until = RULES[self.lead.rule].severity, self.lead.signal.until
        peers = [each.signal for each in self.members if RULES[each.rule].severity == severity]
        if self.lead.signal.is_raised or any(each.is_raised and each.until > until for each in peers):
            return None
        return max(each.until for each in peers)

    def takes(self, member: Member, step_seconds: float, origins: Iterable[Scope]) -> bool:
        """A failing origin explains any later trouble, unless another origin has begun to fail."""
        scope, raised = member.scope, self.raised()
        if abs(member.signal.since - self.start) <= JOIN_STEPS * step_seconds or scope.name is None:
            return True
        if any(each.scope is scope for each in self.members):
            return True
        if scope.by == "cache" or all(each.scope.by in ("all", "cache") for each in raised):
            return True
        own = {each.scope for each in raised if each.rule in ("origin_failing", "origin_slow")}
        failing = {each for each in origins if each.signals["origin_failing"].evidence >= RAISED / 3}
        return scope.by != "origin" and bool(own) and failing <= own


class Detector:
    """Call `add` with each breakdown, and `advance` as time passes."""

    def __init__(self, counters: Counter[str], step_seconds: int, rules: Collection[str] = RULES) -> None:
        self.seconds, self.rules = step_seconds, rules
        self.scopes = Scopes(counters)
        self.waiting: dict[float, list[Cell]] = {}  # by the start of their step
        self.next_start = math.inf  # of the oldest step that has not been judged
        self.has_begun = False
        self.steps: deque[Step] = deque()
        self.kept_cells = 0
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
            self.steps.clear()
            self.kept_cells = 0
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
        """The rules that can be judged, as they stand for all traffic."""
        raised = {member.rule for incident in self.open for member in incident.raised()}
        for name, signal in self.scopes.all.signals.items():
            if name in self.rules and (signal.has_past() or not signal.needs_past):
                value, threshold, _ = self._figures(name, signal)
                rule = RULES[name]
                text = reading(name, value, threshold)
                state: AlarmState = "raised" if name in raised else "ok"
                yield Alarm(
                    self.next_start,
                    name,
                    rule.metric,
                    "all",
                    None,
                    state,
                    None,
                    text,
                    rule.severity,
                    value,
                    threshold,
                )

    def _judge(self, start: float, cells: list[Cell]) -> list[Incident]:
        end = start + self.seconds
        self.scopes.add(cells)
        if cells:
            self._keep(Step(start, cells))
        if scopes := self.scopes.end_step(start, end):
            members = (
                Member(name, scope, signal) for scope in scopes for name, signal in scope.signals.items()
            )
            self._raise_due(
                [each for each in members if each.signal.evidence and not each.signal.is_raised], end
            )
        return [self._update(incident, end) for incident in list(self.open)] if self.open else []

    def _keep(self, step: Step) -> None:
        self.steps.append(step)
        self.kept_cells += len(step.cells)
        while len(self.steps) > MAX_KEPT_STEPS or (self.kept_cells > MAX_KEPT_CELLS and len(self.steps) > 1):
            self.kept_cells -= len(self.steps.popleft().cells)

    def _raise_due(self, pending: list[Member], now: float) -> None:
        # A warning waits for failures that are about to be raised, so that there is one notification.
        is_failure_near = any(
            RULES[rule].severity == "critical"
            and rule in self.rules
            and signal.until == now
            and RAISED / 3 <= signal.evidence < RAISED
            for rule, _, signal in pending
        )
        for member in pending:
            rule, _, signal = member
            if not signal.is_due() or now < signal.muted_until:
                continue
            age = (now - signal.since) / self.seconds
            if rule not in self.rules or not self._is_confirmed(member, now):
                if rule not in self.rules or age > MAX_DOUBT_STEPS:
                    member.signal.accept()
            elif RULES[rule].severity == "critical" or not is_failure_near or age > JOIN_STEPS // 2:
                self._raise(member, now)

    def _is_confirmed(self, member: Member, now: float) -> bool:
        name, scope, signal = member
        if name != "origin_slow" and name != "new_miss_reason":
            return True
        rule = RULES[name]
        calm = self._calm(
            signal.since, MAX_KEPT_STEPS
        )  # a quiet site may lack a reason for minutes by chance
        change = Change(calm, self._bad(signal.since, now)).where(scope.by, [scope.name])
        if name == "origin_slow":
            return change.has_risen(
                rule.part, rule.whole, lambda cell: cell.fetch_log_squares, signal.dispersion
            )
        return has_new_reason(change)

    def _raise(self, member: Member, now: float) -> None:
        since = member.signal.since
        nearest = sorted(self.open, key=lambda each: abs(each.start - since))
        incident = next(
            (each for each in nearest if each.takes(member, self.seconds, self.scopes.origins.values())), None
        )
        if incident is None and len(self.open) >= MAX_OPEN:
            incident = nearest[0]
        elif incident is None:
            incident = OpenIncident(since, self._calm(since))
            self.open.append(incident)
        member.signal.is_raised = True
        if member not in incident.members:
            incident.members.append(member)
            incident.explain_until = now + WINDOW_STEPS * self.seconds
        incident.explain_at = now

    def _update(self, incident: OpenIncident, now: float) -> Incident:
        if now - incident.start > DAY_STEPS * self.seconds:  # a change that lasts so long is the new normal
            for member in incident.raised():
                if RULES[member.rule].severity == "warning" and member.rule != "no_traffic":
                    member.signal.accept()
        if incident.raised() and incident.explain_at <= now <= incident.explain_until:
            self._explain(incident, now)
        assert incident.event is not None
        assert incident.lead is not None
        if (end := incident.end()) is not None:
            self.open.remove(incident)
            for member in incident.raised():
                member.signal.reset()
            for member in incident.members:
                if RULES[member.rule].severity != incident.event.severity:
                    member.signal.muted_until = now + RECOVERY_STEPS * self.seconds
        value = self._figures(incident.lead.rule, incident.lead.signal)[0]
        incident.event = replace(incident.event, ts=now, end=end, value=value)
        return incident.event

    def _explain(self, incident: OpenIncident, now: float) -> None:
        """Ever less often, for a while after each new signal, and only while the gravest is at its height."""
        leads = self._leads(incident)
        lead, earlier = leads[0], incident.event
        if earlier is not None and lead.signal.until < now:
            incident.event = replace(earlier, rules=tuple(each.rule for each in leads))
            return
        incident.explain_at = now + (now - incident.start) / 4
        since = max(incident.start, lead.signal.since)
        symptoms = [
            Symptom(rule, scope.by, scope.name, self._figures(rule, signal)[2])
            for rule, scope, signal in leads
        ]
        message, causes = explain(symptoms, Change(incident.calm, self._bad(since, now)), since, self.seconds)
        if incident.lead is None or RULES[incident.lead.rule].severity != RULES[lead.rule].severity:
            incident.lead = lead  # otherwise the incident keeps the name under which it was raised
        lead = incident.lead
        value, threshold, normal = self._figures(lead.rule, lead.signal)
        rule = RULES[lead.rule]
        incident.event = Incident(
            earlier.id if earlier else f"{incident.start:.0f}-{lead.rule}-{lead.scope.name or 'all'}",
            now,
            incident.start,
            earlier.raised if earlier else now,
            None,
            lead.rule,
            tuple(each.rule for each in leads),
            rule.metric,
            rule.severity,
            lead.scope.by,
            lead.scope.name,
            message,
            normal,
            value,
            threshold,
            causes,
        )

    def _leads(self, incident: OpenIncident) -> list[Member]:
        """For each rule, the gravest first, the narrowest scope that covers it."""
        leads = []
        for rule in sorted({each.rule for each in incident.members}, key=ORDER.index):
            members = [each for each in incident.members if each.rule == rule]
            members.sort(
                key=lambda each: (not self._is_alone(each, incident), NARROWEST.index(each.scope.by))
            )
            is_narrow = self._is_alone(members[0], incident)
            leads.append(next((each for each in members if is_narrow or each.scope.name is None), members[0]))
        return leads

    def _is_alone(self, member: Member, incident: OpenIncident) -> bool:
        """Whether no other site, cache or origin is in the incident by this rule, or about to be."""
        tables = {"origin": self.scopes.origins, "site": self.scopes.sites, "cache": self.scopes.caches}
        table = tables.get(member.scope.by, {})
        if member.scope.by == "all" or (member.scope.by == "cache" and len(table) == 1):
            return False
        for scope in table.values():
            other = Member(member.rule, scope, scope.signals[member.rule])
            is_near = other.signal.evidence >= RAISED / 2 and not other.signal.is_raised
            if other != member and (
                other in incident.members
                or (is_near and incident.takes(other, self.seconds, self.scopes.origins.values()))
            ):
                return False
        return True

    def _figures(self, rule: str, signal: Signal) -> tuple[float | None, float, float | None]:
        """The present value, the threshold and the normal value."""
        figure, value = RULES[rule].figure, signal.value()
        return (
            None if value is None else figure(value, self.seconds),
            figure(signal.threshold, self.seconds),
            figure(signal.normal, self.seconds) if signal.has_past() else None,
        )

    def _calm(self, start: float, count: int = WINDOW_STEPS) -> Window:
        return _window([step for step in self.steps if step.start < start][-count:], start)

    def _bad(self, start: float, now: float) -> Window:
        return _window([step for step in self.steps if step.start >= start][-WINDOW_STEPS:], now)


def _window(steps: list[Step], end: float) -> Window:
    return Window([cell for step in steps for cell in step.cells], end - steps[0].start if steps else 0.0)
