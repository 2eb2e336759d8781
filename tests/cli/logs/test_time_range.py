"""`--since` and `--until` on logs and traces."""

import gzip
import json
import random
import subprocess
import tempfile
from pathlib import Path

import pytest

from cachetap.analysis.logs import cross_log_join
from cachetap.components.logs import range_filter, spool
from cachetap.stacks import Stack, load

from ..running import COMMAND, cachetap, output_of, records_of
from .lines import START, outcomes, report, saved, squid, squid_hit

LINES = [squid(n, path=f"/{n}") for n in range(1000)]  # from 22:13:20 to 22:29:59


def numbers(*arguments):
    return [int(each["url"].rpartition("/")[2]) for each in records_of("trace", *arguments)]


def written_as(form):
    if form == "rotated":
        saved(LINES[500:], "logs/access.log")
        Path("logs/access.log.1.gz").write_bytes(gzip.compress("\n".join(LINES[:500]).encode()))
        return "logs"
    if form == "shuffled":
        return saved(random.Random(1).sample(LINES, len(LINES)))
    if form != "log":
        return saved(output_of("trace", *["--csv"] * (form == "csv"), saved(LINES)).splitlines(), "trace")
    return saved(LINES)


@pytest.mark.parametrize("form", ["log", "rotated", "shuffled", "jsonl", "csv"])
@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        (f"--since {START + 400} --until 2023-11-14T22:23:20Z", range(400, 600)),
        ("--since +400 --until +10m", range(400, 600)),
        ("--since -5m", range(699, 1000)),
        ("--until -5m", range(699)),
        ("--since +1m --until -15m", range(60, 99)),
        ("--since -1w", range(1000)),
        ("--since 22:20Z --until 22:21:30Z", range(400, 490)),
        ("--since 22:29Z --until 23:00Z", range(940, 1000)),
    ],
)
def test_each_form_of_time_on_each_form_of_input(form, flags, expected):
    assert sorted(numbers(written_as(form), *flags.split())) == list(expected)


def test_a_pipe_is_counted_from_its_end():
    command = [*COMMAND, "report", "--json", "-", "--since", "-9s"]
    run = subprocess.run(command, input="\n".join(LINES), capture_output=True, text=True, check=True)
    assert json.loads(run.stdout)["requests"] == 10


def test_a_request_counts_when_it_ended_whatever_else_its_line_holds():
    # Varnish logs the start, and then here the microseconds taken.
    line = '10.0.0.1 - - [14/Nov/2023:22:13:{} +0000] "GET http://a.example/{} HTTP/1.1" 200 10 hit {}'
    log = saved([line.format(20, 1, 30_000_000), line.format(30, f"{START + 50}/2", 1_000_000)])
    form = ["--log-format", '%h %l %u %t "%r" %s %b %{Varnish:handling}x %D']
    assert numbers(log, *form, "--since", START + 30) == [1]
    assert numbers(log, *form, "--since", "-1s") == [1]
    assert numbers(log, *form, "--until", START + 30) == [2]


def test_a_wild_time_is_not_the_last_record():
    assert numbers(saved([*LINES[:990], squid(10**9, path="/0")]), "--since", "-1s") == [988, 989]


def test_every_line_is_accounted_for():
    results = report(saved([*LINES[:500], "no request", *LINES[500:]]), "--since", "-99s")
    assert (results["requests"], results["log"]["lines"], results["log"]["bad_lines"]) == (100, 1001, 1)
    assert results["capture"]["left_out"] == {"skipped.bad_line": 1, "skipped.outside_time_range": 900}


@pytest.mark.parametrize("form", ["log", "jsonl"])
@pytest.mark.parametrize("flags", ["--since +1h", f"--until {START}", "--since -1s --until +1s"])
def test_an_empty_range_names_the_times_that_the_input_covers(form, flags):
    result = cachetap("trace", written_as(form), *flags.split())
    assert (result.exit_code, result.stdout) == (0, "")
    assert "covers 2023-11-14T22:13:20.000Z to 2023-11-14T22:29:59.000Z" in result.stderr


def test_a_limit_does_not_part_a_request_from_its_parents_line():
    child = [squid(n, route="FIRSTUP_PARENT/10.0.9.3", path=f"/{n}") for n in range(100)]
    parent = [squid_hit(n + 2, path=f"/{n}", client="10.0.9.1") for n in range(100)]
    logs = saved(child, "child.log"), saved(parent, "parent.log")
    assert outcomes(*logs, "--since", "+20", "--until", "+50") == ["peer_hit"] * 30


def test_the_first_record_is_settled_before_the_end(monkeypatch):
    monkeypatch.setattr(range_filter, "FIRST_RECORDS", 100)
    assert numbers(written_as("rotated"), "--since", "+400", "--until", "+600") == list(range(400, 600))


def test_a_long_log_is_neither_kept_whole_nor_passed_on_at_once(monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1)
    monkeypatch.setattr(cross_log_join, "HELD_LINES", 400)
    lines = [squid(n, path=f"/{n}") for n in range(20_000)]
    file = load("trace")
    file.set("files", "paths", [saved(lines[::2], "a/access.log"), saved(lines[1::2], "b/access.log")])
    file.set("files", "since", "-3000s")
    file.set("write", "enabled", False)
    stack, chains, counts, kept = Stack(file), [], [0], 0
    stack.subscribe("logs", chains.extend)
    with stack.started():
        logs = stack.graph.stages["logs"].component
        while stack.step():
            counts.append(len(chains))
            if logs.reader and logs.reader.range.waiting is None:
                held = logs.reader.range.spool
                kept = max(kept, held.older.file.tell() + held.newer.file.tell())
    assert [chain.client.end - START for chain in chains] == list(range(16_999, 20_000))
    assert max(map(int.__sub__, counts[1:], counts)) < 1500
    assert 0 < kept < len("".join(lines)) * 0.7


def test_no_room_for_temporary_files_is_an_error(monkeypatch):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 1)
    monkeypatch.setattr(tempfile, "tempdir", "missing")
    result = cachetap("report", saved(LINES), "--since", "-1h")
    assert result.exit_code == 1
    assert "cannot keep the requests in a temporary file" in result.stderr


def test_whatif_selects_from_a_log_and_refuses_a_table():
    study = json.loads(output_of("whatif", "workload", "--json", saved(LINES), "--since", "-99s"))
    assert study["inputs"][0]["requests"] == 100
    result = cachetap("whatif", "workload", saved(["ts,url,bytes", "1,/a,10"], "t.csv"), "--since", "-1h")
    assert result.exit_code == 1
    assert "t.csv is a table of requests" in result.stderr


def test_a_stack_file_takes_a_range():
    stack = f'version = 1\n[components.files]\npaths = ["{saved(LINES)}"]\nsince = "-9s"\nuntil = "-4s"\n'
    assert len(records_of("run", saved([stack, "[components.logs]", "[components.write]"], "s.toml"))) == 5
