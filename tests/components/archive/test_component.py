"""Stores made-up periods in a real SQLite file, and reports on ranges of them."""

import json
import random
import sqlite3
import time

import pytest

from cachetap.components.archive.component import Archive
from cachetap.components.archive.database import DAY, HOUR
from cachetap.components.archive.ranges import range_report
from cachetap.events import Breakdown, Cell, Clue, InputError, Measure, Tally
from tests.cli.running import cachetap, output_of

T = 1_700_006_400  # a midnight


def store(folder, times, hits=lambda ts: 9, prefixes=lambda ts: ["shop/a/*"], **options):
    """At each time, one miss for each prefix and these hits."""
    archive = Archive(Archive.Options(state=str(folder), **options))
    archive.start()
    for ts in times:
        archive.advance(T + ts)
        cells = [
            Cell(prefix=name, outcome="miss", status="200", requests=1, origin_bytes=100)
            for name in prefixes(ts)
        ]
        archive.process([Measure(T + ts, "cache", "shop", Tally(hit=hits(ts), miss=len(cells)))])
        archive.process([Breakdown(T + ts, 10, tuple(cells))])
        archive.process([Clue("reason", "expired", len(cells))])
    archive.finish()
    archive.close()
    return archive


def counts(archive, since, until):
    results, totals = range_report(archive.uri, T + since, T + until)
    misses = results["outcomes"]["miss"]
    assert sum(each.tally.miss for each in totals) == misses
    assert sum(each["requests"] for each in results["reasons"]) == misses
    assert sum(each["requests"] for each in results["groups"]["prefix"]) == misses
    return misses


def test_any_range_counts_each_period_once(tmp_path):
    times = range(0, 3 * DAY, 600)
    archive, rng = store(tmp_path, times), random.Random(1)
    for _ in range(25):
        since, until = sorted(rng.sample(range(-600, 3 * DAY + 600, 60), 2))
        assert counts(archive, since, until) == sum(since <= ts < until for ts in times)
    with sqlite3.connect(tmp_path / "periods.sqlite") as database:
        assert database.execute("SELECT count(*) FROM periods GROUP BY tier").fetchall() == [
            (432,),
            (71,),
            (2,),
        ]


def test_a_restart_adds_to_the_same_minute_and_to_an_hour_that_was_summed(tmp_path):
    store(tmp_path, [0, 10, HOUR, 2 * HOUR])
    archive = store(tmp_path, [20, 2 * HOUR + 10, 4 * HOUR])
    assert [counts(archive, *each) for each in ((0, 60), (0, HOUR), (0, DAY))] == [3, 3, 7]


def test_old_minutes_give_way_to_their_hour_and_the_report_says_what_it_covers(tmp_path):
    archive = store(tmp_path, [0, 1800, *range(DAY, 11 * DAY, DAY)])
    results, _ = range_report(archive.uri, T + 1800, T + 1860)
    assert (results["outcomes"]["miss"], results["start"], results["end"]) == (2, T, T + 1860)


def test_the_file_stays_within_its_size_and_keeps_the_totals(tmp_path):
    rng = random.Random(1)
    times = range(0, 20 * HOUR, 300)
    archive = store(
        tmp_path, times, prefixes=lambda ts: [rng.randbytes(100).hex() for _ in range(60)], max_megabytes=1
    )
    assert 800_000 < (tmp_path / "periods.sqlite").stat().st_size <= 1_010_000
    assert counts(archive, 0, DAY) == 60 * len(times)


def test_a_damaged_file_is_kept_aside_and_a_later_version_refused(tmp_path):
    path = tmp_path / "periods.sqlite"
    path.write_bytes(b"not a database" * 100)
    assert "cannot read" in cachetap("report", "--state", tmp_path).stderr
    archive = store(tmp_path, [0])
    assert (counts(archive, 0, 60), len(archive.notices)) == (1, 1)
    assert (tmp_path / "periods.sqlite.damaged").read_bytes().startswith(b"not a database")
    with sqlite3.connect(path) as database:
        database.execute("PRAGMA user_version=2")
    with pytest.raises(InputError, match="has version 2; this release reads 1"):
        store(tmp_path, [60])


def test_a_time_far_in_the_future_ages_nothing_that_is_recent(tmp_path):
    now = int(time.time()) // 60 * 60 - T
    assert counts(store(tmp_path, [now, now + 3000 * DAY]), now, now + 60) == 1


def test_the_weekly_summary_stands_beside_the_week_before(tmp_path):
    store(tmp_path, range(59, 15 * DAY, 6 * HOUR), hits=lambda ts: 9 if ts > 7.8 * DAY else 1)
    arguments = "report", "--state", tmp_path, "--since", "-7d"
    results = json.loads(output_of(*arguments, "--json"))
    assert (results["requests"], results["hit_ratio"]) == (280, 0.9)
    assert (results["previous"]["requests"], results["previous"]["hit_ratio"]) == (56, 0.5)
    assert ["Hit", "ratio", "90%", "50%"] in map(str.split, output_of(*arguments).splitlines())
    assert "<th>Hit ratio<td>90%<td>50%" in output_of(*arguments, "--html", "-")
    assert "shop/a/*" in output_of(*arguments, "--by", "prefix")


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["--since", "2001-01-01", "--until", "2001-01-02"], "holds 2023-11-15T00:00:00.000Z to"),
        (["--since", "soon"], "'soon' is not a time"),
        (["a.pcap"], "FILE cannot be used with --state"),
        (["--cache", "10.0.0.1"], "--cache cannot be used with --state"),
        (["--state", "/no/such/folder"], "does not exist"),
    ],
)
def test_a_mistake_is_named(tmp_path, arguments, says):
    store(tmp_path, [0])
    result = cachetap("report", "--state", tmp_path, *arguments)
    assert result.exit_code in (1, 2)
    assert says in result.stderr
