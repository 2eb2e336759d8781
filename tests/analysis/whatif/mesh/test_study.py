"""The rules of each scheme, on traces small enough to follow."""

from collections import Counter

import pytest

from cachetap.analysis.whatif.mesh import model
from cachetap.analysis.whatif.mesh import study as mesh
from cachetap.analysis.whatif.mesh.request_assignment import assign_requests
from cachetap.analysis.whatif.mesh.study import MeshOptions, study
from cachetap.analysis.whatif.trace.columns import RELOAD
from cachetap.events import InputError

from ..traces import trace_of


def at(cache, url, ts, **more):
    return {"cache": cache, "url": url, "ts": ts, "size": 1000, **more}


def run_study(trace, **options):
    return study(trace, MeshOptions(**{"sizes": (10**6,), "sweeps": False, **options}))


def results(*requests, **options):
    return {each["scheme"]: each for each in run_study(trace_of(*requests), **options).metrics["results"]}


def test_icp_queries_on_each_miss_and_stores_the_peers_copy():
    found = results(at("a", "X", 0), at("b", "X", 1), at("b", "X", 2), at("c", "Y", 3))
    icp = found["icp"]
    assert (found["none"]["hit_ratio"], icp["hit_ratio"]) == (0.25, 0.5)
    assert (icp["local_hits"], icp["peer_hits"], icp["icp_queries"]) == (1, 1, 6)
    assert icp["control_bytes"] == 6 * (2 * (28 + 20 + 60 + 1) + 4)
    assert icp["inter_cache_bytes"] == 1000 + 600 + icp["control_bytes"]
    assert icp["protocol_efficiency"] == 1000 / icp["inter_cache_bytes"]
    assert found["none"]["protocol_efficiency"] is None


@pytest.mark.parametrize("more", [{"flags": RELOAD}, {"method": "POST"}])
def test_peers_are_not_queried_for_what_they_may_not_serve(more):
    icp = results(at("a", "X", 0), at("b", "X", 1, **more))["icp"]
    assert (icp["peer_hits"], icp["icp_queries"]) == (0, 1)


@pytest.mark.parametrize(("ts", "hits"), [(69, 1), (71, 0)])
def test_icp_does_not_offer_a_copy_that_is_about_to_expire(ts, hits):
    assert results(at("a", "X", 0, lifetime=100), at("b", "X", ts, lifetime=100))["icp"]["peer_hits"] == hits


def test_a_copy_from_a_peer_expires_with_the_peers():
    requests = [
        at(cache, "X", ts, lifetime=100, version=1) for cache, ts in (("a", 0), ("b", 50), ("b", 110))
    ]
    found = results(*requests)
    assert (found["none"]["local_hits"], found["icp"]["local_hits"]) == (1, 0)
    assert (found["icp"]["revalidated"], found["icp"]["bytes_saved"]) == (1, 2000)


def test_an_in_flight_fetch_gives_no_hit_unless_requests_collapse():
    requests = [
        at(cache, "X", ts, origin_rtt=1) for cache, ts in (("a", 0), ("a", 0.3), ("b", 0.6), ("c", 2))
    ]
    for collapses in (False, True):
        icp = results(*requests, collapses=collapses)["icp"]
        assert (icp["local_hits"], icp["peer_hits"]) == (collapses, 1)


@pytest.mark.parametrize(("ts", "hits"), [(1.9, 1), (2.1, 0)])
def test_a_lifetime_runs_from_the_whole_second(ts, hits):
    found = results(at("a", "X", 0.5, lifetime=2), at("a", "X", ts, lifetime=2), at("b", "Y", 3))
    assert found["none"]["local_hits"] == hits


def test_an_outdated_digest_gives_false_misses_and_false_hits():
    digests = results(
        *(at("a", "X", 0), at("a", "Y", 1)),
        at("b", "Y", 11),  # in the digest of second 11
        at("a", "Z", 12),  # evicts X
        at("b", "X", 13),
        at("b", "Z", 14),
        sizes=(2000,),
        digest_refresh=10,
        digest_bits=64,
    )["digests"]
    assert [digests[key] for key in ("digest_rounds", "peer_hits", "false_hits", "false_misses")] == [1] * 4
    assert digests["control_bytes"] == 2 * (600 + 128) + 16 + 1
    assert digests["header_bytes"] == 2 * 600


def test_fewer_bits_give_more_false_hits():
    requests = [at("a", f"a{n}", 0) for n in range(300)] + [at("b", f"b{n}", 10) for n in range(300)]
    few, many = (
        results(*requests, schemes=("digests",), digest_refresh=10, digest_bits=bits)["digests"]["false_hits"]
        for bits in (2, 16)
    )
    assert few > 120
    assert many < 5


def test_carp_spreads_a_site_and_wccp_sends_it_to_one_cache():
    requests = [at(cache, f"http://site/{n}", n) for n in range(200) for cache in "ab"]
    found = results(*requests)
    assert found["carp"]["hit_ratio"] == found["wccp"]["hit_ratio"] == 0.5
    assert sorted(found["wccp"]["requests_by_cache"]) == [0, 400]
    assert found["wccp"]["imbalance"] == 2
    assert found["carp"]["imbalance"] < 1.1


def test_waits_add_up_from_round_trips_work_and_the_origin():
    found = results(at("a", "X", 0), at("b", "X", 10), rtt=0.01, http_cpu=0.001, origin_delay=1.0)
    miss = 0.02 + 0.003 + 1
    assert found["none"]["latency"] == pytest.approx(miss)
    query = 0.01 + 0.0009
    lost = 2 * model.PACKET_LOSS * model.ICP_TIMEOUT
    peer_hit = 0.02 + 0.003 + 0.02 + 0.0015 + 8000 / 1e9
    assert found["icp"]["latency"] == pytest.approx((miss + lost + peer_hit) / 2 + query)


def test_requests_queue_for_the_cpu():
    requests = [at("a", "X", 0), at("a", "Y", 0), at("b", "Z", 10)]
    standalone = results(*requests, rtt=0.0, http_cpu=1.0, origin_delay=0.0)["none"]
    assert standalone["latency"] == pytest.approx((3 + 6 + 3) / 3, rel=1e-4)
    assert standalone["cpu_load_by_cache"] == [0.6, 0.3]


def test_the_cpu_cost_can_be_derived_from_a_measured_load():
    assert results(at("a", "X", 0), at("b", "X", 10), cpu_load=0.2)["none"]["cpu_load"] == pytest.approx(0.2)


def test_the_traces_own_caches_are_used_unless_another_number_is_requested():
    trace = trace_of(*(at("ab"[n % 2], "X", n, client=n % 3) for n in range(6)))
    assert (assign_requests(trace).split_by, assign_requests(trace).caches) == ("caches", ["a", "b"])
    assert assign_requests(trace, 3).split_by == "clients"
    assert assign_requests(trace, 4).split_by == "requests"


def test_whole_clients_go_to_the_least_loaded_cache():
    trace = assign_requests(trace_of(*({"url": "X", "client": client} for client in "aaaabbbccd")), 2)
    assert list(Counter(trace.cache).values()) == [5, 5]
    assert len(set(zip(trace.client, trace.cache, strict=True))) == 4


def test_an_object_with_no_delay_of_its_own_gets_the_mean():
    requests = [at("a", "X", 0, origin_rtt=1), at("a", "X", 1, origin_rtt=3), at("a", "Y", 2)]
    requests += [at("a", "Z", 3, rtt=8, outcome="miss"), at("a", "Z", 4, rtt=0.1, outcome="hit")]
    assert list(assign_requests(trace_of(*requests)).origin_delay) == [2, 4, 8]


def test_caches_with_nothing_in_common_are_kept_apart():
    result = run_study(trace_of(*(at(cache, f"{cache}{n % 9}", n) for n in range(50) for cache in "ab")))
    assert result.metrics["recommended"] == "none"
    assert result.recommendation[0].startswith("Keep the 2 caches of 1.0 MB apart")


def test_cooperation_is_advised_only_where_peers_are_nearer_than_origins():
    trace = trace_of(*(at(cache, f"http://{n}/", n) for n in range(50) for cache in "ab"))
    assert run_study(trace, rtt=0.001, origin_delay=0.1).metrics["recommended"] == "carp"
    assert run_study(trace, schemes=("icp", "digests")).metrics["recommended"] == "icp"
    far = run_study(trace, rtt=0.1, origin_delay=0.001)
    assert far.metrics["recommended"] == "none"
    assert "If only origin traffic matters" in far.recommendation[1]


def test_an_overloaded_scheme_is_not_advised():
    trace = trace_of(*(at(cache, f"http://{n}/", n) for n in range(50) for cache in "ab"))
    result = run_study(trace, schemes=("icp",), origin_delay=100.0, http_cpu=0.3)
    assert result.metrics["results"][1]["latency_saved"] > 0.1
    assert result.metrics["recommended"] == "none"
    assert any("cannot keep up with: ICP" in each for each in result.warnings)


def test_a_minimal_trace_gives_warnings():
    warnings = " ".join(run_study(trace_of("ABAB")).warnings)
    for phrase in ("too short to warm", "names no clients", "no origin delays", "exchanged 0 times"):
        assert phrase in warnings


def test_one_empty_response_has_no_rates():
    result = study(trace_of([("A", 0)]), MeshOptions())
    assert {result.metrics["results"][0][key] for key in ("cpu_load", "byte_hit_ratio")} == {None}


def test_work_past_the_limits_is_refused(monkeypatch):
    trace = trace_of(*(at("ab"[n % 2], f"{n}", n * 3600) for n in range(21)))
    monkeypatch.setattr(mesh, "MAX_DIGEST_STEPS", 420)
    assert run_study(trace).metrics["digest_refresh"] == 7200
    with pytest.raises(InputError, match="--digest-refresh 7200 or more"):
        run_study(trace, digest_refresh=60)
    monkeypatch.setattr(mesh, "MAX_SLOTS", 50)
    with pytest.raises(InputError, match="give --caches 2"):
        run_study(trace, caches=3)
