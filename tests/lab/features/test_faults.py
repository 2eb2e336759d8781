"""Each fault is found on a real cache that has it, and not on one that lacks it."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from cachetap.analysis.findings.registry import FINDINGS

from .. import topologies
from ..addresses import CACHE_B
from ..harness.lab import running
from ..harness.scenario import Scenario
from ..traffic import workloads
from ..verification import comparison

pytestmark = pytest.mark.lab

_SQUID = ("squid", "unshare")
RUNS = {
    "overriding": Scenario(topologies.nginx_overriding, ("nginx",), (), workloads.fault_triggers),
    "careful": Scenario(topologies.varnish_with_grace, ("varnishd",), (), workloads.fault_triggers),
    "silent sibling": Scenario(topologies.squid_with_silent_sibling, _SQUID, (), workloads.uncacheable),
    "slow resolver": Scenario(topologies.squid_with_slow_resolver, _SQUID, (), workloads.uncacheable),
    "lost handshakes": Scenario(
        topologies.nginx_losing_handshakes, ("nginx", "iptables"), (), workloads.uncacheable
    ),
}
# A busy machine can truly slow one site, or one peer's replies.
LOAD_MAY_CAUSE = {"slower_site", "peer_time"}


def _faults(report):
    return {found["kind"]: found for found in report["findings"] if FINDINGS[found["kind"]].detector}


def _report(run):
    with running(run.topology) as lab:
        pcap = lab.folder / "traffic.pcap"
        with lab.tap.recording(pcap):
            lab.drive(run.workload())
        command = [sys.executable, "-m", "cachetap.cli", "report", "--json", pcap]
        return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=120).stdout)


@pytest.fixture(scope="module")
def faults_of():
    with ThreadPoolExecutor(3) as pool:
        reports = {name: pool.submit(_report, run) for name, run in RUNS.items() if not run.skip_reason()}
        yield (
            lambda name: (
                _faults(reports[name].result()) if name in reports else pytest.skip(RUNS[name].skip_reason())
            )
        )


def test_a_cache_that_overrides_its_origin_leaks_and_serves_past_expiry(faults_of):
    found = faults_of("overriding")
    assert found.keys() - {"slower_cache", *LOAD_MAY_CAUSE} == {"private_shared", "overdue", "uncollapsed"}
    for phrase in ("marked private", "marked no-store", "setting a cookie", "fetched with credentials"):
        assert phrase in found["private_shared"]["text"]
    assert found["overdue"]["requests"] <= 6
    assert found["uncollapsed"]["bytes"] > 10 * 60_000


def test_a_careful_cache_has_no_fault_under_the_same_requests(faults_of):
    assert faults_of("careful").keys() <= LOAD_MAY_CAUSE


def test_a_silent_sibling_is_named_and_blamed_for_the_wait(faults_of):
    found = faults_of("silent sibling")
    assert "ICP" in found["slower_cache"]["text"]
    assert found["peer_time"]["subject"] == found["peer_bytes"]["subject"] == CACHE_B
    assert "had no reply" in found["peer_time"]["text"]


@pytest.mark.parametrize(
    ("run", "advice"), [("slow resolver", "resolver"), ("lost handshakes", "connections open")]
)
def test_lost_time_is_traced_to_its_cause(faults_of, run, advice):
    found = faults_of(run)
    assert found.keys() - LOAD_MAY_CAUSE == {"slower_cache"}
    assert advice in found["slower_cache"]["advice"]


@pytest.mark.parametrize("scenario", ["nginx-crowd"])
def test_waiting_on_a_lock_is_distinguished_from_other_delays(recording):
    found = _faults(comparison.report(recording))
    assert found.keys() - {"slower_site"} == {"slower_cache", "lock_wait"}
    assert "proxy_cache_lock" in found["slower_cache"]["advice"]


@pytest.mark.parametrize(
    "scenario", ["squid", "squid-siblings", "squid-htcp", "varnish", "varnish-crowd", "nginx"]
)
def test_healthy_caches_do_no_harm(recording):
    # Squid and nginx do not collapse by default, and how many fetches overlap depends on the machine's load.
    allowed = set() if "varnish" in recording.name else {"uncollapsed"}
    assert _faults(comparison.report(recording)).keys() <= allowed | LOAD_MAY_CAUSE
