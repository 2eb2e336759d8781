"""The monitor probes from Squid's own machine, where its probes look most like Squid's fetches."""

import json
import signal
import sys
from types import SimpleNamespace

import pytest

from .. import topologies
from ..harness.lab import running
from ..harness.network import run
from ..scenarios import SCENARIOS
from ..traffic import catalog, workloads
from ..verification import truth
from ..waiting import wait_until

pytestmark = pytest.mark.lab

CACHETAP = (sys.executable, "-m", "cachetap.cli")
READ_REPORT = (
    "import urllib.request as u; print(u.urlopen('http://127.0.0.1:9480/api/report').read().decode())"
)
TRAFFIC_METRICS = ("requests", "outcomes", "hit_ratio", "byte_hit_ratio", "direct", "layout")


def _plan():
    """Browsing, and a reader of each site's page that changes while Squid may keep it for an hour."""
    plan = workloads.browsing()
    for site in catalog.SITES:
        (page,) = (each for each in catalog.pages(site) if each.changes_after_s == 3)
        for burst in (burst for bursts in plan for burst in bursts if burst.site == site.name):
            burst.requests = [
                workloads.Request(page.path) if request.path == page.path else request
                for request in burst.requests
            ]
        plan.append([workloads.Burst(n / 2, site.name, [workloads.Request(page.path)]) for n in range(11)])
    return plan


@pytest.fixture(scope="module")
def reports():
    if skip_reason := SCENARIOS["squid"].skip_reason():
        pytest.skip(skip_reason)
    with running(topologies.squid_alone) as lab:
        host = lab.proxies[0].host
        key, pcap, output = (lab.folder / name for name in ("key", "traffic.pcap", "monitor"))
        key.write_text("the key of one run of one test\n")
        with lab.tap.recording(pcap):
            monitor = host.serve(
                *(*CACHETAP, "monitor", "-i", "eth0", "--json", "--probe", "--probe-key", key),
                *("--probe-allow", "203.0.113.0/24", "--probe-rate", 20, "--set", "probe.repeat_seconds=0"),
                port=9480,
                output=output,
            )
            responses = lab.drive(_plan())
            wait_until(
                lambda: json.loads(host.run(sys.executable, "-c", READ_REPORT))["requests"] >= len(responses),
                "the monitor to have classified every request",
                timeout_s=30,
            )
            monitor.send_signal(signal.SIGTERM)
            assert monitor.wait(10) == 0
        printed = output.read_text()
        fetches = len(lab.origin.fetches())
        replayed = host.run(
            *CACHETAP,
            "monitor",
            "-r",
            pcap,
            "--json",
            "--probe",
            "--probe-key",
            key,
            "--set",
            "probe.max_delay_seconds=0.1",
        )
        return SimpleNamespace(
            truth=truth.classify(lab, responses),
            live=json.JSONDecoder().raw_decode(printed, printed.index("{\n"))[0],
            passive=json.loads(run(*CACHETAP, "report", "--json", "--probe-key", key, pcap)),
            keyless=json.loads(run(*CACHETAP, "report", "--json", pcap)),
            replayed=json.loads(replayed),
            fetches_by_replay=len(lab.origin.fetches()) - fetches,
        )


@pytest.mark.parametrize("site", [site.name for site in catalog.SITES])
def test_probes_find_stale_hits_that_the_traffic_hides_and_invent_none(reports, site):
    possible = sum(each["stale"] is not False for each in reports.truth if f"//{site}/" in each["url"])
    assert (
        reports.passive["sites"][site]["stale_hits"] < reports.live["sites"][site]["stale_hits"] <= possible
    )


def test_probes_give_baselines(reports):
    assert reports.live["baselines"]["probe"] > reports.live["hits"] / 2
    assert reports.live["rtt_saved"] == pytest.approx(reports.passive["rtt_saved"], abs=0.1)


def test_the_traffic_metrics_are_as_with_no_probes(reports):
    assert reports.live["requests"] == len(reports.truth)
    assert reports.live["hits"] == pytest.approx(
        sum(each["outcome"] == "hit" for each in reports.truth), abs=3
    )
    assert reports.live["bytes"]["unattributed"] == 0
    for name in TRAFFIC_METRICS:
        assert reports.live[name] == reports.passive[name]
    own = [report["capture"]["left_out"]["skipped.own_probe"] for report in (reports.live, reports.passive)]
    assert own[0] == own[1] > 0


def test_without_the_key_probes_are_traffic(reports):
    assert "skipped.own_probe" not in reports.keyless["capture"]["left_out"]
    assert reports.keyless["layout"]["links"] != reports.passive["layout"]["links"]
    assert any("--probe-key" in notice for notice in reports.keyless["notices"])


def test_replaying_an_old_capture_probes_nothing(reports):
    assert reports.fetches_by_replay == 0
    assert reports.replayed["capture"]["left_out"]["skipped.probe_too_late"] == reports.replayed["hits"]
