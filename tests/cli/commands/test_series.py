import csv
import json
import re
from pathlib import Path

import pytest

from cachetap.analysis.groups.results import CELL_SERIES
from cachetap.analysis.series.values import FAILURE_COUNTS, default_metrics, series_of
from tests.packets import pcap

from ..running import ROOT, SAMPLE, cachetap, output_of, proxied, records_of


def figures_of(results):
    """The report's figure for each series. One that is not listed here must have its name in the report."""
    time, unknown = results["time"], results["outcomes"]["unknown"]
    figures = results | results["outcomes"] | results["failures"] | {"requests": results["requests"]}
    figures["failed_5xx"] = results["failures"]["5xx"]
    figures["unknown_ratio"] = unknown / results["requests"] if results["requests"] else None
    for name in ("rtt", "rtt_baseline"):
        figures[name] = None if results["rtt_saved"] is None else time[name] / time["requests"]
    if capture := results.get("capture"):
        figures |= {"capture_loss": capture["loss"], "packets": capture["packets"], "troubles": 0}
        figures["kernel_drops"] = capture["left_out"].get("dropped.kernel", 0)
    return figures


def check_against_the_report(path, *options, except_for=()):
    report = json.loads(output_of("report", "--json", path))
    records = records_of("report", "--series", *options, path)
    last = {(each["by"], each["group"], each["metric"]): each["value"] for each in records}
    groups = {("all", None): report}
    groups |= {(by, name): each for by in ("cache", "site") for name, each in report[f"{by}s"].items()}
    expected = {
        (by, group, metric): figures_of(results)[metric]
        for (by, group), results in groups.items()
        for metric in (*default_metrics(by), "failure_ratio", *FAILURE_COUNTS)
    }
    expected |= {
        ("origin", row["name"], metric): row[metric]
        for row in report["groups"]["origin"]
        for metric in series_of("origin")
        if metric != "origin_open"
    }
    assert {key for key in last.keys() - expected.keys() if key[-1] not in CELL_SERIES} == set()
    for key in expected:
        if key[-1] not in except_for:
            assert last[key] == pytest.approx(expected[key]), key


@pytest.mark.parametrize("name", ["squid-siblings.pcap.gz", "nginx.pcap.gz", "squid-parent.squid-a.log"])
def test_every_series_over_one_period_equals_the_report(name):
    check_against_the_report(ROOT / "samples" / name, "--period", 86_400)


def test_the_last_period_of_a_log_ends_with_its_last_line():
    log = ROOT / "samples" / "squid-parent.squid-a.log"
    last_line = max(float(line.split()[0]) for line in log.read_text().splitlines())
    assert {each["ts"] for each in records_of("report", "--series", "--period", 3600, log)} == {
        last_line // 1 + 1
    }


def test_every_series_equals_the_report_when_fetches_are_lost():
    frames = proxied([f"site{number}.example" for number in range(8)])
    fetches = [each for each in frames if b"GET /a" in each.data]
    Path("lossy.pcap").write_bytes(pcap([each for each in frames if each not in fetches[2:4]]))
    assert json.loads(output_of("report", "--json", "lossy.pcap"))["capture"]["loss"] > 0
    check_against_the_report("lossy.pcap", "--period", 86_400)


def test_a_window_over_the_whole_capture_equals_the_report():
    # A window skips the periods in which these two are null.
    skipping = ("stale_ratio", "cooperation_efficiency")
    check_against_the_report(SAMPLE, "--period", 1, "--window", 3600, except_for=skipping)


def test_the_rule_in_the_help_is_raised_only_for_sites_whose_mean_is_over_its_level():
    assert "'rtt>50ms by=site" in " ".join(output_of("check", "--help").split())
    sites = json.loads(output_of("report", "--json", SAMPLE))["sites"]
    slowest = max(each["time"]["rtt"] / each["time"]["requests"] for each in sites.values())
    for level, exit_code in ((slowest * 1.01, 0), (slowest * 0.99, 2)):
        rule = f"rtt>{level * 1000}ms by=site severity=critical"
        assert (
            cachetap("check", "--set", "period.seconds=86400", "--rule", rule, SAMPLE).exit_code == exit_code
        )


def test_csv_holds_the_same_series():
    rows = csv.DictReader(output_of("report", "--series", "--csv", SAMPLE).splitlines())
    expected = [each["value"] for each in records_of("report", "--series", SAMPLE)]
    assert [float(row["value"]) if row["value"] else None for row in rows] == pytest.approx(
        expected, abs=1e-6
    )


def test_the_documented_series_are_emitted():
    Path("mine.toml").write_text(
        re.findall(r"```toml\n(.*?)```", (ROOT / "docs/how-to/monitor.md").read_text(), re.S)[0]
    )
    records = records_of("report", "--series", "--window", 300, "--config", "mine.toml", SAMPLE)
    assert {"rtt_p95", "worst_hit_ratio"} <= {each["metric"] for each in records if each["value"] is not None}


def test_the_period_flag_needs_the_series_flag():
    assert "need --series" in cachetap("report", "--period", 5, SAMPLE).stderr
