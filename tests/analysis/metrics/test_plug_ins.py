"""A metric installed by entry point reaches every output, and a broken one gives an error that names it."""

import json
import os
import re
import subprocess
import sys
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from cachetap.analysis.metrics import totals
from cachetap.analysis.metrics.definitions import METRICS
from cachetap.analysis.metrics.plug_in_checks import RESERVED_NAMES
from cachetap.analysis.report.metric_keys import ADDED_KEYS
from cachetap.analysis.report.summary import ReportBuilder
from cachetap.analysis.report.timeline import Timeline
from cachetap.analysis.series.values import ADDED_SERIES, default_metrics
from cachetap.cli.terminal.report_text import render
from cachetap.events import Measure, Tally
from cachetap.events.plugins.registry import installed
from cachetap.stacks import Stack, load
from cachetap.webui.pages.rendering import report_page
from tests.cli.running import COMMAND, SAMPLE, cachetap, output_of, records_of
from tests.webui.serving import serving

from ..traffic import Traffic

NGINX = SAMPLE.with_name("nginx.pcap.gz")
# From nginx.truth.json: all five errors are on news.example.
ERRORS, REQUESTS, NEWS_REQUESTS = 5, 318, 165
COUNT_ERRORS = "from_chain=lambda chain: (chain.client.status >= 400, 1)"
ERROR_RATIO = f"{COUNT_ERRORS}, valid_range=(0, 1)"


def reset_registry():
    installed.cache_clear()
    vars(METRICS).pop("_loaded", None)
    sys.modules.pop("my_metric", None)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Installs `Metric(<fields>)`, for this process and its children."""

    def install(fields=ERROR_RATIO, name="error_ratio", source=None):
        folder = tmp_path / "site"
        (folder / "mine-1.dist-info").mkdir(parents=True)
        (folder / "mine-1.dist-info/METADATA").write_text("Name: mine\nVersion: 1\n")
        (folder / "mine-1.dist-info/entry_points.txt").write_text(
            f"[cachetap.metrics]\n{name} = my_metric:metric\n"
        )
        source = source or f"metric = Metric(label='Error responses', meaning='Errors <b>', {fields})"
        (folder / "my_metric.py").write_text(
            f"from cachetap.analysis.metrics.definitions import Metric\n{source}\n"
        )
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
        reset_registry()

    yield install
    reset_registry()


def report(*arguments):
    return json.loads(output_of("report", "--json", *arguments))


def results_for(*measures):
    evaluation = ReportBuilder(Counter())
    for measure in measures:
        evaluation.add(measure)
    return evaluation.figures()


def test_it_is_in_the_json_overall_per_cache_and_per_site_and_changes_nothing_else(install):
    without = report(NGINX)
    install()
    found = report(NGINX)
    assert found.pop("error_ratio") == ERRORS / REQUESTS
    assert [each.pop("error_ratio") for each in found["caches"].values()] == [ERRORS / REQUESTS]
    by_site = {site: each.pop("error_ratio") for site, each in found["sites"].items()}
    assert by_site == {"news.example": ERRORS / NEWS_REQUESTS, "shop.example": 0, "media.example": 0}
    assert found == without


@pytest.mark.parametrize(
    ("fields", "shown"),
    [
        (ERROR_RATIO, "1.6%"),
        ("from_chain=lambda chain: (0.25, 1), unit='seconds'", "250 ms"),
        ("from_chain=lambda chain: (3000, 2), unit='bytes'", "1.5 kB"),
        ("from_tally=lambda tally: (tally.hit, tally.miss), unit='count'", "2.0"),  # 212 / 106
    ],
)
def test_it_is_in_the_terminal_report_and_the_html_report_in_its_unit(install, fields, shown):
    install(fields)
    assert f"error responses {shown}\n" in output_of("report", NGINX)
    page = output_of("report", "--html", "-", NGINX)
    assert re.search(rf"<th>Error responses <code.*<small>Errors &lt;b&gt;.</small>\s*<td>{shown}", page)
    assert re.search('<figcaption>Error responses</figcaption>.*aria-label="error_ratio: lowest', page)


def test_it_can_have_its_own_terminal_line_and_no_chart(install):
    install(f"{ERROR_RATIO}, terminal_line='Errors', terminal_label='4xx', has_own_chart=False")
    assert re.search(r"^Errors +4xx 1.6%$", output_of("report", NGINX), re.MULTILINE)
    assert "<figcaption>Error responses" not in output_of("report", "--html", "-", NGINX)


def test_it_is_shown_when_the_cache_serves_only_errors(install):
    install()
    results = results_for(
        Measure(0.0, "cache", "site", Tally(error=4), metric_sums={"error_ratio": (4, 4, 4)})
    )
    assert b"error responses 100%" in render(results)
    assert b"<th>Error responses" in report_page(results, Timeline())


@pytest.mark.parametrize("is_estimate", [False, True])
def test_it_is_counted_from_a_log_and_can_be_marked_as_an_estimate(install, is_estimate):
    install(f"{ERROR_RATIO}, estimated_from_logs={is_estimate}")
    log = SAMPLE.with_name("nginx.nginx.log")
    found = report(log)
    assert (found["error_ratio"], "error_ratio" in found["estimated"]) == (ERRORS / REQUESTS, is_estimate)
    assert ("~1.6%" in output_of("report", log)) == is_estimate
    assert report(NGINX)["estimated"] == []


def test_it_is_in_the_series_and_a_window_weights_its_periods(install):
    install()

    def samples(*flags):
        records = records_of("report", "--series", "--period", 1, *flags, NGINX)
        return [each for each in records if each["metric"] == "error_ratio"]

    periods = [each for each in samples() if each["by"] == "all" and each["count"]]
    assert len(periods) > 3
    assert sum(each["value"] * each["weight"] for each in periods) == pytest.approx(ERRORS)
    assert sum(each["count"] for each in periods) == REQUESTS
    last = {each["group"]: each["value"] for each in samples("--window", 60)}
    assert (last[None], last["news.example"]) == pytest.approx((ERRORS / REQUESTS, ERRORS / NEWS_REQUESTS))


def test_it_is_on_the_status_page_in_the_history_and_at_the_metrics_endpoint(install):
    install()
    with serving(NGINX, period={"seconds": 1}) as served:
        assert json.loads(served.get("/api/report").text)["error_ratio"] == ERRORS / REQUESTS
        for path in ("/", "/?span=day"):
            page = served.get(path).text
            assert re.search(r"<th>Error responses .*\s*<td>1.6%", page)
            assert 'aria-label="error_ratio: lowest' in page
        year = served.web.snapshots.history.spans[-1]
        assert year.overall["error_ratio"][-1] == pytest.approx(ERRORS / REQUESTS)
        families = text_string_to_metric_families(served.get("/metrics").text)
    found = {
        (each.name, each.labels.get("site")): each.value
        for family in families
        for each in family.samples
        if each.labels.get("metric") == "error_ratio"
    }
    assert found["cachetap_since_start", None] == ERRORS / REQUESTS
    assert found["cachetap_window", None] == pytest.approx(ERRORS / REQUESTS)
    assert (found["cachetap_numerator_total", None], found["cachetap_denominator_total", None]) == (5, 318)
    assert found["cachetap_site_denominator_total", "news.example"] == NEWS_REQUESTS


def test_it_gets_history_files(install, tmp_path):
    pytest.importorskip("rrdtool")
    install()
    with serving(NGINX, history={"state": str(tmp_path / "state")}):
        assert (tmp_path / "state/history/site/news.example/error_ratio.rrd").exists()


@pytest.mark.parametrize(
    ("fields", "rule", "expected"),
    [
        (ERROR_RATIO, "error_ratio>1%", "WARNING - error_ratio>1%: error_ratio is 0.01572, above 0.01."),
        (ERROR_RATIO, "error_ratio>2% by=site", "error_ratio of site news.example is 0.0303"),
        (ERROR_RATIO, "error_ratio>1% min_count=319", "318 samples of the 319 needed"),
        (ERROR_RATIO, "error_ratio>5", "at most 1. Did you mean 5%?"),
        (ERROR_RATIO, "eror_ratio>1%", "Did you mean 'error_ratio'?"),
        (f"{COUNT_ERRORS}, unit='count', valid_range=(-2, 9)", "error_ratio>10", "is never above 9"),
        (f"{COUNT_ERRORS}, unit='count', valid_range=(-2, 9)", "error_ratio>-3", "is never below -2"),
    ],
)
def test_alarm_rules_know_it(install, fields, rule, expected):
    install(fields)
    assert expected in cachetap("check", NGINX, "--rule", rule).output


def test_none_leaves_a_request_out_and_no_requests_give_null(install):
    install("from_chain=lambda chain: (chain.client.content_length, 1) if chain.outcome == 'hit' else None")
    traffic = Traffic()
    traffic.miss(1, "/a", body=10)
    assert traffic.figures()["error_ratio"] is None
    traffic.request(2, "/a", body=10)
    traffic.request(2.1, "/b", body=20)
    traffic.request(9, "/c", body=60)
    assert traffic.figures()["error_ratio"] == 30


def test_sums_are_merged_across_worker_processes(install):
    install()
    file = load("report")
    file.components["files"]["paths"] = [str(NGINX)]
    file.set("report", "enabled", False)
    file.table["components"]["metrics"] = {
        "type": "workers",
        "inputs": ["baseline"],
        "events": ["Chain"],
        "key": "client.url",
        "count": 2,
        "components": {"metrics": {}},
    }
    stack = Stack(file)
    stack.run()
    assert stack["summary"].evaluation.figures()["error_ratio"] == ERRORS / REQUESTS


def test_sums_are_merged_across_matchers(install, tmp_path_factory, monkeypatch):
    install()
    monkeypatch.chdir(tmp_path_factory.mktemp("m"))  # a socket's path must be short
    commands = [
        "run unify --set=receive.bind=u --set=receive.senders=2 --set=report.json=true "
        "--set=web.enabled=false",
        *(f"run matcher --set=receive.bind={name} --set=receive.senders=1 --set=send.to=u" for name in "ab"),
        "sensor -r nginx.pcap.gz --to=a --to=b",
    ]
    Path("nginx.pcap.gz").symlink_to(NGINX)
    with ExitStack() as exits:
        processes = []
        for command in commands:
            process = subprocess.Popen([*COMMAND, *command.split()], stdout=subprocess.PIPE)
            processes.append(exits.enter_context(process))
            exits.callback(process.kill)
        assert json.loads(processes[0].communicate(timeout=120)[0])["error_ratio"] == ERRORS / REQUESTS


def test_sums_from_another_process_are_bounded_and_nan_is_null(install):
    install()
    sums = {"error_ratio": (float("nan"), 1, 1)} | {f"m{number}": (1, 1, 1) for number in range(2000)}
    measure = Measure(0.0, "cache", "site", Tally(hit=1), metric_sums=sums)
    assert len(totals.ZERO.plus(measure).metric_sums) == totals.MAX_METRIC_SUMS
    results = results_for(measure)
    assert (results["error_ratio"], "m0" in results) == (None, False)
    measure.metric_sums["error_ratio"] = (1, 2, 3)
    assert totals.ZERO.plus(measure).plus(measure).metric_sums["error_ratio"] == (2, 4, 6)


@pytest.mark.parametrize(
    "body",
    [
        "from_chain=lambda chain: [setattr(chain.client, 'request', {}), delattr(chain, 'client')] and None",
        "from_tally=lambda tally: setattr(tally, 'hit', 0)",
    ],
)
def test_it_cannot_change_what_others_see(install, body):
    without = report(NGINX)
    install(body)
    found = report(NGINX)
    for group in (found, *found["caches"].values(), *found["sites"].values()):
        assert group.pop("error_ratio") is None
    assert found == without


def error_of(*arguments):
    result = cachetap(*arguments)
    assert (result.exit_code, result.stdout) == (1, "")
    return result.stderr


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ("from_chain=lambda chain: 1 / 0", "from_chain raised ZeroDivisionError"),
        ("from_chain=lambda: None", "from_chain raised TypeError"),
        ("from_chain=lambda chain: True", "returned True: expected (numerator, denominator)"),
        ("from_chain=lambda chain: (1, 2, 3)", "expected (numerator, denominator)"),
        ("from_chain=lambda chain: ('1', 1)", "two finite numbers"),
        ("from_chain=lambda chain: (None, 1)", "two finite numbers"),
        ("from_chain=lambda chain: (float('nan'), 1)", "two finite numbers"),
        ("from_chain=lambda chain: (10**400, 1)", "too large"),
        ("from_chain=lambda chain: (1, -1)", "may not be negative"),
        ("from_tally=lambda tally: tally.errors", "from_tally raised AttributeError"),
        ("from_tally=lambda tally: 0.5", "from_tally returned 0.5"),
        ("from_tally=lambda tally: (1, 2), samples=lambda tally: -1", "samples returned -1"),
        ("from_tally=lambda tally: (1, 2), samples=lambda tally: 0.5", "samples returned 0.5"),
    ],
)
def test_a_failing_function_is_named(install, fields, message):
    install(fields)
    error = error_of("report", NGINX)
    assert "the metric 'error_ratio' failed" in error
    assert message in error


def test_a_function_that_fails_in_a_request_thread_gives_a_500_that_names_it(install):
    install("from_tally=lambda tally: (1 / (tally.hit < 1000), 1)")
    with serving(NGINX) as served:
        served.web.process([Measure(0.0, "cache", "site", Tally(hit=1000))])
        response = served.get("/api/report")
    assert (response.status, "'error_ratio' failed" in response.text) == (500, True)


@pytest.mark.parametrize(
    ("plug_in", "message"),
    [
        *(({"name": name}, "already use that name") for name in ("hit_ratio", "sites", "miss", "packets")),
        *(({"name": name}, "should be like") for name in ("Errors", "error-ratio", "4xx", "e" * 65)),
        ({"source": "raise RuntimeError('oops')"}, "oops"),
        ({"source": "metric = 5"}, "is not a"),
        ({"source": "metric = Metric"}, "not a class"),
        ({"source": "metric = Metric(label=' ', meaning='a', from_chain=id)"}, "may not be empty"),
        ({"source": "metric = Metric(label=5, meaning='a', from_chain=id)"}, "label is invalid"),
        ({"fields": "unit='bytes'"}, "exactly one of"),
        ({"fields": "from_chain=id, from_tally=id"}, "exactly one of"),
        ({"fields": "from_chain=5"}, "should be a function"),
        ({"fields": "from_tally=id, samples=None"}, "should be a function"),
        ({"fields": "from_chain=id, unit='ms'"}, "unit is invalid"),
        ({"fields": "from_chain=id, valid_range=1"}, "valid_range is invalid"),
        ({"fields": "from_chain=id, valid_range=(1, 0)"}, "(lowest, highest)"),
    ],
)
def test_an_invalid_definition_is_named(install, plug_in, message):
    install(**plug_in)
    error = error_of("report", NGINX)
    assert f"the plug-in {plug_in.get('name', 'error_ratio')!r} in cachetap.metrics" in error
    assert message in error


@pytest.mark.parametrize(
    "arguments", [["--help"], ["check", "--help"], ["stack", "components"], ["extract", NGINX]]
)
def test_a_command_that_needs_no_metric_does_not_load_them(install, arguments):
    install(source="raise SystemExit('loaded')")
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_every_other_report_key_and_series_is_reserved():
    assert {*results_for(), *default_metrics()} - {*METRICS, *ADDED_SERIES, *ADDED_KEYS} == RESERVED_NAMES


@pytest.mark.parametrize("name", [*ADDED_KEYS, "failure_ratio", "status_5xx"])
def test_it_keeps_a_name_that_a_later_release_uses(install, name, tmp_path):
    install(name=name)
    found = report(NGINX)
    assert found[name] == ERRORS / REQUESTS
    assert found["sites"]["news.example"][name] == ERRORS / NEWS_REQUESTS
    assert "error responses 1.6%" in output_of("report", NGINX)
    saved = tmp_path / "report.json"
    saved.write_text(json.dumps(found))
    assert "318" in output_of("compare", saved, saved)
    with serving(NGINX, period={"seconds": 1}) as served:
        assert json.loads(served.get("/api/report").text)[name] == ERRORS / REQUESTS
        assert re.search(r"<th>Error responses .*\s*<td>1.6%", served.get("/").text)
        assert f'cachetap_since_start{{metric="{name}"}} 0.0157' in served.get("/metrics").text
