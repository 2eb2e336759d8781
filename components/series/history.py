"""The component that remembers each series, in memory and on disk."""

import os
import time
from collections.abc import Sequence
from itertools import groupby
from typing import Annotated

from ...analysis.series.ring_buffers import Point, Selection, Series, SeriesBuffers
from ...events import InputError, Sample
from ...events.series import History
from .. import base
from ..base import Component, option
from ..support.background_queue import BackgroundQueue
from .rrd import RrdFiles, Writing
from .state_directory import StateFolder

MAX_UNWRITTEN = 200_000  # points that wait for the disk: some hours' worth
HURRIED_SECONDS = 0.35
PATIENT_SECONDS = 60.0
RECOVERIES = {
    "disk": "history is being written again",
    "clock": "the packets' time has caught up with history",
}


class KeepHistory(Component):
    """Remembers each period's values, in RRD files if it has a folder, and gives them for charts."""

    takes = (Sample,)
    gives = (History,)

    class Options(base.Options):
        state: Annotated[str | None, option("The folder for RRD files; unless set, only memory is used")] = (
            None
        )
        max_caches: Annotated[int, option("Caches that have a history", ge=0, le=100)] = 8
        max_sites: Annotated[int, option("Sites that have a history, on disk only", ge=0, le=500)] = 20

    options: Options
    folder: StateFolder | None = None
    worker: BackgroundQueue[Writing] | None = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.state == "":
            raise InputError("the state folder's name is empty")
        self.holds = (os.path.abspath(os.path.expanduser(options.state)),) if options.state else ()
        self.selection = Selection(
            self.counters, options.max_caches, options.max_sites if options.state else 0
        )
        self.recent = SeriesBuffers()
        self.unwritten: dict[Series, list[Point]] = {}
        self.unwritten_count = 0
        self.is_writing = False
        self.has_news = True
        self.latest: float | None = None  # the end of the latest period

    def start(self) -> None:
        if self.options.state is None:
            return
        self.folder = StateFolder(self.options.state)
        files = RrdFiles(self.folder.path)
        for series in files.stored():
            if self.selection.admit(series.by, series.group) and series.by != "site":
                files.load(series, self.recent.rings_of(series))
        worker: BackgroundQueue[Writing] = BackgroundQueue(
            "history", lambda job: files.write(job, worker.cancelled), 1
        )
        self.worker = worker

    def process(self, batch: Sequence[Sample]) -> None:
        for self.latest, period in groupby(batch, lambda sample: sample.ts):
            for series, point in self.selection.points(list(period)):
                self.recent.add(series, point)
                if self.worker is None:
                    continue
                if self.unwritten_count >= MAX_UNWRITTEN:
                    self.counters["dropped.history_backlog"] += 1
                    self.trouble(
                        "backlog", "history comes faster than the disk takes it, so some is left out"
                    )
                    continue
                self.unwritten.setdefault(series, []).append(point)
                self.unwritten_count += 1
        self.has_news = True
        self._hand_over()

    def advance(self, now: float) -> float:
        self._hand_over()
        if self.has_news:
            self.has_news = False
            self.emit([self.recent.history(self.latest or min(now, time.time()))])
        return now

    def finish(self) -> None:
        began = time.monotonic()
        if not self.is_hurried:
            super().finish()
        while self.worker is not None and self.is_writing:
            if time.monotonic() - began > (HURRIED_SECONDS if self.is_hurried else PATIENT_SECONDS):
                self.counters["dropped.history_at_exit"] += 1
                self.notice("the disk was too slow to take the last of the history")
                return
            self.worker.drain(0.02)
            self._hand_over()

    def close(self) -> None:
        if self.worker is not None:
            self.worker.close()
        if self.folder is not None:
            self.folder.close()
        self.worker = self.folder = None

    def _hand_over(self) -> None:
        """The thread has one job at a time. What gathers meanwhile is the next, so it opens a file once."""
        if self.worker is None:
            return
        for writing, failure in self.worker.results():
            self.is_writing = False
            if failure is not None:
                writing.troubles["disk"] = f"cannot write history: {failure}"
            self._report(writing)
        if self.unwritten and not self.is_writing:
            if self.unwritten_count < MAX_UNWRITTEN:
                self.recovered("backlog", "the disk is keeping up with history again")
            self.worker.submit(Writing(self.unwritten))
            self.unwritten, self.unwritten_count, self.is_writing = {}, 0, True

    def _report(self, writing: Writing) -> None:
        self.counters.update(writing.counters)
        for text in writing.notices:
            self.notice(text)
        for subject, recovery in RECOVERIES.items():
            if subject in writing.troubles:
                self.trouble(subject, writing.troubles[subject])
            else:
                self.recovered(subject, recovery)
