"""The component that stores each period."""

import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from ...analysis.groups.steps import MAX_TIME
from ...analysis.series.stored_period import PeriodSums
from ...events import Breakdown, Clue, Health, Incident, InputError, Measure
from ...events.series import Archived
from .. import base
from ..base import Component, option
from ..support.background_queue import BackgroundQueue

if TYPE_CHECKING:
    import sqlite3

SAVE_SECONDS = 10  # of the traffic's time: how often the open period is saved
MEMORY_MEGABYTES = 16
MAX_UNSAVED = 300_000  # events
BACKLOG = 20_000  # with more, an input that can wait does
MAX_WAIT_SECONDS = 10.0
STOP_TIMEOUT_SECONDS = 0.3
FINISH_TIMEOUT_SECONDS = 60.0


class SaveJob(NamedTuple):
    periods: dict[float, list[Any]]  # the new events, by the start of their period
    incidents: list[Incident]
    open_from: float  # earlier periods are not kept open
    end: float  # of the time that is covered


class Archive(Component):
    """Stores each period's totals, evidence, top groups and incidents, for reports on any time range."""

    takes = (Measure, Clue, Breakdown, Incident, Health)
    gives = (Archived,)

    class Options(base.Options):
        state: Annotated[
            str | None, option(f"The folder; `--state` sets it. Unless set, {MEMORY_MEGABYTES} MB of memory")
        ] = None
        seconds: Annotated[int, option("The shortest range; it must divide an hour", ge=1, le=3600)] = 60
        max_megabytes: Annotated[int, option("The most that the file may take", ge=1)] = 200

    options: Options
    worker: BackgroundQueue[SaveJob] | None = None
    keep_alive: "sqlite3.Connection | None" = None  # a database in memory ends with its last connection

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if 3600 % options.seconds:
            raise InputError(f"seconds is {options.seconds}, which does not divide an hour")
        folder = options.state and os.path.abspath(os.path.expanduser(options.state))
        self.holds = (os.path.join(folder, "periods.sqlite"),) if folder else ()
        self.step_seconds = self.stored_seconds = options.seconds  # the stages before it read these
        self.periods: dict[float, list[Any]] = {}
        self.undated: list[Clue] = []
        self.incidents: dict[str, Incident] = {}
        self.unsaved = 0
        self.open_from = self.end = self.saved_at = -math.inf
        self.is_saving = False
        self.sums: dict[
            float, tuple[int | None, PeriodSums]
        ] = {}  # the worker's: open periods and their rows

    def start(self) -> None:
        import sqlite3  # slow to import

        from .database import ArchiveError, DamagedArchive, file_uri

        if not self.holds:
            self.uri = f"file:cachetap-{id(self)}?mode=memory&cache=shared"
            self.keep_alive = sqlite3.connect(self.uri, uri=True, check_same_thread=False)
            self._create(None)
        else:
            path = Path(self.holds[0])
            self.uri = file_uri(path)
            try:
                try:
                    self._create(path)
                except DamagedArchive:
                    aside = path.replace(f"{path}.damaged")
                    self.notice(f"The stored periods were damaged, and are kept as {aside}.")
                    self._create(path)
            except (OSError, ArchiveError) as error:
                problem = f"cannot keep state in {path}: {getattr(error, 'strerror', None) or error}"
                if "full" not in problem and "space" not in problem:
                    raise InputError(problem) from None
                self.trouble("disk", problem)
        self.worker = BackgroundQueue("archive", self._save, 1)

    def _create(self, path: Path | None) -> None:
        from .database import connected

        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(0o640)  # it holds URLs and addresses
        with connected(self.uri, is_writer=True) as database:
            database.span()

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Health):  # it comes at once, and again for a reader that was replaced
            self.emit([Archived(self.uri)])
        elif isinstance(batch[0], Incident):
            self.incidents.update((each.id, each) for each in batch)
        elif self.unsaved >= MAX_UNSAVED:
            self.counters["dropped.archive_backlog"] += len(batch)
            self.trouble("backlog", "the disk cannot keep up with the stored periods, so some are dropped")
        else:
            self.unsaved += len(batch)
            for event in batch:
                (self.undated if event.ts is None else self._period(event.ts)).append(event)
                if isinstance(event, Measure):
                    self.end = max(self.end, event.ts + 1)

    def advance(self, now: float) -> float:
        if abs(now) < MAX_TIME:
            self._date_evidence()
            self.open_from = now // self.options.seconds * self.options.seconds
            if abs(now - self.saved_at) >= min(SAVE_SECONDS, self.options.seconds) or self.unsaved > BACKLOG:
                may_wait = self.unsaved > BACKLOG and not (self.is_fed_live() or self.is_hurried)
                if self._submit(MAX_WAIT_SECONDS if may_wait else 0):
                    self.saved_at = now
            elif self.incidents:
                self._submit(0)
        return now

    def finish(self) -> None:
        self._date_evidence()
        deadline = time.monotonic() + (STOP_TIMEOUT_SECONDS if self.is_hurried else FINISH_TIMEOUT_SECONDS)
        if not (self._submit(deadline - time.monotonic()) and self._is_idle(deadline - time.monotonic())):
            self.counters["dropped.archive_at_exit"] += 1
            self.notice("the disk was too slow to store the last period")

    def close(self) -> None:
        if self.worker is not None:
            self.worker.close()
        if self.keep_alive is not None:
            self.keep_alive.close()

    def _period(self, ts: float) -> list[Any]:
        """A late event makes a further row for its own period."""
        return self.periods.setdefault(ts // self.options.seconds * self.options.seconds, [])

    def _date_evidence(self) -> None:
        """That of a matcher has no time of its own, so it goes with the latest requests."""
        if self.undated and self.end > -math.inf:
            self._period(self.end - 1).extend(self.undated)
            self.undated = []

    def _is_idle(self, wait_seconds: float) -> bool:
        assert self.worker is not None
        if wait_seconds > 0:
            self.worker.drain(wait_seconds)
        for _, failure in self.worker.results():
            self.is_saving = False
            if failure is None:
                self.recovered("disk", "periods are being stored again")
            else:
                self.counters["dropped.archive_write"] += 1
                self.trouble(
                    "disk", f"cannot store periods in {self.holds[0] if self.holds else 'memory'}: {failure}"
                )
        return not self.is_saving

    def _submit(self, wait_seconds: float) -> bool:
        """One job at a time. What arrives meanwhile forms the next."""
        assert self.worker is not None
        if not self._is_idle(wait_seconds):
            return False
        if self.periods or self.incidents:
            self.recovered("backlog", "the disk is keeping up with the stored periods again")
            self.worker.submit(SaveJob(self.periods, list(self.incidents.values()), self.open_from, self.end))
            self.periods, self.incidents, self.unsaved, self.is_saving = {}, {}, len(self.undated), True
        return True

    def _save(self, job: SaveJob) -> str | None:
        """On the worker's thread."""
        from .database import ArchiveError, connected

        seconds, rows = self.options.seconds, {}
        for start, events in job.periods.items():
            self.sums.setdefault(start, (None, PeriodSums(start)))[1].add(events)
        periods = {start: (self.sums[start][0], self.sums[start][1].stored()) for start in job.periods}
        self.sums = {start: each for start, each in self.sums.items() if start >= job.open_from}
        megabytes = self.options.max_megabytes if self.holds else MEMORY_MEGABYTES
        try:
            with connected(self.uri, is_writer=True) as database:
                for start, (row, period) in periods.items():
                    end = job.end if start < job.end < start + seconds else start + seconds
                    rows[start] = database.put_period(row, 0, start, end, period)
                database.put_incidents(job.incidents)
                if any(row is None for row, _ in periods.values()) and job.open_from > -math.inf:
                    database.sum_up(job.open_from)
                    # One wild time in the traffic must not age everything.
                    database.prune(min(job.open_from, time.time()), megabytes * 10**6)
        except ArchiveError as error:
            return str(error)
        for start in rows.keys() & self.sums.keys():
            self.sums[start] = rows[start], self.sums[start][1]
        return None
