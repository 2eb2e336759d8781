"""One incident while it lasts: which signals belong to it, what it is called, and when it is over."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from ...events import Incident
from .causes import Change
from .recent_steps import WINDOW_STEPS, RecentSteps
from .rules import RULES
from .scopes import Scope, Scopes
from .signals import DAY_STEPS, RAISED, Signal
from .text import Symptom, explain

JOIN_STEPS = 12  # signals that begin within this of each other are taken for one fault
RECOVERY_STEPS = 60  # after an outage, in which the misses that refill the cache are no news
NARROWEST = ("origin", "site", "cache", "all")


class Member(NamedTuple):
    rule: str
    scope: Scope
    signal: Signal

    @property
    def is_critical(self) -> bool:
        return RULES[self.rule].severity == "critical"

    def figures(self, step_seconds: float) -> tuple[float | None, float | None, float]:
        """The normal value, the present one and the threshold."""
        figure, signal, value = RULES[self.rule].figure, self.signal, self.signal.value()
        return (
            figure(signal.normal, step_seconds) if signal.has_past() else None,
            None if value is None else figure(value, step_seconds),
            figure(signal.threshold, step_seconds),
        )


class OpenIncident:
    def __init__(self, first: Member, scopes: Scopes, recent: RecentSteps, step_seconds: float) -> None:
        self.scopes, self.recent, self.seconds = scopes, recent, step_seconds
        self.start = first.signal.since
        self.calm = recent.window(-math.inf, self.start)
        self.members: list[Member] = []  # all that were ever raised
        self.lead = first  # which gives it its name
        self.event: Incident | None = None
        self.explain_at = self.explain_until = 0.0

    def raised(self) -> list[Member]:
        return [each for each in self.members if each.signal.is_raised]

    def takes(self, member: Member) -> bool:
        """A failing origin explains any later trouble, unless another origin has begun to fail."""
        scope, raised = member.scope, self.raised()
        if abs(member.signal.since - self.start) <= JOIN_STEPS * self.seconds or scope.by in ("all", "cache"):
            return True
        if any(each.scope is scope for each in self.members):
            return True
        if all(each.scope.by in ("all", "cache") for each in raised):
            return True
        own = {each.scope for each in raised if each.rule in ("origin_failing", "origin_slow")}
        origins = self.scopes.origins.values()
        failing = {each for each in origins if each.signals["origin_failing"].evidence >= RAISED / 3}
        return scope.by != "origin" and bool(own) and failing <= own

    def add(self, member: Member, now: float) -> None:
        member.signal.is_raised = True
        if member not in self.members:
            self.members.append(member)
            self.explain_until = now + WINDOW_STEPS * self.seconds
        self.explain_at = now

    def update(self, now: float) -> Incident:
        """After each step, until it returns an event with an `end`."""
        if now - self.start > DAY_STEPS * self.seconds:  # a change that lasts so long is the new normal
            for member in self.raised():
                if not member.is_critical and member.rule != "no_traffic":
                    member.signal.accept()
        if self.event is None or (self.raised() and self.explain_at <= now <= self.explain_until):
            self.event = self._explained(now)
        if (end := self._end()) is not None:
            for member in self.raised():
                member.signal.reset()
            for member in self.members:
                if self.lead.is_critical and not member.is_critical:
                    member.signal.muted_until = now + RECOVERY_STEPS * self.seconds
        self.event = replace(self.event, ts=now, end=end, value=self.lead.figures(self.seconds)[1])
        return self.event

    def _end(self) -> float | None:
        """When the trouble that named it ended. A quiet site need not confirm that, nor a lesser rule."""
        lead = self.lead.signal
        peers = [each.signal for each in self.members if each.is_critical == self.lead.is_critical]
        if lead.is_raised or any(each.is_raised and each.until > lead.until for each in peers):
            return None
        return max(self.start, *(each.until for each in peers))

    def _explained(self, now: float) -> Incident:
        """Ever less often, for a while after each new signal, and only while the gravest is at its height."""
        leads, earlier = self._narrowest_by_rule(), self.event
        gravest, rules = leads[0], tuple(each.rule for each in leads)
        if earlier is not None and gravest.signal.until < now:
            return replace(earlier, rules=rules)
        self.explain_at = now + (now - self.start) / 4
        since = max(self.start, gravest.signal.since)
        symptoms = [
            Symptom(each.rule, each.scope.by, each.scope.name, each.figures(self.seconds)[0])
            for each in leads
        ]
        change = Change(self.calm, self.recent.window(since, now))
        message, causes = explain(symptoms, change, since, self.seconds)
        if earlier is None or gravest.is_critical != self.lead.is_critical:
            self.lead = gravest
        name, scope, _ = self.lead
        before, value, threshold = self.lead.figures(self.seconds)
        return Incident(
            id=f"{self.start:.0f}-{name}-{scope.name or 'all'}" if earlier is None else earlier.id,
            ts=now,
            start=self.start,
            raised=now if earlier is None else earlier.raised,
            end=None,
            rule=name,
            rules=rules,
            metric=RULES[name].metric,
            severity=RULES[name].severity,
            by=scope.by,
            group=scope.name,
            message=message,
            before=before,
            value=value,
            threshold=threshold,
            causes=causes,
        )

    def _narrowest_by_rule(self) -> list[Member]:
        """For each rule, the gravest first, the narrowest scope that covers it."""
        found = []
        for rule in RULES:
            members = [each for each in self.members if each.rule == rule]
            members.sort(key=lambda each: NARROWEST.index(each.scope.by))
            overall = [each for each in members if each.scope.by == "all"]
            found += [*filter(self._is_alone, members), *overall, *members][:1]
        return found

    def _is_alone(self, member: Member) -> bool:
        """Whether no other site, cache or origin is in the incident by this rule, or about to be."""
        tables = {"origin": self.scopes.origins, "site": self.scopes.sites, "cache": self.scopes.caches}
        table = tables.get(member.scope.by, {})
        if member.scope.by == "all" or (member.scope.by == "cache" and len(table) == 1):
            return False
        for scope in table.values():
            other = Member(member.rule, scope, scope.signals[member.rule])
            is_near = other.signal.evidence >= RAISED / 2 and not other.signal.is_raised and self.takes(other)
            if other != member and (is_near or other in self.members):
                return False
        return True
