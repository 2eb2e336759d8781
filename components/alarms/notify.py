"""The sink that sends alarm notifications."""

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
from .channels import Channel, Command, Syslog, Webhook, summary_line

MAX_CHANNELS = 20
MAX_OPEN_ALARMS = 200_000
STOP_TIMEOUT_SECONDS = 0.3
FINISH_TIMEOUT_SECONDS = 30.0  # at the end of files, for alarms that are still being sent


class Notify(Component):
    """Sends alarms to the log, syslog, webhooks and commands."""

    takes = (Alarm,)

    class Options(base.Options):
        log: Annotated[bool, option("Write to standard error")] = True
        syslog: Annotated[str | None, option("A Unix datagram socket's path, or HOST[:PORT] for UDP")] = None
        # Of any type, because a type error would quote the value, with its secret.
        webhooks: Annotated[tuple[Any, ...], option("URLs to post JSON to")] = ()
        commands: Annotated[
            tuple[tuple[str, ...], ...], option("Programs to run, each a list with its arguments")
        ] = ()
        no_data: Annotated[bool, option("Also send changes between `ok` and `no_data`")] = False
        timeout_seconds: Annotated[float, option("For each attempt or command", gt=0, le=3600)] = 10.0
        retries: Annotated[int, option("Further attempts at a webhook", ge=0, le=1000)] = 8
        backoff_seconds: Annotated[float, option("The first wait; it doubles, up to a minute", ge=0)] = 1.0
        max_waiting: Annotated[int, option("Alarms queued for each channel", gt=0, le=10**6)] = 1000

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        timeout = options.timeout_seconds
        self.channels: list[Channel] = [
            *(
                Webhook(str(url), timeout, options.retries, options.backoff_seconds)
                for url in options.webhooks
            ),
            *(Command(argv, timeout) for argv in options.commands),
            *([] if options.syslog is None else [Syslog(options.syslog, timeout)]),
        ]
        for argv in options.commands:
            require_permission(f"run the command {list(argv)}")
        if len(self.channels) > MAX_CHANNELS:
            raise InputError(f"there are more than {MAX_CHANNELS} notification channels")
        self.workers: dict[Channel, BackgroundQueue[Alarm]] = {}
        self.is_open: BoundedTable[bool] = BoundedTable(MAX_OPEN_ALARMS, self.counters, "open_alarm")

    def start(self) -> None:
        for channel in self.channels:
            if isinstance(channel, Command) and shutil.which(channel.argv[0]) is None:
                raise InputError(
                    f"cannot run {channel.argv[0]!r} for alarms: there is no such program. "
                    "No shell is used, so give each argument as an item of its own."
                )
            self._start_worker(channel)

    def process(self, batch: Sequence[Alarm]) -> None:
        for alarm in filter(self._should_send, batch):
            if self.options.log:
                self.tell(summary_line(alarm))
            for channel, worker in self.workers.items():
                if not worker.submit(alarm):
                    self.counters["dropped.alarm_queue_full"] += 1
                    self.notice(
                        f"Alarms arrive faster than {channel.name} accepts them. The oldest are dropped."
                    )
        self._collect_results()

    def advance(self, now: float) -> float:
        self._collect_results()
        return now

    def finish(self) -> None:
        began = time.monotonic()
        while time.monotonic() - began < (
            STOP_TIMEOUT_SECONDS if self.is_hurried else FINISH_TIMEOUT_SECONDS
        ):
            if all(worker.drain(0.02) for worker in self.workers.values()):
                break
        self.close()

    def close(self) -> None:
        for worker in self.workers.values():
            worker.cancel()
        deadline = time.monotonic() + CANCEL_SECONDS
        for channel, worker in self.workers.items():
            if unsent := worker.close(deadline - time.monotonic()):
                self.counters["dropped.alarm_at_exit"] += unsent
                self.notice(f"{counted(unsent, 'alarm')} had not reached {channel.name} at the end.")
        self._collect_results()
        self.workers = {}

    def _start_worker(self, channel: Channel) -> None:
        def send(alarm: Alarm) -> str | None:
            return channel.send(alarm, self.workers[channel].cancelled)

        self.workers[channel] = BackgroundQueue("notify", send, self.options.max_waiting)

    def _should_send(self, alarm: Alarm) -> bool:
        """Once an alarm is raised, every change is sent until it is ok again."""
        key = (alarm.rule, alarm.group)
        is_relevant = "raised" in (alarm.state, alarm.previous) or bool(self.is_open.get(key))
        if is_relevant:
            self.is_open.put(key, alarm.state != "ok")
        return is_relevant or (self.options.no_data and "no_data" in (alarm.state, alarm.previous))

    def _collect_results(self) -> None:
        """A failure is only logged. As a health problem it would raise an alarm, which would fail too."""
        for channel, worker in self.workers.items():
            for alarm, failure in worker.results():
                self.counters["sent" if failure is None else "dropped.alarm_not_delivered"] += 1
                if failure is not None:
                    self.tell(f"alarm {alarm.rule!r} did not reach {channel.name}: {failure}")
