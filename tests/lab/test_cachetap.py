"""cachetap, given a fresh recording and no hint, agrees with the caches' own logs."""

import importlib.util
import shutil

import pytest

from .scenarios import SCENARIOS
from .verification import comparison, tshark

pytestmark = pytest.mark.lab


def _parameter(name):
    can_decrypt = shutil.which("tshark") and importlib.util.find_spec("pyshark")
    unreadable = SCENARIOS[name].needs_keylog and not can_decrypt
    return pytest.param(name, marks=pytest.mark.skipif(unreadable, reason="TLS needs tshark and pyshark"))


every_scenario = pytest.mark.parametrize("scenario", [_parameter(name) for name in SCENARIOS])


@every_scenario
def test_outcomes_agree_with_the_log(recording):
    comparison.check_outcomes(recording)


@every_scenario
def test_proven_stale_hits_are_found_and_none_invented(recording):
    comparison.check_stale_hits(recording)


@every_scenario
def test_time_saved_agrees_with_the_control_run(recording):
    comparison.check_rtt_saved(recording)


@pytest.mark.parametrize("scenario", ["haproxy-http", "haproxy-proxy-v1", "haproxy-proxy-v2", "hitch"])
def test_the_cache_is_the_one_behind_the_load_balancer(recording):
    pairs, _ = comparison.pair_with_truth(recording)
    named = [record is not None and record["cache"] == request["cache"] for request, record in pairs]
    assert sum(named) >= comparison.MIN_AGREEMENT * len(named)


@pytest.mark.parametrize("scenario", ["squid-siblings", "squid-parent"])
def test_icp_counts_agree_with_tshark(recording):
    expected = tshark.count_icp(recording.capture)
    cooperation = comparison.report(recording)["cooperation"]
    assert expected["hit_replies"] > 0
    assert {name: cooperation[name] for name in expected} == expected


@pytest.mark.parametrize("scenario", ["squid-htcp"])
def test_htcp_counts_agree_with_tshark(recording):
    expected = tshark.count_htcp(recording.capture)
    cooperation = comparison.report(recording)["cooperation"]
    for name in ("queries", "hit_replies", "miss_replies"):
        assert cooperation[name] == expected[name] > 0
    assert 0 <= cooperation["query_bytes"] - expected["query_bytes"] <= expected["other_bytes"]


@pytest.mark.parametrize("scenario", ["squid-digests"])
def test_digests_and_netdb_are_control_traffic(recording):
    assert not [record for record in comparison.trace(recording) if "/squid-internal-" in record["url"]]
    assert comparison.report(recording)["cooperation_efficiency"] > 0
