"""The state that the server shows. The stack's thread updates it, and request threads read snapshots."""

import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..analysis.report.summary import ReportBuilder, Results
from ..analysis.report.timeline import RecentTimeline, Timeline
from ..events import Alarm, Event, Exclusions, History, Measure, Readings, Sample
from ..events.series import Archived
from ..events.status import Sensors

MAX_GROUPS = 10_000
MAX_ALARM_STATES = 10_000
MAX_ALARM_HISTORY = 200
STALLED_SECONDS = 30.0  # a running stack reports its health every second
MAX_CPU_SHARE = 0.1  # of the time goes into new snapshots: HTTP requests share the interpreter with capture


@dataclass
class Snapshot:
    """An immutable copy of the `SnapshotStore`."""

    evaluation: ReportBuilder
    alarms: list[Alarm]  # each rule's state, for each group
    alarm_history: list[Alarm]  # the latest first
    latest: dict[str, Sample]  # overall, by metric
    timeline: Timeline
    history: History | None
    exclusions: Exclusions | None
    sensors: Sensors | None

    @cached_property
    def results(self) -> Results:
        return self.evaluation.figures()


class SnapshotStore:
    def __init__(self, counters: Counter[str]) -> None:
        self.evaluation = ReportBuilder(counters, MAX_GROUPS)
        self.alarms: dict[tuple[str, str | None], Alarm] = {}
        self.alarm_history: deque[Alarm] = deque(maxlen=MAX_ALARM_HISTORY)
        self.latest: dict[str, Sample] = {}
        self.exclusions: Exclusions | None = None
        self.timeline = RecentTimeline()
        self.history: History | None = None
        self.sensors: Sensors | None = None
        self.archive: str | None = None  # the URI of the stored periods
        self.has_ended = False
        self.updated_at = time.monotonic()
        self.update_lock = threading.Lock()  # request threads hold it only while they copy
        self.snapshot_lock = threading.Lock()
        self.last_snapshot: Snapshot | None = None
        self.snapshot_expiry = 0.0

    def update(self, batch: Sequence[Event]) -> None:
        with self.update_lock:
            self.updated_at = time.monotonic()
            for event in batch:
                if isinstance(event, Measure):
                    self.evaluation.add(event)
                    self.timeline.add(event)
                elif isinstance(event, History):
                    self.history = event
                elif isinstance(event, Sensors):
                    self.sensors = event
                elif isinstance(event, Alarm):
                    self._update_alarm(event)
                elif isinstance(event, Readings):
                    kept = sorted(event.alarms, key=lambda each: each.state != "raised")[:MAX_ALARM_STATES]
                    self.alarms = {(each.rule, each.group): each for each in kept}
                elif isinstance(event, Archived):
                    self.archive = event.uri
                elif isinstance(event, Exclusions):
                    self.exclusions = event
                elif not isinstance(event, Sample):
                    self.evaluation.take(event)
                elif event.by == "all":
                    self.latest[event.metric] = event

    def advance(self, now: float) -> None:
        with self.update_lock:
            self.timeline.advance(now)

    def snapshot(self) -> Snapshot:
        with self.snapshot_lock:
            began = time.monotonic()
            if self.last_snapshot is None or began >= self.snapshot_expiry:
                with self.update_lock:
                    self.last_snapshot = Snapshot(
                        self.evaluation.copy(),
                        list(self.alarms.values()),
                        list(self.alarm_history),
                        dict(self.latest),
                        self.timeline.copy(),
                        self.history,
                        self.exclusions,
                        self.sensors,
                    )
                _ = self.last_snapshot.results
                self.snapshot_expiry = began + (time.monotonic() - began) / MAX_CPU_SHARE
            return self.last_snapshot

    def problems(self) -> list[str]:
        with self.update_lock:
            found = [text for health in self.evaluation.health.values() for text in health.troubles]
            idle_seconds = 0.0 if self.has_ended else time.monotonic() - self.updated_at
        return (
            [f"The stack has not moved for {idle_seconds:.0f} s.", *found]
            if idle_seconds > STALLED_SECONDS
            else found
        )

    def _update_alarm(self, alarm: Alarm) -> None:
        key = (alarm.rule, alarm.group)
        self.alarms.pop(key, None)
        self.alarms[key] = alarm
        if len(self.alarms) > MAX_ALARM_STATES:
            unraised = (key for key, each in self.alarms.items() if each.state != "raised")
            del self.alarms[next(unraised, next(iter(self.alarms)))]
        if alarm.previous is not None or alarm.state == "raised":
            self.alarm_history.appendleft(alarm)
