from collections import Counter

import pytest

from cachetap.analysis.metrics.definitions import METRICS
from cachetap.analysis.report.summary import ReportBuilder
from cachetap.analysis.report.text import coverage, headline
from cachetap.events import Health, Layout, Measure, Node, Tally

MS = 1000  # in a tally's microseconds
USUAL = {"hit": 60, "miss": 40}


def results(counters=None, nodes=(), unknown_reasons=None, **counts):
    evaluation = ReportBuilder(Counter())
    evaluation.add(Measure(0.0, "cache", "site", Tally(**counts), unknown_reasons or {}))
    evaluation.health["all"] = Health("all", counters or {})
    evaluation.take(Layout(nodes, ()))
    return evaluation.figures()


def statements_on(topic, statements):
    return [(level, text) for each, level, text in statements if each == topic]


def waits(mean_ms, count=100):
    return {"rtt_count": count, "rtt": count * mean_ms * MS, "rtt_baseline": count * 100 * MS}


@pytest.mark.parametrize(
    ("counts", "level", "text"),
    [
        (waits(40), "ok", "Users wait 60% less: 40.0 ms a request (100 ms with no cache)."),
        (waits(101), "neutral", "Users wait about as long: 101 ms a request (100 ms with no cache)."),
        (waits(130), "critical", "Users wait 30% longer: 130 ms a request (100 ms with no cache)."),
        (waits(260), "critical", "Users wait 2.6 times as long: 260 ms a request (100 ms with no cache)."),
        ({}, "neutral", "Not known: no origin fetch shows how long requests would have taken."),
    ],
)
def test_time(counts, level, text):
    assert statements_on("Time", headline(results(**USUAL, **counts))) == [(level, text)]


def test_time_notes_when_few_requests_were_compared():
    ((_, text),) = statements_on("Time", headline(results(**USUAL, **waits(40, count=30))))
    assert text.endswith("Only 30 of 100 requests could be compared.")


@pytest.mark.parametrize(
    ("fetched", "level", "text"),
    [
        (250, "ok", "Origin traffic is 75% lower: 250 B (1.0 kB with no cache)."),
        (1000, "neutral", "Origin traffic is about the same: 1.0 kB (1.0 kB with no cache)."),
        (1500, "critical", "Origin traffic is 50% higher: 1.5 kB (1.0 kB with no cache)."),
        (None, "neutral", "Not known: the traffic with origins was not seen."),
    ],
)
def test_bytes(fetched, level, text):
    counts = {"bytes_count": 100, "origin_bytes": fetched, "baseline_bytes": 1000} if fetched else {}
    assert statements_on("Bytes", headline(results(**USUAL, **counts))) == [(level, text)]


@pytest.mark.parametrize(
    ("counts", "level", "text"),
    [
        ({"miss": 50}, "neutral", "There were no hits."),
        ({"hit": 60}, "neutral", "Not known: no origin answer shows whether a hit was current."),
        ({"hit": 60, "fresh": 9}, "ok", "No stale answer was found; 9 of 60 hits could be judged."),
        ({"hit": 60, "stale": 1}, "critical", "At least 1 of 60 hits (1.7%) was stale; 1 could be judged."),
        (
            {"hit": 60, "stale": 6, "fresh": 9},
            "critical",
            "At least 6 of 60 hits (10%) were stale; 15 could be judged.",
        ),
    ],
)
def test_staleness(counts, level, text):
    assert statements_on("Staleness", headline(results(**counts))) == [(level, text)]


@pytest.mark.parametrize(
    ("peer_bytes", "saved_ms", "level", "text"),
    [
        (900, 50, "ok", "It pays: 900 B from peers for 100 B of asking; 30.0 ms saved."),
        (
            900,
            5,
            "neutral",
            "It saves bytes but not time: 900 B from peers for 100 B of asking; 15.0 ms lost.",
        ),
        (
            90,
            50,
            "neutral",
            "It saves time but not bytes: 90 B from peers for 100 B of asking; 30.0 ms saved.",
        ),
        (0, 0, "critical", "It does not pay: 0 B from peers for 100 B of asking; 20.0 ms lost."),
    ],
)
def test_cooperation(peer_bytes, saved_ms, level, text):
    peers = {
        "query_bytes": 100,
        "query_wait": 20 * MS,
        "peer_bytes": peer_bytes,
        "peer_time_saved": saved_ms * MS,
    }
    assert statements_on("Cooperation", headline(results(peer_hit=30, **peers, **waits(40)))) == [
        (level, text)
    ]


def test_cooperation_has_no_time_cost_when_no_time_is_known():
    statements = headline(results(peer_hit=30, peer_bytes=900, query_wait=20 * MS))
    assert statements_on("Cooperation", statements) == [
        ("neutral", "900 B from peers; what that did to the wait is not known.")
    ]


def test_a_single_fully_captured_cache_gets_three_statements():
    assert [each.topic for each in headline(results(**USUAL, unknown=5))] == ["Time", "Bytes", "Staleness"]


def test_a_headline_with_many_unknowns_has_a_caution():
    statements = headline(results({"skipped.answer_without_request": 5}, **USUAL, unknown=20))
    assert statements_on("Caution", statements) == [
        ("critical", "This leaves out 20% of requests, seen only in part.")
    ]


@pytest.mark.parametrize(
    ("inputs", "reason"),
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
def test_too_little_evidence_gives_the_reason_instead_of_a_headline(inputs, reason):
    (statement,) = headline(results(**inputs))
    assert statement.topic == "No verdict"
    assert reason in statement.text


def test_coverage_accounts_for_all_that_was_not_classified():
    counters = {"packets": 2000, "packet_bytes": 10**6, "tcp_bytes": 1000, "lost_bytes": 20, "tls_bytes": 100}
    counts = {"tunnel": 5, "unknown": 20, "direct": 1, "baseline_server": 40, "baseline_fetch": 60}
    claims = {"claims": 50, "claims_checked": 50, "claims_agreed": 45}
    counters |= {"evicted.old_query": 3, "skipped.bad_line": 2}
    report = results(counters, unknown_reasons={"packets lost": 20}, **USUAL, **counts, **claims)
    assert list(coverage(report)) == [
        ("Judged", "critical", "100 of 125 requests (80%); 5 tunnels left out."),
        ("Unknown", "neutral", "20 requests: packets lost."),
        ("Baselines", "neutral", "Own fetch 40%, earlier fetch 60%."),
        ("Claims", "neutral", "Cache headers agree with the wire on 90% of 50 requests."),
        ("Capture", "critical", "2,000 packets, 1.0 MB, about 2.0% of TCP data missing."),
        ("Hidden", "critical", "TLS hides 10% of TCP data (100 B). Try --tls-keylog FILE."),
        ("Not judged", "neutral", "1 request that passed no cache."),
        ("Left out", "neutral", "2 skipped (bad line)."),
        ("Limits", "neutral", "cachetap's own tables were full, and forgot entries: 3 (old query)."),
    ]


def test_tls_that_was_not_decrypted_is_listed_by_server_name():
    sent = {"tls_bytes": 600, "tls_bytes.a.example": 100, "tls_bytes.b.example": 300, "tls_bytes.c": 200}
    read = {"decrypted_bytes": 250, "decrypted_bytes.b.example": 50, "decrypted_bytes.c": 200}
    report = results({"tcp_bytes": 1000} | sent | read, **USUAL)
    assert report["tls"] == {
        "decrypted_bytes": 250,
        "hidden_bytes": 350,
        "hidden_share": 0.35,
        "hidden_names": [{"name": "b.example", "bytes": 250}, {"name": "a.example", "bytes": 100}],
    }
    ((_, text),) = statements_on("Hidden", coverage(report))
    assert text.startswith(
        "TLS hides 35% of TCP data (350 B): b.example 250 B, a.example 100 B. --tls-keylog"
    )
    assert (
        statements_on("Hidden", coverage(results({"tcp_bytes": 9, "tls_bytes": 9, "decrypted_bytes": 9})))
        == []
    )


@pytest.mark.parametrize("counts", [{"peer_hit": 5, "unknown": 95}, {"peer_hit": 70, "unknown": 30}])
def test_a_cache_with_many_unknowns_has_claims_but_no_ratios(counts):
    report = results(**counts, **waits(40), hit_bytes=9, client_bytes=9, claims=100, claimed_hits=60)
    for group in (report, report["caches"]["cache"], report["sites"]["site"]):
        assert [group[name] for name in METRICS] == [None] * len(METRICS)
        assert group["claims"]["hit_ratio"] == 0.6


def test_tls_in_tunnels_is_reported_once_and_no_key_is_suggested():
    statements = list(coverage(results({"tcp_bytes": 1000, "tls_bytes": 100, "tunnel_bytes": 99})))
    assert statements_on("Hidden", statements) == [
        ("critical", "TLS in tunnels hides 10% of TCP data (100 B).")
    ]
    assert statements_on("Not judged", statements) == []


@pytest.mark.parametrize(("misses", "topics"), [(9, ["No verdict"]), (10, ["Time", "Bytes", "Staleness"])])
def test_a_verdict_needs_thirty_requests_but_the_figures_do_not(misses, topics):
    figures = results(hit=20, miss=misses, **waits(40))
    assert [each.topic for each in headline(figures)] == topics
    assert figures["rtt_saved"] == pytest.approx(0.6)


def test_a_stale_hit_is_reported_among_however_few():
    assert [each.topic for each in headline(results(hit=2, stale=1))] == ["No verdict", "Staleness"]


@pytest.mark.parametrize("counts", [USUAL, {"hit": 1}, {"tunnel": 1}])
def test_a_logs_tunnels_are_in_the_headline_if_they_carry_most_bytes(counts):
    figures = results({"tunnel_bytes": 3000}, **counts, logged=1, client_bytes=1000)
    ((level, text),) = statements_on("Tunnels", [*headline(figures), *coverage(figures)])
    assert (level, text[:47]) == ("critical", "3.0 kB, 75% of all bytes, went through tunnels,")


def test_a_logs_lesser_tunnels_are_in_the_coverage():
    figures = results({"tunnel_bytes": 1000}, **USUAL, logged=1, client_bytes=3000)
    assert statements_on("Tunnels", headline(figures)) == []
    assert statements_on("Tunnels", coverage(figures)) == [
        ("neutral", "1.0 kB, 25% of all bytes, went through tunnels.")
    ]
