"""Outages on the wire, in the report, the series and the alarms. One request in four needs the origin."""

import json
import re
import subprocess

import pytest

from tests.analysis.incidents.outage import FAULT, ORIGIN, START, capture

from ..running import COMMAND, cachetap, output_of, records_of

BETTER_IF_HIGHER = (
    *("hit_ratio", "byte_hit_ratio", "rtt_saved", "rtt_improvement", "latency_saved", "bandwidth_saved"),
)


def report(*arguments):
    return json.loads(output_of("report", "--json", *arguments))


def by_minute(path, *options):
    """The overall series, and the origin's."""
    found = {}
    for each in records_of("report", "--series", *options, path):
        if each["by"] in ("all", "origin"):
            found.setdefault((each["by"], each["metric"]), []).append(each["value"])
    return found


@pytest.mark.parametrize(
    ("fault", "kind", "count"), [("503", "5xx", 60), ("refused", "5xx", 60), ("abandoned", "abandoned", 55)]
)
def test_failures_are_counted_and_stand_beside_the_verdict(tmp_path, fault, kind, count):
    path = capture(tmp_path / "a.pcap", fault)
    results = report(path)
    assert (results["requests"], results["failures"][kind]) == (720, count)
    assert results["failure_ratio"] == pytest.approx(count / 720)
    assert re.search(r"Failures +\d\.\d% of requests failed", output_of("report", path))
    assert (
        "of requests failed" in output_of("report", "--html", "-", path).partition("Is anything alarming")[0]
    )


@pytest.mark.parametrize("fault", ["503", "refused", "abandoned", "hangs"])
def test_an_outage_improves_no_figure(tmp_path, fault):
    series = by_minute(capture(tmp_path / "a.pcap", fault))
    for name in BETTER_IF_HIGHER:
        _, calm, outage = series["all", name]
        assert outage <= calm + 0.02, name


def test_a_site_that_never_answered_takes_nothing_from_the_others_savings(tmp_path):
    calm, mixed = (report(capture(tmp_path / "a.pcap", fault, begins=0)) for fault in ("", "dead site"))
    assert mixed["failures"]["5xx"] == 180
    for name in ("rtt_saved", "bandwidth_saved"):
        assert mixed[name] == pytest.approx(calm[name], abs=0.005)


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ("503", {"origin_5xx": 60, "origin_refused": 0, "origin_failure_ratio": 1}),
        ("refused", {"origin_5xx": 0, "origin_refused": 60, "origin_failure_ratio": 1}),
    ],
)
def test_each_origin_has_its_series(tmp_path, fault, expected):
    series = by_minute(capture(tmp_path / "a.pcap", fault))
    assert {name: series["origin", name][2] for name in expected} == expected
    assert series["origin", "origin_requests"] == [60, 60, 60]
    assert series["origin", "origin_latency"][0] == pytest.approx(0.1, abs=1e-4)
    assert (series["all", "status_2xx"], series["all", "status_5xx"]) == ([240, 240, 180], [0, 0, 60])


def test_open_requests_count_by_the_time_waited_while_they_wait(tmp_path):
    path, config = capture(tmp_path / "a.pcap", "hangs", seconds=300), tmp_path / "p95.toml"
    config.write_text('[[period.series]]\nname = "p95"\nfield = "client.rtt"\nfunction = "p95"\n')
    series = by_minute(path, "--config", config)
    # At the third minute's end, 58 requests have waited 3 to 60 s, beside 180 hits. 11 are above the p95.
    assert series["all", "open_requests"][:4] == [0, 0, 58, 118]
    assert series["all", "p95"][1:3] == [pytest.approx(0.102, rel=0.02), pytest.approx(49, rel=0.02)]
    assert series["all", "rtt"][2] == pytest.approx((sum(range(3, 61)) + 0.18) / 238, rel=0.001)
    assert sum(series["all", "requests"]) == 1200
    failures = report(path)["failures"]
    assert (failures["requests"], failures["still_open"]) == (0, 178)


def test_stale_answers_in_place_of_failures_are_counted(tmp_path):
    results = report(capture(tmp_path / "a.pcap", "stale"))
    assert (results["failures"]["requests"], results["failures"]["stale_on_error"]) == (0, 60)
    (incident,) = results["incidents"]
    assert incident["rule"] == "origin_failing"
    assert "No user has had a failure" in incident["message"]


def test_a_capture_taken_wholly_in_an_outage_reports_it(tmp_path):
    path = capture(tmp_path / "a.pcap", "refused", seconds=60, begins=0)
    results = report(path)
    assert (results["requests"], results["failures"]["5xx"], results["rtt_saved"]) == (240, 60, None)
    result = cachetap("check", path)
    assert result.exit_code == 2
    assert f"The origin {ORIGIN}:80 is unreachable: it refuses connections" in result.stdout


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("503", "answers 503"),
        ("refused", "refuses connections"),
        ("hangs", "gives no response"),
        ("abandoned", "gives no response"),
    ],
)
def test_check_is_quiet_before_and_names_the_origin_within_a_minute(tmp_path, fault, says):
    path = capture(tmp_path / "a.pcap", fault)
    assert cachetap("check", "--until", f"+{FAULT}s", path).exit_code == 0
    result = cachetap("check", "--until", f"+{FAULT + 50}s", path)
    assert result.exit_code == 2
    assert re.search(f"origin {ORIGIN}:80 .*{says}", result.stdout)
    assert result.stdout.count(ORIGIN) == 1


def test_a_trace_gives_the_failures_of_its_capture(tmp_path):
    path, trace = capture(tmp_path / "a.pcap", "abandoned"), tmp_path / "trace.jsonl"
    trace.write_text(output_of("trace", path))
    from_trace, from_capture = report(trace), report(path)
    assert from_trace["failures"]["abandoned"] == 55
    for key in ("failure_ratio", "hit_ratio", "rtt_saved"):
        assert from_trace[key] == pytest.approx(from_capture[key])


def test_a_trace_still_shows_that_the_origin_refused(tmp_path):
    trace = tmp_path / "trace.jsonl"
    trace.write_text(output_of("trace", capture(tmp_path / "a.pcap", "refused")))
    assert "The origin shop.example is unreachable" in report(trace)["incidents"][0]["message"]


@pytest.mark.parametrize(
    ("fault", "says"),
    [
        ("cache 500", "Users get 500. No origin is failing, so look at the cache."),
        ("cache 503", "Users get 503. The cache makes no fetch for them"),
        ("cache down", "Users have their connections refused by the cache. No origin is failing"),
    ],
)
def test_a_fault_in_the_cache_is_not_laid_on_the_origin(tmp_path, fault, says):
    (incident,) = report(capture(tmp_path / "a.pcap", fault))["incidents"]
    assert says in incident["message"]


def test_a_collector_sees_the_incident_that_the_capture_holds(tmp_path):
    path, endpoint = capture(tmp_path / "a.pcap", "refused", seconds=300, until=180), f"ipc://{tmp_path}/link"
    with subprocess.Popen([*COMMAND, "sensor", "-r", path, "--to", endpoint]) as sensor:
        try:
            result = cachetap(
                "collect", "--bind", endpoint, "--sensors", 1, "--json", "--listen", "127.0.0.1:0"
            )
        finally:
            sensor.kill()
    (incident,) = json.loads(result.stdout)["incidents"]
    assert (incident["start"], incident["end"]) == (START + 120, START + 180)
    assert [incident] == report(path)["incidents"]
    assert re.findall(r"cachetap: (CRITICAL|WARNING|OK) ", result.stderr) == ["CRITICAL", "OK"]
