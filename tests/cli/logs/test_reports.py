"""`report` on access logs: single, rotated, and from several caches."""

import gzip
import json
from collections import Counter
from pathlib import Path

import pytest

from ..running import records_of
from .lines import SAMPLES, outcomes, report, saved, screen, squid, squid_hit

PARENT = "FIRSTUP_PARENT/10.0.9.3"


@pytest.mark.parametrize("name", ["squid-parent", "squid-siblings", "nginx", "varnish"])
def test_real_logs_agree_with_the_truth(name):
    truth = json.loads((SAMPLES / f"{name}.truth.json").read_text())
    logs = sorted(SAMPLES.glob(f"{name}.*.log"))
    logged_as = {"revalidated": "miss"} if name == "varnish" else {}  # its log does not distinguish them
    expected = Counter(
        (each["client"], logged_as.get(each["outcome"], each["outcome"])) for each in truth["requests"]
    )
    assert Counter((each["client"], each["outcome"]) for each in records_of("trace", *logs)) == expected
    if name.startswith("squid"):
        assert report(*logs)["rtt_saved"] == pytest.approx(truth["summary"]["rtt_saved"], abs=0.05)


def test_what_a_log_cannot_give_is_null_and_estimates_are_labelled():
    name = saved([squid(0), squid_hit(1), squid_hit(2, ms=40)])
    figures = report(name)
    assert (figures["evidence"], figures["hit_ratio"], figures["rtt_saved"]) == ("log", 2 / 3, 0.5)
    assert figures["bandwidth_saved"] == 2 / 3
    assert figures["estimated"] == [
        "rtt_saved",
        "rtt_improvement",
        "bandwidth_saved",
        "bandwidth_improvement",
    ]
    for key in ("latency_saved", "stale_hits", "stale_ratio", "cooperation_efficiency", "collapsed", "tls"):
        assert figures[key] is None
    assert (figures["cooperation"]["queries"], figures["claims"]["agreement"]) == (None, None)
    text = screen(saved([squid(0), squid_hit(1), squid_hit(2, ms=40)] * 10, "enough.log"))
    assert all(words in text for words in ("own claims", "Estimate: users wait 50% less", "~50%"))
    record = records_of("trace", name)[0]
    assert [record[key] for key in ("client_port", "cache_port", "request_bytes", "latency")] == [None] * 4


def test_a_hit_is_compared_with_its_own_miss_and_else_with_its_sites():
    lines = [
        squid_hit(0),
        squid(1, path="/small", ms=110, size=1000),
        squid(2, path="/large", ms=1100, size=100_000),
        squid(3, "TCP_MISS_ABORTED/200", path="/large", ms=9000),
        squid_hit(4, path="/large", size=100_000),
        squid_hit(5, path="/large", size=50_000),
        squid_hit(6, path="/other", size=10_000),
    ]
    hits = [each["baseline"] for each in records_of("trace", saved(lines)) if each["outcome"] == "hit"]
    assert [(each["source"], each["rtt"]) for each in hits] == [
        ("none", None),
        ("fetch", 1.1),
        ("fetch", 0.6),
        ("model", 0.2),
    ]


def test_rotated_logs_in_any_order_are_one_cache():
    lines = (SAMPLES / "squid-siblings.squid-a.log").read_text().splitlines()
    whole = report(saved(lines))
    Path("access.log-20240101.gz").write_bytes(gzip.compress("\n".join(lines[:70]).encode()))
    parts = [saved(lines[140:]), "access.log-20240101.gz", saved(lines[70:140], "old/access.log.1")]
    assert report(*parts) == report(*reversed(parts)) == whole


def test_a_log_given_twice_counts_once():
    figures = report(saved([squid(0)], "access.log.1"), saved([squid(0)], "access.log.1.bak"))
    assert figures["requests"] == 1
    assert "has the same lines as" in figures["notices"][0]


@pytest.mark.parametrize("names", [("a/access.log", "b/access.log"), ("squid-1.log", "squid-2.log")])
def test_logs_kept_at_the_same_time_are_different_caches(names):
    files = [saved([squid(n), squid(n + 10)], name) for n, name in enumerate(names)]
    assert set(report(*files)["caches"]) == set(names)


def test_a_siblings_requests_are_not_those_of_users():
    sibling = {"client": "10.0.9.2"}
    lines = [
        squid(0),
        squid_hit(1, **sibling),
        squid(2, "TCP_MISS/504", "HIER_NONE/-", **sibling),
        squid(3, "TCP_HIT/200", "HIER_NONE/-", "/squid-internal-periodic/store_digest", **sibling),
    ]
    assert outcomes(saved(lines)) == ["miss"]
    assert report("access.log")["log"]["peer_lines"] == 3


def test_a_parents_log_alone_counts_its_children_as_users():
    child = {"client": "10.0.9.1"}
    query = squid(0, "UDP_MISS/000", "HIER_NONE/-", method="ICP_QUERY", **child)
    assert outcomes(saved([query, squid(1, **child), squid_hit(2, **child)])) == ["miss", "hit"]


@pytest.mark.parametrize("clock", [0, 3, -3])
def test_a_request_is_followed_to_the_parent_and_counts_once(clock):
    child = [
        squid(10, route=PARENT, path="/1"),
        squid(20, route=PARENT, path="/2"),
        squid(30, "TCP_REFRESH_UNMODIFIED/200", PARENT, "/3"),
    ]
    parent = [
        squid(10 + clock, path="/1", ms=80, client="10.0.9.1"),
        squid_hit(10.001 + clock, path="/1", client="10.0.0.7"),
        squid_hit(20 + clock, path="/2", client="10.0.9.1"),
        squid(30 + clock, "TCP_MISS/304", path="/3", ms=80, client="10.0.9.1"),
    ]
    records = records_of("trace", saved(parent, "parent.log"), saved(child, "child.log"))
    assert sorted((each["cache"], each["path"], each["outcome"], len(each["chain"])) for each in records) == [
        ("child.log", "/1", "miss", 1),
        ("child.log", "/2", "peer_hit", 1),
        ("child.log", "/3", "revalidated", 1),
        ("parent.log", "/1", "hit", 0),
    ]


def test_a_missing_parents_log_gives_a_notice():
    figures = report(SAMPLES / "squid-parent.squid-a.log", SAMPLES / "squid-parent.squid-b.log")
    assert figures["requests"] == 318
    assert "went to a parent" in figures["notices"][0]
