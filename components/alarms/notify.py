"""The sink that tells people of alarms."""

import shutil
import time
from collections.abc import Sequence
from typing import Annotated, Any

from ...analysis.common.bounded_table import BoundedTable
from ...analysis.common.formatting import counted
from ...events import Alarm, InputError
from .. import base
from ..base import Component, option
from ..permissions import require_permission
from ..support.background_queue import CANCEL_SECONDS, BackgroundQueue
from .channels import Action, Command, Syslog, Webhook, headline

MAX_ACTIONS = 20
MAX_OPEN_ALARMS = 200_000
HURRIED_SECONDS = 0.3
PATIENT_SECONDS = 30.0  # at the end of files, for alarms that are still on their way


class Notify(Component):
    """Sends alarms to the log, syslog, webhooks and commands."""

    takes = (Alarm,)

    class Options(base.Options):
        log: Annotated[bool, option("Write to standard error")] = True
        syslog: Annotated[str | None, option("A Unix datagram socket's path, or HOST[:PORT] for UDP")] = None
        # Of any type, because a fault of type would quote the value, with its secret.
        webhooks: Annotated[tuple[Any, ...], option("URLs to post JSON to")] = ()
        commands: Annotated[
            tuple[tuple[str, ...], ...], option("Programs to run, each a list with its arguments")
        ] = ()
        no_data: Annotated[bool, option("Also send changes between `ok` and `no_data`")] = False
        timeout_seconds: Annotated[float, option("For each attempt or command", gt=0, le=3600)] = 10.0
        retries: Annotated[int, option("Further attempts at a webhook", ge=0, le=1000)] = 8
        backoff_seconds: Annotated[float, option("The first wait; it doubles, up to a minute", ge=0)] = 1.0
        max_waiting: Annotated[int, option("Alarms queued for each action", gt=0, le=10**6)] = 1000

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        timeout = options.timeout_seconds
        self.actions: list[Action] = [
            *(
                Webhook(str(url), timeout, options.retries, options.backoff_seconds)
                for url in options.webhooks
            ),
            *(Command(argv, timeout) for argv in options.commands),
            *([] if options.syslog is None else [Syslog(options.syslog, timeout)]),
        ]
        for argv in options.commands:
            require_permission(f"run the command {list(argv)}")
        if len(self.actions) > MAX_ACTIONS:
            raise InputError(f"there are more than {MAX_ACTIONS} actions")
        self.workers: dict[Action, BackgroundQueue[Alarm]] = {}
        self.is_open: BoundedTable[bool] = BoundedTable(MAX_OPEN_ALARMS, self.counters, "open_alarm")

    def start(self) -> None:
        for action in self.actions:
            if isinstance(action, Command) and shutil.which(action.argv[0]) is None:
                raise InputError(
                    f"cannot run {action.argv[0]!r} for alarms: there is no such program. "
                    "No shell is used, so give each argument as an item of its own."
                )
            self._hire(action)

    def process(self, batch: Sequence[Alarm]) -> None:
        for alarm in filter(self._is_news, batch):
            if self.options.log:
                self.tell(headline(alarm))
            for action, worker in self.workers.items():
                if not worker.submit(alarm):
                    self.counters["dropped.alarm_queue_full"] += 1
                    self.notice(f"Alarms come faster than {action.name} takes them. The oldest are dropped.")
        self._collect()

    def advance(self, now: float) -> float:
        self._collect()
        return now

    def finish(self) -> None:
        began = time.monotonic()
        while time.monotonic() - began < (HURRIED_SECONDS if self.is_hurried else PATIENT_SECONDS):
            if all(worker.drain(0.02) for worker in self.workers.values()):
                break
        self.close()

    def close(self) -> None:
        for worker in self.workers.values():
            worker.cancel()
        deadline = time.monotonic() + CANCEL_SECONDS
        for action, worker in self.workers.items():
            if unsent := worker.close(deadline - time.monotonic()):
                self.counters["dropped.alarm_at_exit"] += unsent
                self.notice(f"{counted(unsent, 'alarm')} had not reached {action.name} at the end.")
        self._collect()
        self.workers = {}

    def _hire(self, action: Action) -> None:
        def send(alarm: Alarm) -> str | None:
            return action.send(alarm, self.workers[action].cancelled)

        self.workers[action] = BackgroundQueue("notify", send, self.options.max_waiting)

    def _is_news(self, alarm: Alarm) -> bool:
        """Whoever heard that an alarm was raised hears all that follows, until it is ok."""
        key = (alarm.rule, alarm.group)
        is_news = "raised" in (alarm.state, alarm.previous) or bool(self.is_open.get(key))
        if is_news:
            self.is_open.put(key, alarm.state != "ok")
        return is_news or (self.options.no_data and "no_data" in (alarm.state, alarm.previous))

    def _collect(self) -> None:
        """A failure is no `trouble`: that would raise an alarm, which would fail in its turn."""
        for action, worker in self.workers.items():
            for alarm, failure in worker.results():
                self.counters["sent" if failure is None else "dropped.alarm_not_delivered"] += 1
                if failure is not None:
                    self.tell(f"alarm {alarm.rule!r} did not reach {action.name}: {failure}")
