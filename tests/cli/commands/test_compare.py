"""`cachetap compare`: its inputs, outputs and exit statuses."""

import gzip
import json
import subprocess
from pathlib import Path

import pytest

from cachetap.cli.commands import compare_inputs
from tests.analysis.comparison.traffic import repeats, report_of

from ..running import COMMAND, ROOT, SAMPLE, cachetap, output_of

SAMPLES = ROOT / "samples"
NGINX = SAMPLES / "nginx.pcap.gz"
GOOD, BAD = report_of(repeats("/a", 900, 99)), report_of(repeats("/a", 500, 499))
HARM = {"kind": "leak", "title": "Leak", "severity": "harm", "subject": None, "text": "", "requests": 1}


def save(report, name="report.json"):
    Path(name).write_text(json.dumps(report))
    return name


def comparison_of(*arguments):
    """Without the inputs' names."""
    result = json.loads(output_of("compare", "--json", *arguments))
    del result["before"]["name"], result["after"]["name"]
    return result


@pytest.mark.parametrize(
    "path", [*SAMPLES.glob("*.pcap.gz"), *SAMPLES.glob("*.log")], ids=lambda path: path.name
)
def test_a_sample_against_itself_shows_no_change_and_the_reports_figures(path):
    report, result = json.loads(output_of("report", "--json", path)), comparison_of(path, path)
    overall, time = result["overall"], report["time"]
    assert result["verdict"] == "unchanged" or (result["verdict"], report["requests"] < 300) == (
        "unknown",
        True,
    )
    assert {change["verdict"] for change in overall.values()} <= {"unchanged", "unknown"}
    assert {change["change"] for change in overall.values()} <= {0, None}
    assert overall["hit_ratio"]["before"] == report["hit_ratio"]
    assert overall["wait"]["before"] == (time["rtt"] and time["rtt"] / time["requests"])
    assert overall["origin_bytes"]["before"] == report["bytes"]["origins"] / report["requests_judged"]
    assert result["findings"]["gone"] == result["findings"]["new"] == []


def test_saved_reports_and_folders_compare_as_their_captures_do():
    for name, path in (("a.json", NGINX), ("b.json", SAMPLE)):
        Path(name).write_text(output_of("report", "--json", path))
    Path("folder").mkdir()
    Path("folder/a.gz").write_bytes(NGINX.read_bytes())
    assert (
        comparison_of("a.json", "b.json") == comparison_of(NGINX, SAMPLE) == comparison_of("folder", "b.json")
    )


def test_a_trace_is_traffic_and_not_a_report():
    Path("trace.json").write_text(output_of("trace", NGINX))
    result = comparison_of(NGINX, "trace.json")
    assert (result["after"]["evidence"], result["verdict"]) == ("trace", "unchanged")
    assert result["overall"]["hit_ratio"]["like_for_like"] == 0


def test_a_capture_against_a_log_says_what_cannot_be_compared():
    result = comparison_of(SAMPLES / "nginx.nginx.log", NGINX)
    assert result["overall"]["hit_ratio"]["verdict"] == "unchanged"
    assert result["overall"]["origin_bytes"]["change"] is None
    assert (result["findings"]["new"], len(result["findings"]["not_compared"]) > 0) == ([], True)
    assert "wait, origin bytes, staleness and findings cannot be compared" in result["notes"][0]


def test_flags_apply_to_both_sides():
    result = comparison_of(NGINX, NGINX, "--filter", "udp")
    assert (result["before"]["requests"], result["after"]["requests"], result["verdict"]) == (0, 0, "unknown")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_report_is_read_however_it_was_saved(encoding, indent, pack):
    text = json.dumps(GOOD, indent=indent, sort_keys=True).replace("\n", "\r\n")
    Path("saved").write_bytes(pack(text.encode(encoding)))
    assert comparison_of("saved", save(BAD)) == comparison_of(save(GOOD, "good.json"), save(BAD))


@pytest.mark.parametrize(
    "content", [json.dumps(GOOD).encode(), NGINX.read_bytes()], ids=["report", "capture"]
)
def test_a_side_may_be_piped(content):
    Path("same").write_bytes(content)
    done = subprocess.run([*COMMAND, "compare", "same", "-"], input=content, capture_output=True)
    assert (done.returncode, done.stdout[:9]) == (0, b"No change")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        (json.dumps({"name": "other"}, indent=2), "is not the output of `cachetap report --json`"),
        (json.dumps(GOOD)[:-200], "is not one complete JSON report"),
        (json.dumps(GOOD)[:50], "is not one complete JSON report"),
        (json.dumps(GOOD) * 2, "is not one complete JSON report"),
        ('{\n"a":' + "[" * 100_000, "is not one complete JSON report"),
        (json.dumps(GOOD | {"hits": "many"}), "Expected `int`, got `str` - at `$.hits`"),
        (json.dumps(GOOD | {"requests": -1}), "at `$.requests`"),
        (json.dumps(GOOD | {"version": 2, "hits": []}), "was saved by a newer release"),
        (json.dumps(GOOD | {"strata": {"version": 2}}), "was saved by a newer release"),
        (json.dumps(GOOD) + " " * 2**22, "is too large for a report"),
    ],
    ids=range(11),
)
def test_a_bad_report_is_named_with_the_cause(text, message, monkeypatch):
    monkeypatch.setattr(compare_inputs, "MAX_REPORT_BYTES", 2**21)
    Path("bad.json").write_text(text)
    result = cachetap("compare", NGINX, "bad.json")
    assert (result.exit_code, result.stdout) == (1, "")
    assert result.stderr.startswith("cachetap: bad.json ")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("before", "after", "status", "message"),
    [
        (GOOD, GOOD, 0, ""),
        (BAD, GOOD, 0, ""),
        (GOOD, BAD, 3, "worse in hit ratio -40.0 pt"),
        (GOOD, GOOD | {"findings": [HARM]}, 3, "New finding: Leak."),
        (GOOD, GOOD | {"findings": [HARM | {"severity": "saving"}]}, 0, ""),
        (GOOD, report_of(repeats("/a", 0, 5)), 1, "too little could be compared"),
    ],
)
def test_fail_if_worse(before, after, status, message):
    paths = save(before, "a.json"), save(after, "b.json")
    result = cachetap("compare", *paths, "--fail-if-worse")
    assert (result.exit_code, bool(result.stderr)) == (status, bool(message))
    assert message in result.stderr
    assert result.stdout == output_of("compare", *paths)


def test_many_sites_fit_one_screen_and_their_names_stay_text():
    names = [f"[red]\x1b[2J{number}{'x' * 100}" for number in range(30)]
    findings = [HARM | {"kind": name, "subject": name} for name in names]
    before, after = (
        report_of([each for name in names for each in repeats("/a", hits, 200 - hits, site=name)])
        for hits in (190, 20)
    )
    text = output_of("compare", save(before, "a.json"), save(after | {"findings": findings}), charset="ascii")
    lines = text.splitlines()
    assert lines[0].startswith("Worse")
    assert (len(lines) < 40, max(map(len, lines)) <= 80, "\x1b" in text) == (True, True, False)
    assert "site [red]\\x1b[2J0" in text
    assert "30 of 30 changed" in text


def test_the_page_never_replaces_an_input():
    result = cachetap("compare", save(GOOD, "a.html"), save(BAD), "--html", "a.html")
    assert (result.exit_code, json.loads(Path("a.html").read_text())) == (1, GOOD)
