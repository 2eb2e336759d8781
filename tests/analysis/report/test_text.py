from collections import Counter

import pytest

from cachetap.analysis.metrics.definitions import METRICS
from cachetap.analysis.report.summary import Evaluation
from cachetap.analysis.report.text import coverage, headline
from cachetap.events import Health, Layout, Measure, Node, Tally

MS = 1000  # in a tally's microseconds
USUAL = {"hit": 60, "miss": 40}


def figures(counters=None, nodes=(), doubts=None, **counts):
    evaluation = Evaluation(Counter())
    evaluation.add(Measure(0.0, "cache", "site", Tally(**counts), doubts or {}))
    evaluation.health["all"] = Health("all", counters or {})
    evaluation.take(Layout(nodes, ()))
    return evaluation.figures()


def said(topic, statements):
    return [(tone, text) for each, tone, text in statements if each == topic]


def waits(mean_ms, count=100):
    return {"rtt_count": count, "rtt": count * mean_ms * MS, "rtt_baseline": count * 100 * MS}


@pytest.mark.parametrize(
    ("counts", "tone", "text"),
    [
        (waits(40), "good", "Users wait 60% less: 40.0 ms a request (100 ms with no cache)."),
        (waits(101), "plain", "Users wait about as long: 101 ms a request (100 ms with no cache)."),
        (waits(130), "bad", "Users wait 30% longer: 130 ms a request (100 ms with no cache)."),
        (waits(260), "bad", "Users wait 2.6 times as long: 260 ms a request (100 ms with no cache)."),
        ({}, "plain", "Not known: no origin fetch shows how long requests would have taken."),
    ],
)
def test_time(counts, tone, text):
    assert said("Time", headline(figures(**USUAL, **counts))) == [(tone, text)]


def test_time_says_when_it_stands_on_few_requests():
    ((_, text),) = said("Time", headline(figures(**USUAL, **waits(40, count=30))))
    assert text.endswith("Only 30 of 100 requests could be compared.")


@pytest.mark.parametrize(
    ("fetched", "tone", "text"),
    [
        (250, "good", "Origin traffic is 75% lower: 250 B (1.0 kB with no cache)."),
        (1000, "plain", "Origin traffic is about the same: 1.0 kB (1.0 kB with no cache)."),
        (1500, "bad", "Origin traffic is 50% higher: 1.5 kB (1.0 kB with no cache)."),
        (None, "plain", "Not known: the traffic with origins was not seen."),
    ],
)
def test_bytes(fetched, tone, text):
    counts = {"bytes_count": 100, "origin_bytes": fetched, "baseline_bytes": 1000} if fetched else {}
    assert said("Bytes", headline(figures(**USUAL, **counts))) == [(tone, text)]


@pytest.mark.parametrize(
    ("counts", "tone", "text"),
    [
        ({"miss": 5}, "plain", "There were no hits."),
        ({"hit": 60}, "plain", "Not known: no origin answer shows whether a hit was current."),
        ({"hit": 60, "fresh": 9}, "good", "No stale answer was found; 9 of 60 hits could be judged."),
        ({"hit": 60, "stale": 1}, "bad", "At least 1 of 60 hits (1.7%) was stale; 1 could be judged."),
        (
            {"hit": 60, "stale": 6, "fresh": 9},
            "bad",
            "At least 6 of 60 hits (10%) were stale; 15 could be judged.",
        ),
    ],
)
def test_staleness(counts, tone, text):
    assert said("Staleness", headline(figures(**counts))) == [(tone, text)]


@pytest.mark.parametrize(
    ("brought", "saved_ms", "tone", "text"),
    [
        (900, 50, "good", "It pays: 900 B from peers for 100 B of asking; 30.0 ms saved."),
        (900, 5, "plain", "It saves bytes but not time: 900 B from peers for 100 B of asking; 15.0 ms lost."),
        (90, 50, "plain", "It saves time but not bytes: 90 B from peers for 100 B of asking; 30.0 ms saved."),
        (0, 0, "bad", "It does not pay: 0 B from peers for 100 B of asking; 20.0 ms lost."),
    ],
)
def test_cooperation(brought, saved_ms, tone, text):
    peers = {
        "query_bytes": 100,
        "query_wait": 20 * MS,
        "peer_bytes": brought,
        "peer_time_saved": saved_ms * MS,
    }
    assert said("Cooperation", headline(figures(peer_hit=1, **peers, **waits(40)))) == [(tone, text)]


def test_cooperation_is_not_said_to_cost_time_when_no_time_is_known():
    statements = headline(figures(peer_hit=1, peer_bytes=900, query_wait=20 * MS))
    assert said("Cooperation", statements) == [
        ("plain", "900 B from peers; what that did to the wait is not known.")
    ]


def test_a_lone_cache_seen_well_gets_three_statements():
    assert [each.topic for each in headline(figures(**USUAL, unknown=5))] == ["Time", "Bytes", "Staleness"]


def test_a_verdict_that_leaves_much_out_says_so():
    statements = headline(figures({"skipped.answer_without_request": 5}, **USUAL, unknown=20))
    assert said("Caution", statements) == [("bad", "This leaves out 20% of requests, seen only in part.")]


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (
            {"peer_hit": 5, "unknown": 95, "nodes": (Node("a", 1, "a", upstream_seen=False),)},
            "none of its fetches",
        ),
        ({"miss": 40, "unknown": 60}, "misses too much"),
        ({"hit": 40, "counters": {"skipped.answer_without_request": 60}}, "without their requests"),
        ({"tunnel": 9, "error": 1, "unknown": 1}, "carried tunnels"),
        ({"error": 9}, "errors of its own"),
        ({"counters": {"packets": 9, "tls_bytes": 1, "other_bytes": 900}}, "no HTTP in this traffic"),
    ],
)
def test_too_little_evidence_gives_no_verdict_but_the_reason(given, reason):
    (statement,) = headline(figures(**given))
    assert statement.topic == "No verdict"
    assert reason in statement.text


def test_coverage_accounts_for_all_that_was_not_judged():
    counters = {"packets": 2000, "packet_bytes": 10**6, "tcp_bytes": 1000, "lost_bytes": 20, "tls_bytes": 100}
    counts = {"tunnel": 5, "unknown": 20, "direct": 1, "baseline_server": 40, "baseline_fetch": 60}
    claims = {"claims": 50, "claims_checked": 50, "claims_agreed": 45}
    given = figures(
        counters | {"evicted.old_query": 3}, doubts={"packets lost": 20}, **USUAL, **counts, **claims
    )
    assert list(coverage(given)) == [
        ("Judged", "bad", "100 of 125 requests (80%); 5 tunnels left out."),
        ("Unknown", "plain", "20 requests: packets lost."),
        ("Baselines", "plain", "Own fetch 40%, earlier fetch 60%."),
        ("Claims", "plain", "Cache headers agree with the wire on 90% of 50 requests."),
        ("Capture", "bad", "2,000 packets, 1.0 MB, about 2.0% of TCP data missing."),
        ("Hidden", "bad", "TLS hides 10% of TCP data (100 B). Try --tls-keylog FILE."),
        ("Not judged", "plain", "1 request that passed no cache."),
        ("Left out", "plain", "3 evicted (old query)."),
    ]


def test_tls_that_was_not_decrypted_is_given_by_name():
    sent = {"tls_bytes": 600, "tls_bytes.a.example": 100, "tls_bytes.b.example": 300, "tls_bytes.c": 200}
    read = {"decrypted_bytes": 250, "decrypted_bytes.b.example": 50, "decrypted_bytes.c": 200}
    given = figures({"tcp_bytes": 1000} | sent | read, **USUAL)
    assert given["tls"] == {
        "decrypted_bytes": 250,
        "hidden_bytes": 350,
        "hidden_share": 0.35,
        "hidden_names": [{"name": "b.example", "bytes": 250}, {"name": "a.example", "bytes": 100}],
    }
    ((_, text),) = said("Hidden", coverage(given))
    assert text.startswith(
        "TLS hides 35% of TCP data (350 B): b.example 250 B, a.example 100 B. --tls-keylog"
    )
    assert said("Hidden", coverage(figures({"tcp_bytes": 9, "tls_bytes": 9, "decrypted_bytes": 9}))) == []


@pytest.mark.parametrize("counts", [{"peer_hit": 5, "unknown": 95}, {"peer_hit": 70, "unknown": 30}])
def test_a_half_seen_cache_has_claims_but_no_ratios(counts):
    given = figures(**counts, **waits(40), hit_bytes=9, client_bytes=9, claims=100, claimed_hits=60)
    for group in (given, given["caches"]["cache"], given["sites"]["site"]):
        assert [group[name] for name in METRICS] == [None] * len(METRICS)
        assert group["claims"]["hit_ratio"] == 0.6


def test_tls_in_tunnels_is_told_once_and_no_key_is_suggested():
    statements = list(coverage(figures({"tcp_bytes": 1000, "tls_bytes": 100, "tunnel_bytes": 99})))
    assert said("Hidden", statements) == [("bad", "TLS in tunnels hides 10% of TCP data (100 B).")]
    assert said("Not judged", statements) == []
