"""Gives an incident one alarm, and one more only if it turns critical."""

import math
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from ...events import Alarm, Incident
from ..incidents.rules import reading
from ..incidents.text import ending, page_query


class IncidentAlarms:
    def __init__(self, page_url: str | None) -> None:
        self.page_url = page_url
        self.raised: dict[str, list[Alarm]] = {}  # by incident, with their present values
        self.calm_rules: tuple[Alarm, ...] = ()
        self.last_seen = -math.inf  # the time at which any incident was last going on

    def update(self, incident: Incident) -> list[Alarm]:
        """Returns the changes of state. An incident that ended before it was seen here gives none."""
        self.last_seen = incident.ts
        url = self.page_url and f"{self.page_url.rstrip('/')}/{page_query(incident)}"
        if incident.end is not None:
            message = f"{ending(incident)} It was: {incident.message}"
            return [
                replace(
                    each,
                    ts=incident.ts,
                    state="ok",
                    previous="raised",
                    message=message,
                    value=incident.value,
                    url=url,
                )
                for each in self.raised.pop(incident.id, ())
            ]
        alarms = self.raised.setdefault(incident.id, [])
        is_new = not alarms or (incident.severity, alarms[-1].severity) == ("critical", "warning")
        if is_new:
            identity = incident.rule, incident.metric, incident.by, incident.group
            alarms.append(Alarm(incident.ts, *identity, "raised", "ok", "", incident.severity))
        message = f"{incident.message} {reading(incident.rule, incident.value, incident.threshold)}"
        alarms[-1] = replace(
            alarms[-1], message=message, value=incident.value, threshold=incident.threshold, url=url
        )
        return alarms[-1:] * is_new

    def set_readings(self, readings: Iterable[Alarm]) -> None:
        """Each keeps the time at which it was first seen."""
        since = {each.rule: each.ts for each in self.calm_rules}
        self.calm_rules = tuple(replace(each, ts=since.get(each.rule, each.ts)) for each in readings)

    def readings(self) -> Iterator[Alarm]:
        named = {alarm.rule for alarms in self.raised.values() for alarm in alarms}
        yield from (alarms[-1] for alarms in self.raised.values())
        yield from (each for each in self.calm_rules if each.rule not in named)
