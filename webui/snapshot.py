"""What the server shows. The stack's thread posts to the board, and viewers' threads read copies of it."""

import threading
import time
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..analysis.report.summary import Evaluation, Figures
from ..analysis.report.timeline import Latest, Timeline
from ..events import Alarm, Event, Exclusions, History, Measure, Sample
from ..events.status import Sensors

MAX_GROUPS = 10_000
MAX_ALARM_STATES = 10_000
ALARMS_REMEMBERED = 200
STALLED_SECONDS = 30.0  # a running stack posts its health every second
BUSY_SHARE = 0.1  # of the time, at most, goes into new views: viewers share the interpreter with capture


@dataclass
class Snapshot:
    """The board at one moment. Nothing changes it afterwards."""

    evaluation: Evaluation
    alarms: list[Alarm]  # each rule's state, for each group
    alarm_history: list[Alarm]  # the latest first
    latest: dict[str, Sample]  # overall, by metric
    timeline: Timeline
    history: History | None
    exclusions: Exclusions | None
    sensors: Sensors | None

    @cached_property
    def figures(self) -> Figures:
        return self.evaluation.figures()


class SnapshotStore:
    def __init__(self, counters: Counter[str]) -> None:
        self.evaluation = Evaluation(counters, MAX_GROUPS)
        self.alarms: dict[tuple[str, str | None], Alarm] = {}
        self.alarm_history: deque[Alarm] = deque(maxlen=ALARMS_REMEMBERED)
        self.latest: dict[str, Sample] = {}
        self.exclusions: Exclusions | None = None
        self.timeline = Latest()
        self.history: History | None = None
        self.sensors: Sensors | None = None
        self.has_ended = False
        self.posted_at = time.monotonic()
        self.posting = threading.Lock()  # viewers hold it only while they copy
        self.viewing = threading.Lock()
        self.last_view: Snapshot | None = None
        self.view_expiry = 0.0

    def post(self, batch: Sequence[Event]) -> None:
        with self.posting:
            self.posted_at = time.monotonic()
            for event in batch:
                if isinstance(event, Measure):
                    self.evaluation.add(event)
                    self.timeline.add(event)
                elif isinstance(event, History):
                    self.history = event
                elif isinstance(event, Sensors):
                    self.sensors = event
                elif isinstance(event, Alarm):
                    self._post_alarm(event)
                elif isinstance(event, Exclusions):
                    self.exclusions = event
                elif not isinstance(event, Sample):
                    self.evaluation.take(event)
                elif event.by == "all":
                    self.latest[event.metric] = event

    def advance(self, now: float) -> None:
        with self.posting:
            self.timeline.advance(now)

    def view(self) -> Snapshot:
        with self.viewing:
            began = time.monotonic()
            if self.last_view is None or began >= self.view_expiry:
                with self.posting:
                    self.last_view = Snapshot(
                        self.evaluation.copy(),
                        list(self.alarms.values()),
                        list(self.alarm_history),
                        dict(self.latest),
                        self.timeline.copy(),
                        self.history,
                        self.exclusions,
                        self.sensors,
                    )
                _ = self.last_view.figures
                self.view_expiry = began + (time.monotonic() - began) / BUSY_SHARE
            return self.last_view

    def troubles(self) -> list[str]:
        with self.posting:
            found = [text for health in self.evaluation.health.values() for text in health.troubles]
            silence = 0.0 if self.has_ended else time.monotonic() - self.posted_at
        return (
            [f"The stack has not moved for {silence:.0f} s.", *found] if silence > STALLED_SECONDS else found
        )

    def _post_alarm(self, alarm: Alarm) -> None:
        key = (alarm.rule, alarm.group)
        self.alarms.pop(key, None)
        self.alarms[key] = alarm
        if len(self.alarms) > MAX_ALARM_STATES:
            unraised = (key for key, each in self.alarms.items() if each.state != "raised")
            del self.alarms[next(unraised, next(iter(self.alarms)))]
        if alarm.previous is not None or alarm.state == "raised":
            self.alarm_history.appendleft(alarm)
