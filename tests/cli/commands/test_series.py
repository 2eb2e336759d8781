import csv
import json
import re
from pathlib import Path

import pytest

from cachetap.analysis.metrics.definitions import METRICS

from ..running import ROOT, SAMPLE, cachetap, output_of, records_of


def test_a_window_over_the_whole_capture_agrees_with_the_report():
    report = json.loads(output_of("report", "--json", SAMPLE))
    records = records_of("report", "--series", "--period", 1, "--window", 3600, SAMPLE)
    last = {(each["group"], each["metric"]): each["value"] for each in records}
    for group, totals in {None: report, **report["caches"]}.items():
        for metric in ("requests", "stale_hits", *METRICS.keys() - {"stale_ratio", "cooperation_efficiency"}):
            assert last[group, metric] == pytest.approx(totals[metric]), (group, metric)
    assert last[None, "packets"] == report["capture"]["packets"]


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
