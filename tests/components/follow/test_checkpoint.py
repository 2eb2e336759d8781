"""What is saved gives the same report, in bounded space, and is published only once it is saved."""

import sqlite3
from collections import Counter
from contextlib import closing
from functools import cache

import pytest
from msgspec.structs import replace

from cachetap.analysis.report.summary import ReportBuilder
from cachetap.analysis.series import measure_sums
from cachetap.components.follow import checkpoint
from cachetap.components.follow.checkpoint import Checkpoint
from cachetap.components.follow.store import Store
from cachetap.events import Health, InputError, Position, Resumed
from cachetap.stacks import Stack, load
from tests.cli.running import SAMPLE


@cache
def aggregates():
    file, events = load("report"), []
    file.set("files", "paths", [str(SAMPLE)])
    file.set("report", "enabled", False)
    stack = Stack(file)
    for name in ("metrics", "reasons", "faults"):
        stack.subscribe(name, events.extend)
    stack.run()
    return [[each for each in events if type(each).__name__ == kind] for kind in ("Measure", "Clue")]


def figures_of(events):
    builder = ReportBuilder(Counter())
    for event in events:
        for each in event.measures if isinstance(event, Resumed) else [event]:
            builder.take(each)
    return builder.figures()


class Run:
    def __init__(self, path):
        self.stage, self.published = Checkpoint(Checkpoint.Options(state_file=str(path))), []
        self.stage.send = self.published.extend
        self.stage.start()
        self.stage.process([Position(b"start")])

    def read(self, minute):
        measures, clues = aggregates()
        moved = [replace(each, ts=each.ts + minute * 61) for each in measures]
        for batch in (moved, clues, [Position(b"%d" % minute)]):
            self.stage.process(batch)
        self.now = max(each.ts for each in moved)
        self.stage.advance(self.now)

    def commit(self):
        self.stage.process([Health("logs", {})])
        self.stage.advance(self.now)


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "MIN_COMPACTION_BYTES", 1)
    monkeypatch.setattr(checkpoint, "RECENT_SECONDS", 100)
    return tmp_path / "monitor.sqlite"


def test_a_crash_restores_exactly_what_was_published_and_the_store_stops_growing(path):
    run, sizes = Run(path), []
    for minute in range(40):
        run.read(minute)
        run.commit()
        sizes.append(run.stage.compacted_bytes + run.stage.added_bytes)
    run.read(40)
    run.stage.close()
    assert max(sizes[20:]) < 1.2 * max(sizes[:20])
    with closing((restored := Run(path)).stage):
        assert restored.stage.store.values["position"] == b"39"
        assert figures_of(restored.published) == figures_of(run.published)


def test_a_full_disk_is_a_health_problem_and_nothing_is_lost_once_it_has_room(path):
    run = Run(path)
    run.stage.store.database.execute("PRAGMA max_page_count=1")
    for minute in range(3):
        run.read(minute)
        run.commit()
    assert "disk is full" in run.stage.troubles["disk"]
    run.stage.store.database.execute("PRAGMA max_page_count=100000")
    run.commit()
    run.stage.close()
    assert not run.stage.troubles
    with closing((restored := Run(path)).stage):
        assert figures_of(restored.published) == figures_of(run.published)


def test_sums_past_their_caps_keep_the_totals(monkeypatch):
    for name in ("MAX_GROUPS", "MAX_SUMS", "MAX_STRATA"):
        monkeypatch.setattr(measure_sums, name, 2)
    measures = aggregates()[0]
    sums = measure_sums.summed_measures(measures)
    assert len(sums) <= 3 + len({each.cache for each in measures}) < len(measures)
    for name in ("outcomes", "rtt_saved", "caches", "distributions", "start", "end"):
        assert figures_of(sums)[name] == figures_of(measures)[name]


def test_changed_bytes_are_noticed_and_a_later_version_is_refused(path):
    notices = []
    with closing(Store(str(path), notices.append)) as store:
        store.commit({"position": b"1"}, [(1, b"record")])
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE records SET data = x'0102'")
    with closing(Store(str(path), notices.append)) as store:
        assert (store.values, "damaged" in notices[0]) == ({}, True)
        store.database.execute("PRAGMA user_version=2")
    with pytest.raises(InputError, match="has version 2"):
        Store(str(path), notices.append)
