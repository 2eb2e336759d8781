"""The findings of Lindemann and Waldhorst (2001), on a trace made to resemble theirs."""

import math
import random
from itertools import pairwise

import pytest

from cachetap.analysis.whatif.mesh.costs import MeshLink
from cachetap.analysis.whatif.mesh.job import add_gains
from cachetap.analysis.whatif.mesh.model import ERAS, TimingConditions, backbone_rtt
from cachetap.analysis.whatif.mesh.study import MeshOptions, study

from ..traces import trace_of


@pytest.fixture(scope="module")
def trace():
    rng = random.Random(1)
    documents = [
        {"url": f"http://{int(rng.paretovariate(0.4))}/{n}", "size": int(rng.lognormvariate(9.2, 0.9))}
        for n in range(6000)
    ]
    drawn = rng.choices(documents, [rank**-0.7 for rank in range(1, 6001)], k=4000)
    return trace_of([{**each, "ts": n / 50, "client": rng.randrange(44)} for n, each in enumerate(drawn)])


def run_study(trace, **options):
    return study(
        trace, MeshOptions(era="2001", origin_delay=2.68166, digest_refresh=80 / 24, **options)
    ).metrics


@pytest.fixture(scope="module")
def metrics(trace):
    return run_study(trace)


def column(results, key):
    return {each["scheme"]: each[key] for each in results}


def ranked(results, key):
    values = {scheme: value for scheme, value in column(results, key).items() if value is not None}
    return sorted(values, key=values.get, reverse=True)


def points(metrics, sweep):
    swept = metrics["sweeps"][sweep]
    return [swept[start : start + 5] for start in range(0, len(swept), 5)]


def slopes(metrics, sweep, key, scheme):
    line = [each for each in metrics["sweeps"][sweep] if each["scheme"] == scheme]
    return [(b["latency"] - a["latency"]) / (b[key] - a[key]) for a, b in pairwise(line)]


def test_the_round_trip_follows_from_the_link_speed():
    assert [backbone_rtt(speed) for speed in ERAS["2001"].link_speeds] == [0.020, 0.015, 0.010, 0.005]
    assert backbone_rtt(34e6 / 4) == pytest.approx(0.025)


@pytest.mark.parametrize(("rtt", "published"), [(5, 225.32), (10, 245.73), (15, 266.14), (20, 286.54)])
def test_a_typical_document_takes_the_published_time(rtt, published):
    link = MeshLink(TimingConditions(ERAS["2001"], 622e6, rtt / 1000, 0))
    assert 2 * rtt + 1000 * link.transfer_seconds(4 * 536) == pytest.approx(published, rel=0.03)


@pytest.mark.parametrize("segments", [1, 5, 30, 400])
def test_slow_start_is_within_a_round_trip_of_the_closed_form(segments):
    link = MeshLink(TimingConditions(ERAS["2001"], 2400e6, 0.01, 0))
    closed = 0.01 * math.log(segments * 0.5 + 1, 1.5) + 0.2
    assert link.transfer_seconds(segments * 536) + 0.01 == pytest.approx(closed, abs=0.01)


def test_carp_moves_four_fifths_of_the_bytes_between_five_caches(metrics):
    carp = metrics["results"][3]
    assert carp["document_bytes"] / carp["bytes_requested"] == pytest.approx(0.8, abs=0.02)


def test_the_schemes_rank_by_traffic_as_published(metrics):
    results = metrics["results"]
    assert ranked(results, "inter_cache_bytes") == ["wccp", "carp", "icp", "digests", "none"]
    assert ranked(results, "bytes_saved") == ["carp", "wccp", "icp", "digests", "none"]
    assert ranked(results, "protocol_efficiency") == ["digests", "icp", "carp", "wccp"]
    efficiency = column(results, "protocol_efficiency")
    assert efficiency["icp"] == pytest.approx(0.8, abs=0.15)


def test_carps_efficiency_follows_from_the_published_gigabytes():
    carp = {"bytes_saved": 15 * 1.39, "inter_cache_bytes": 0.8 * 67.45, "latency": 1}
    add_gains(carp, standalone={"bytes_saved": 15, "latency": 1})
    assert carp["protocol_efficiency"] == pytest.approx(0.1, abs=0.01)


def test_the_order_of_cpu_load_holds_at_every_rate(metrics):
    for results in points(metrics, "rate_factor"):
        assert ranked(results, "cpu_load") == ["icp", "carp", "digests", "none", "wccp"]


def test_link_speed_does_not_change_traffic(metrics):
    for results in points(metrics, "link_speed"):
        assert column(results, "bytes_saved") == column(metrics["results"], "bytes_saved")


def test_waits_are_linear_in_the_round_trip_and_hashing_is_most_sensitive(metrics):
    slope = {}
    for scheme in ("icp", "digests", "carp", "wccp"):
        slope[scheme], *others = slopes(metrics, "link_speed", "rtt", scheme)
        assert others == pytest.approx([slope[scheme]] * 2, rel=0.1)
    assert min(slope["carp"], slope["wccp"]) > slope["icp"] > slope["digests"]


def test_waits_are_linear_in_the_origin_delay_and_hashing_is_least_sensitive(metrics):
    slope = {}
    for scheme in ("none", "icp", "digests", "carp", "wccp"):
        slope[scheme], *others = slopes(metrics, "delay_factor", "delay_factor", scheme)
        assert others == pytest.approx([slope[scheme]] * 2, rel=0.01)
    assert sorted(slope, key=slope.get) == ["carp", "wccp", "icp", "digests", "none"]


def test_the_work_of_icp_grows_with_the_mesh_and_that_of_carp_does_not(trace):
    small, large = (
        column(run_study(trace, caches=caches, schemes=("icp", "carp"), sweeps=False)["results"], "cpu_load")
        for caches in (5, 10)
    )
    assert 2 * large["icp"] > 1.4 * small["icp"]
    assert 2 * large["carp"] < 1.1 * small["carp"]
