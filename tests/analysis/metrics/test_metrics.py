"""Every expected value is worked out by arithmetic. Requests are 100 bytes, and response heads 200."""

import pytest

from ..traffic import CACHE, SIBLING, Traffic


def close(value):
    return pytest.approx(value, rel=1e-4, abs=2e-6)


def test_a_cache_that_helps():
    traffic = Traffic()
    traffic.fetch(1.01, "/a", 0.1, transfer=0.1, body=9700)
    traffic.request(1, "/a", 0.12, transfer=0.1, body=9700)
    traffic.request(2, "/a", 0.01, transfer=0.01, body=9700)
    traffic.fetch(3.01, "/b", 0.4, body=700)
    traffic.request(3, "/b", 0.42, body=700)
    traffic.request(4, "/a", 0.02, transfer=0.02, body=9700)
    results = traffic.figures()
    assert results["rtt_saved"] == close(1 - (0.22 + 0.02 + 0.42 + 0.04) / (0.2 + 0.2 + 0.4 + 0.2))
    assert results["rtt_improvement"] == close((-0.1 + 0.9 - 0.05 + 0.8) / 4)
    assert results["latency_saved"] == close(1 - (0.12 + 0.01 + 0.42 + 0.02) / (0.1 + 0.1 + 0.4 + 0.1))
    assert results["latency_improvement"] == close((-0.2 + 0.9 - 0.05 + 0.8) / 4)
    assert results["bandwidth_saved"] == close(1 - 11_000 / 31_000)
    assert results["bandwidth_improvement"] == close((0 + 1 + 0 + 1) / 4)
    assert results["hit_ratio"] == 0.5
    assert results["byte_hit_ratio"] == close(20_000 / 31_000)
    assert results["baselines"] == {"server": 2, "probe": 0, "fetch": 2, "model": 0, "none": 0}


def test_a_cache_that_harms():
    traffic = Traffic()
    traffic.fetch(1.1, "/a", 0.1, body=700, request_bytes=600)  # it adds 500 bytes of headers
    traffic.request(1, "/a", 0.3, body=700)
    traffic.request(2, "/a", 0.5, body=700)
    traffic.fetch(2.51, "/a", 0.1, body=700, request_bytes=600)  # and refreshes in the background
    results = traffic.figures()
    assert results["hit_ratio"] == 0.5
    assert results["rtt_saved"] == results["latency_saved"] == close(1 - 0.8 / 0.2)
    assert results["rtt_improvement"] == results["latency_improvement"] == close((-2 - 4) / 2)
    assert results["bandwidth_saved"] == results["bandwidth_improvement"] == close(-0.5)


def test_a_very_near_origin_dominates_the_mean_but_not_the_headline():
    traffic = Traffic()
    traffic.fetch(1.001, "/near", 0.0001)
    traffic.request(1, "/near", 0.0021)
    traffic.miss(2, "/far", 1.0)
    traffic.request(4, "/far", 0.001)
    results = traffic.figures()
    assert results["rtt_improvement"] == close((-20 - 0.002 + 0.999) / 3)
    assert results["rtt_saved"] == close(1 - 1.0051 / 2.0001)


def test_a_download_finished_for_a_client_that_left_counts_against_the_cache():
    traffic = Traffic()
    traffic.fetch(1.001, "/a", transfer=2.0, body=99_700)
    traffic.request(1, "/a", 0.102, transfer=0.2, body=9700, complete=False, content_length=99_700)
    assert traffic.figures()["bandwidth_saved"] == close(1 - 100_000 / 10_000)
    assert traffic.chains()[0].baseline.rtt == close(0.1 + 2.0 * 9700 / 99_700)


def test_a_fetch_that_no_request_caused_is_charged():
    traffic = Traffic()
    traffic.miss(1, "/a", body=700)
    traffic.fetch(5, "/prefetched", body=200)
    results = traffic.figures()
    assert (results["bandwidth_saved"], results["bytes"]["unattributed"]) == (-0.5, 500)


def test_tunnels_errors_and_unknowns_are_left_out_of_the_ratios():
    traffic = Traffic()
    traffic.miss(1, "/a")
    traffic.request(2, "/a")
    before = traffic.figures()
    traffic.request(3, "example.org:443", 5, method="CONNECT")
    traffic.request(4, "/b", 5, status=403)
    traffic.request(5, "/c", 0.5, status=None)
    after = traffic.figures()
    assert (before["requests"], after["requests"]) == (2, 5)
    for name in ("hit_ratio", "byte_hit_ratio", "rtt_saved", "latency_improvement", "bandwidth_saved"):
        assert after[name] == before[name]


def test_results_per_cache_and_per_site():
    traffic = Traffic()
    traffic.miss(1, "/a", site="one")
    traffic.request(2, "/a", site="one")
    traffic.miss(3, "/b", site="two")
    traffic.miss(4, "/b", site="two", to=SIBLING)
    results = traffic.figures()
    ratios = {name: each["hit_ratio"] for name, each in (results["caches"] | results["sites"]).items()}
    assert ratios == {f"{CACHE}:80": close(1 / 3), f"{SIBLING}:80": 0, "one": 0.5, "two": 0}


def test_cooperation():
    traffic = Traffic(proxy=True).warm_up(SIBLING)
    traffic.query(1.0005, "/a", "miss")
    traffic.request(1, "/a", 0.105)
    traffic.fetch(1.003, "/a")
    traffic.query(2.0005, "/b", "hit")
    traffic.request(2, "/b", 0.01, body=6000)
    traffic.request(2.003, "/b", by=CACHE, to=SIBLING, body=6000)
    traffic.request(3, "/squid-internal-periodic/store_digest", by=CACHE, to=SIBLING, body=500)
    results = traffic.figures()
    assert results["cooperation_efficiency"] == 6000 / (2 * 100 + 800)
    assert results["cooperation"] == {
        "queries": 2,
        "hit_replies": 1,
        "miss_replies": 1,
        "unanswered": 0,
        "query_bytes": 200,
        "digest_bytes": 800,
        "peer_bytes": 6000,
        "query_wait": close(0.004),
        "time_saved": close(0.1 - 0.01 + 0.002),
    }
    assert results["caches"][f"{CACHE}:80"]["cooperation"] == results["cooperation"]


def test_what_is_not_known_is_null():
    results = Traffic().figures()
    names = ("rtt_saved", "bandwidth_saved", "hit_ratio", "stale_ratio", "cooperation_efficiency")
    assert [results[name] for name in names] == [None] * 5


@pytest.mark.parametrize(("first_for_site", "rtt"), [(True, 0.1 + 0.03 + 0.02), (False, 0.1)])
def test_a_miss_is_charged_the_set_up_only_if_its_client_would_have_paid_it_too(first_for_site, rtt):
    traffic = Traffic()
    traffic.request(1, "/a", 0.16, first_for_site=first_for_site)
    traffic.lookup(1.001, 1.031)
    traffic.fetch(1.052, "/a", connect_time=0.02)
    assert traffic.chains()[0].baseline.rtt == close(rtt)


def test_where_a_hits_baseline_comes_from():
    traffic = Traffic()
    traffic.request(0, "/a")
    traffic.miss(1, "/a", 0.3, transfer=0.01)
    traffic.miss(2, "/a", 0.1, transfer=0.01)
    traffic.miss(3, "/a", 0.05, status=304)
    traffic.request(4, "/a")
    traffic.request(5, "/a", status=304)
    traffic.request(6, "/never-fetched", body=5000)
    traffic.request(7, "/a", site="never-fetched.example")
    found = [
        (chain.baseline.source, chain.baseline.rtt) for chain in traffic.chains() if chain.outcome == "hit"
    ]
    assert found == [
        ("none", None),
        ("fetch", close(0.11)),  # the latest whole fetch
        ("fetch", close(0.05)),  # the latest 304
        ("model", close(0.1 + 5000 * 0.02 / 2000)),  # the median delay, and the site's throughput
        ("none", None),
    ]


def test_a_revalidation_saves_the_body():
    traffic = Traffic()
    traffic.miss(1, "/a", transfer=0.4, body=9700)
    traffic.request(2, "/a", 0.102, body=9700)
    traffic.fetch(2.001, "/a", status=304)
    assert traffic.chains()[1].baseline.rtt == close(0.5)
    assert traffic.figures()["bandwidth_saved"] == close(1 - 10_300 / 20_000)


def test_compressing_for_the_client_is_not_held_against_the_cache():
    traffic = Traffic()
    traffic.fetch(1.001, "/a", body=9700)
    traffic.request(1, "/a", 0.102, body=700, gets={"content_encoding": "gzip"})
    assert traffic.figures()["bandwidth_saved"] == 0
