"""The component that stores each series, in memory and on disk."""

import os
import time
from collections.abc import Sequence
from itertools import groupby
from typing import Annotated

from ...analysis.series.ring_buffers import IN_MEMORY, Point, Series, SeriesBuffers, SeriesSelector
from ...events import InputError, Sample
from ...events.series import History
from .. import base
from ..base import Component, option
from ..support.background_queue import BackgroundQueue
from .migration import upgrade
from .rrd import RrdFiles, WriteJob
from .state_directory import StateDirectory

MAX_UNWRITTEN = 200_000  # points queued for the disk: several hours of them
MAX_WAIT_SECONDS = 10.0
STOP_TIMEOUT_SECONDS = 0.35
FINISH_TIMEOUT_SECONDS = 60.0
RECOVERY_MESSAGES = {
    "disk": "history is being written again",
    "clock": "the packets' time has caught up with history",
}


class HistoryStage(Component):
    """Stores each period's values, in RRD files if it has a folder, and emits them for charts."""

    takes = (Sample,)
    gives = (History,)

    class Options(base.Options):
        state: Annotated[str | None, option("The folder for RRD files; unless set, only memory is used")] = (
            None
        )
        max_caches: Annotated[int, option("Caches that have a history", ge=0, le=100)] = 8
        max_sites: Annotated[int, option("Sites that have a history, on disk only", ge=0, le=500)] = 20
        max_origins: Annotated[int, option("Origins that have a history, on disk only", ge=0, le=500)] = 8

    options: Options
    folder: StateDirectory | None = None
    worker: BackgroundQueue[WriteJob] | None = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.state == "":
            raise InputError("the state folder's name is empty")
        self.holds = (os.path.abspath(os.path.expanduser(options.state)),) if options.state else ()
        on_disk = (options.max_sites, options.max_origins) if options.state else (0, 0)
        self.selector = SeriesSelector(self.counters, options.max_caches, *on_disk)
        self.buffers = SeriesBuffers()
        self.unwritten: dict[Series, list[Point]] = {}
        self.unwritten_count = 0
        self.is_writing = self.is_stalled = False
        self.has_changed = True
        self.latest: float | None = None  # the end of the latest period

    def start(self) -> None:
        if self.options.state is None:
            return
        self.folder = StateDirectory(self.options.state)
        files = RrdFiles(self.folder.path)
        for text in upgrade(self.folder, files):
            self.notice(text)
        for series in files.stored():
            if self.selector.admit(series.by, series.group) and series.by in IN_MEMORY:
                files.load(series, self.buffers.rings_of(series))
        worker: BackgroundQueue[WriteJob] = BackgroundQueue(
            "history", lambda job: files.write(job, worker.cancelled), 1
        )
        self.worker = worker

    def process(self, batch: Sequence[Sample]) -> None:
        for self.latest, period in groupby(batch, lambda sample: sample.ts):
            self._wait_for_room()
            for series, point in self.selector.points(list(period)):
                self.buffers.add(series, point)
                if self.worker is None:
                    continue
                if self.unwritten_count >= MAX_UNWRITTEN:
                    self.counters["dropped.history_backlog"] += 1
                    self.trouble("backlog", "the disk cannot keep up with history, so some is dropped")
                    continue
                self.unwritten.setdefault(series, []).append(point)
                self.unwritten_count += 1
        self.has_changed = True
        self._submit_writes()

    def advance(self, now: float) -> float:
        self._submit_writes()
        if self.has_changed:
            self.has_changed = False
            self.emit([self.buffers.history(self.latest or min(now, time.time()))])
        return now

    def finish(self) -> None:
        began = time.monotonic()
        if not self.is_hurried:
            super().finish()
        while self.worker is not None and self.is_writing:
            if time.monotonic() - began > (
                STOP_TIMEOUT_SECONDS if self.is_hurried else FINISH_TIMEOUT_SECONDS
            ):
                self.counters["dropped.history_at_exit"] += 1
                self.notice("the disk was too slow to write the last of the history")
                return
            self.worker.drain(0.02)
            self._submit_writes()

    def close(self) -> None:
        if self.worker is not None:
            self.worker.close()
        if self.folder is not None:
            self.folder.close()
        self.worker = self.folder = None

    def _wait_for_room(self) -> None:
        """A log's backlog makes periods faster than a disk takes them, but it can wait a little."""
        deadline = time.monotonic() + MAX_WAIT_SECONDS
        while self.worker is not None and self.unwritten_count >= MAX_UNWRITTEN // 2:
            if self.is_fed_live() or self.is_hurried or self.is_stalled:
                return
            self.worker.drain(0.02)
            self._submit_writes()
            self.is_stalled = time.monotonic() > deadline

    def _submit_writes(self) -> None:
        """Submits one job at a time. Points that arrive meanwhile form the next, which opens a file once."""
        if self.worker is None:
            return
        for job, failure in self.worker.results():
            self.is_writing = self.is_stalled = False
            if failure is not None:
                job.problems["disk"] = f"cannot write history: {failure}"
            self._report(job)
        if self.unwritten and not self.is_writing:
            if self.unwritten_count < MAX_UNWRITTEN:
                self.recovered("backlog", "the disk is keeping up with history again")
            self.worker.submit(WriteJob(self.unwritten))
            self.unwritten, self.unwritten_count, self.is_writing = {}, 0, True

    def _report(self, job: WriteJob) -> None:
        self.counters.update(job.counters)
        for text in job.notices:
            self.notice(text)
        for subject, recovery in RECOVERY_MESSAGES.items():
            if subject in job.problems:
                self.trouble(subject, job.problems[subject])
            else:
                self.recovered(subject, recovery)
