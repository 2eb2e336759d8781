import json
import os
import resource
import threading

import pytest

from cachetap.components.sinks import trace_files
from cachetap.components.sinks.rotating_file import RotatingFile
from cachetap.events import InputError
from cachetap.stacks import Stack, load
from tests.cli.running import SAMPLE, output_of


def traced(path, **options):
    file = load("trace")
    file.set("files", "paths", [str(SAMPLE)])
    file.components["write"].update(
        type="cachetap.components.sinks.trace_files:TraceFiles", path=str(path), **options
    )
    stack = Stack(file)
    stack.run()
    return stack["write"]


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_report_reads_the_rotated_files(tmp_path):
    traced(tmp_path / "trace", rotate_megabytes=0.1, keep=100)
    sizes = [len(text) for text in contents(tmp_path).values()]
    assert len(sizes) > 2
    assert max(sizes) <= 0.1 * 2**20
    again, first = (json.loads(output_of("report", "--json", path)) for path in (tmp_path, SAMPLE))
    assert again["outcomes"] == first["outcomes"]


def test_only_the_newest_are_kept(tmp_path):
    RotatingFile(str(tmp_path / "t"), 4, 0, keep=2).append(b"1\n2\n3\ntoo long\n4\n5\n6\n", 0)
    assert contents(tmp_path) == {"t": "6\n", "t.1": "4\n5\n", "t.2": "too long\n"}


def test_a_restart_appends_past_a_truncated_line_until_the_period_ends(tmp_path):
    path = tmp_path / "t"
    path.write_text("1\ntor")
    os.utime(path, (100, 100))
    file = RotatingFile(str(path), 1000, 60, keep=2)
    file.append(b"2\n", 119)
    file.append(b"3\n", 120)
    file.append(b"4\n", 119.9)  # requests are not finalised quite in order
    file.append(b"5\n", 121)
    assert contents(tmp_path) == {"t": "3\n4\n5\n", "t.1": "1\ntor\n2\n"}


def test_a_write_that_fails_leaves_whole_lines_and_counts_the_rest(tmp_path):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    total = len(output_of("trace", SAMPLE).splitlines())
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, usual[1]))
    try:
        sink = traced(tmp_path / "t")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    written = [json.loads(line) for line in (tmp_path / "t").read_text().splitlines()]
    assert 0 < len(written) == total - sink.counters["dropped.trace_line"]
    assert "File too large" in sink.troubles["disk"]


def test_a_disk_that_hangs_does_not_hold_up_the_end(tmp_path, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(RotatingFile, "append", lambda *_: released.wait(30))
    monkeypatch.setattr(trace_files, "FLUSH_SECONDS", 0.01)
    sink = traced(tmp_path / "t")
    released.set()
    assert sink.counters["dropped.trace_line"] == len(output_of("trace", SAMPLE).splitlines())
    assert "too slow" in sink.troubles["disk"]


def test_what_cannot_be_rotated_is_refused(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, reason in (("pipe", "not a regular file"), ("no/such", "No such file"), ("", "Is a directory")):
        with pytest.raises(InputError, match=reason):
            traced(tmp_path / name)
