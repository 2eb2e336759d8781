"""The stage that makes a monitor count each line of a log once, though it is killed.

Aggregates wait here until they are saved, in one transaction with the position of the lines that made them.
So the saved totals always cover exactly the lines before the saved position. A commit follows each `Health`,
which comes once a second between two steps, and has the counters for the same lines.
"""

import math
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec.structs import replace

from ...analysis.common.formatting import counted
from ...analysis.findings.ranking import EvidenceStore
from ...analysis.groups.steps import MAX_TIME
from ...analysis.metrics.definitions import requests
from ...analysis.report.timeline import RECENT_SECONDS
from ...analysis.series.measure_sums import summed_measures
from ...analysis.series.periods import after_stored
from ...events import Clue, Health, InputError, Measure, Position, Resumed
from .. import base
from ..base import Component, option
from ..series.rrd import history_end

if TYPE_CHECKING:
    from .store import Store

COUNTERS = "counters"
MIN_COMPACTION_BYTES = 2**21
MAX_RECENT = 50_000  # aggregates that are kept by the second


class Saved(msgspec.Struct, omit_defaults=True):
    """One record of the store. Records add up."""

    # Each with the time at which it counts in the series, which for a late one is not its own
    recent: list[tuple[float, Measure]] = msgspec.field(default_factory=list)
    older: list[Measure] = msgspec.field(default_factory=list)
    clues: list[Clue] = msgspec.field(default_factory=list)


class Checkpoint(Component):
    """Saves aggregates with the position in the logs, and restores them after a crash."""

    takes = (Measure, Clue, Position, Health)
    gives = (Measure, Clue, Resumed)

    class Options(base.Options):
        state_file: Annotated[
            str | None, option("The file to save in. It must be in the folder of `history`, if that has one")
        ] = None

    options: Options
    store: "Store | None" = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.holds = (os.path.abspath(os.path.expanduser(options.state_file)),) if options.state_file else ()
        self.held = Saved()
        self.unsaved: list[bytes] = []  # more than one only while the disk fails
        self.values: dict[str, bytes] = {}
        self.is_due = self.has_resumed = self.has_finished = False
        self.watermark = self.stored_until = -math.inf
        self.number = 0  # of the last record
        self.compacted_bytes = self.added_bytes = 0

    def start(self) -> None:
        from .store import Store  # SQLite is slow to import

        if not self.holds:
            raise InputError("there is no file to save the position in: give one in `state_file`")
        self.store = Store(self.holds[0], self.notice)

    def process(self, batch: Sequence[Any]) -> None:
        from .store import POSITION

        if not self.has_resumed:
            self._resume()
        if isinstance(batch[0], Measure):
            earliest = self.watermark // 1 if abs(self.watermark) < MAX_TIME else -math.inf
            self.held.recent += [
                (max(after_stored(each.ts, self.stored_until), earliest), each) for each in batch
            ]
        elif isinstance(batch[0], Clue):
            self.held.clues += batch
        elif isinstance(batch[0], Position):
            self.values[POSITION] = batch[-1].saved
            self.is_due = False  # the counters lack these lines
        else:
            self.values[COUNTERS] = msgspec.msgpack.encode(_log_counters(batch))
            self.is_due = True

    def advance(self, now: float) -> float:
        if self.is_due:
            self._commit()
        if not self.held.recent:
            self.watermark = now
        return self.watermark

    def finish(self) -> None:
        self._commit()
        self.has_finished = True

    def close(self) -> None:
        if self.store is None:
            return
        if self.has_finished:  # the report has been printed, so the next run counts from zero
            self.unsaved, self.values[COUNTERS] = [], b""
            self._save(delete_to=self.number)
        self.store.close()

    def _resume(self) -> None:
        from .store import POSITION, decoding

        assert self.store is not None
        self.has_resumed = True
        if POSITION not in self.store.values:
            return
        records = dict(self.store.records())
        self.number, self.added_bytes = max(records, default=0), sum(map(len, records.values()))
        with decoding(self.store):
            saved = _joined(records.values())
            if counters := self.store.values.get(COUNTERS):
                self.counters.update(msgspec.msgpack.decode(counters, type=dict[str, int]))
        end = history_end(self.store.path.parent)
        self.stored_until = end or -math.inf
        stored = saved.older + [each for ts, each in saved.recent if end is not None and ts < end]
        unstored = [replace(each, ts=ts) for ts, each in saved.recent if end is None or ts >= end]
        if count := sum(requests(each.tally) for each in stored + unstored):
            self.notice(f"The last run did not stop cleanly. Its {counted(count, 'request')} are included.")
        else:
            self.tell("Resuming from the saved position.")
        self.emit([Resumed(end, stored)])
        self.emit(unstored)
        self.emit(saved.clues)

    def _commit(self) -> None:
        assert self.store is not None
        held, self.held, self.is_due = self.held, Saved(), False
        if held.recent or held.clues:
            self.unsaved.append(msgspec.msgpack.encode(held))
            self.added_bytes += len(self.unsaved[-1])
        if self.unsaved or not self.values.items() <= self.store.values.items():
            self._save()
        # Even if the disk has failed: the pages and alarms matter more than the history after a crash.
        self.emit([measure for _, measure in held.recent])
        self.emit(held.clues)

    def _save(self, delete_to: int = -1) -> None:
        from .store import StoreError

        assert self.store is not None
        is_full = self.added_bytes > max(MIN_COMPACTION_BYTES, self.compacted_bytes) and delete_to < 0
        try:
            records = self.unsaved
            if is_full:
                records = [self._compacted([*(data for _, data in self.store.records()), *records])]
                self.compacted_bytes, delete_to = len(records[0]), self.number
            self.store.commit(self.values, enumerate(records, self.number + 1), delete_to)
        except StoreError as error:
            self.trouble("disk", f"{error}. After a crash, history would count some requests twice.")
            if is_full:
                self.unsaved = [self._compacted(self.unsaved)]
        else:
            self.number, self.unsaved = self.number + len(records), []
            self.recovered("disk", "The position is being saved again.")
        if is_full:
            self.added_bytes = 0

    def _compacted(self, records: list[bytes]) -> bytes:
        """Sums all but the seconds that history may lack, and those that the status page charts."""
        assert self.store is not None
        saved, end = _joined(records), history_end(self.store.path.parent)
        since = min(self.watermark - RECENT_SECONDS, math.inf if end is None else end)
        if end is None and (self.store.path.parent / "version").exists():  # history has yet to be written
            since = -math.inf
        saved.recent.sort(key=lambda item: item[0])
        first = max(sum(ts < since for ts, _ in saved.recent), len(saved.recent) - MAX_RECENT)
        older = summed_measures(saved.older + [measure for _, measure in saved.recent[:first]])
        evidence = EvidenceStore(Counter())
        for clue in saved.clues:
            evidence.add(clue)
        clues = [clue for kind in evidence.kinds for clue in evidence.of_kind(kind)]
        return msgspec.msgpack.encode(Saved(saved.recent[first:], older, clues))


def _joined(records: Iterable[bytes]) -> Saved:
    total = Saved()
    for record in map(msgspec.msgpack.Decoder(Saved).decode, records):
        total.recent += record.recent
        total.older += record.older
        total.clues += record.clues
    return total


def _log_counters(healths: Iterable[Health]) -> dict[str, int]:
    """Those of the components that read logs, with the ones that were restored here."""
    total = Counter[str]()
    for health in healths:
        if "log_lines" in health.counters or "followed_bytes" in health.counters:
            total.update(health.counters)
    return {name: count for name, count in total.items() if name not in ("events_in", "events_out")}
