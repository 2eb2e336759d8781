import random
from collections import Counter

import pytest
from msgspec.structs import replace

from cachetap.analysis.findings import ranking
from cachetap.analysis.findings.evidence_collector import EvidenceCollector
from cachetap.analysis.findings.ranking import EvidenceStore
from cachetap.analysis.miss_reasons.classifier import MissClassifier
from cachetap.analysis.report.summary import ReportBuilder
from cachetap.events import ResponseHeaders
from cachetap.events.chains import Stated

from ..traffic import PARENT, SIBLING, Traffic, date
from .chains import (
    COOKIE,
    PRIVATE,
    RELOAD,
    changed,
    language,
    refreshing_hit,
    repeated,
    revalidated,
    step,
    through,
)

# The last request's reason, and whether it was avoidable
CASES = {
    "first": ([step(0)], "first_request", False),
    "first at this cache": ([step(0), step(5, cache=SIBLING)], "first_request", False),
    "same parent": ([step(0, via=PARENT), step(5, cache=SIBLING, via=PARENT)], "refetched", True),
    "expired": (repeated(0, 200), "expired", True),
    "expired long ago": (repeated(0, 90_000), "expired", False),
    "aged upstream": (repeated(0, 20, age="90"), "expired", True),
    "revalidated": ([step(0), step(200, outcome="revalidated")], "expired", True),
    "stored before the capture": ([step(0, outcome="revalidated")], "expired", False),
    "served before, age unknown": ([step(0, outcome="hit"), step(5)], "unknown", False),
    "changed": ([step(0), step(200, etag='"b"')], "changed", False),
    "after a POST": ([step(0), step(2, method="POST"), step(5)], "changed", False),
    "no-store once": (repeated(0, cache_control="no-store"), "no_store", False),
    "no-store twice": (repeated(0, 5, cache_control="no-store"), "no_store", True),
    "no-store that differs": (
        [step(time, cache_control="no-store", etag=None, body=time) for time in (1, 2)],
        "no_store",
        False,
    ),
    "no-store overridden": (
        [
            step(time, outcome=each, cache_control="no-store")
            for time, each in enumerate(("miss", "hit", "miss"))
        ],
        "expired",
        True,
    ),
    "private": (repeated(0, 5, cache_control="private"), "private", True),
    "sets a cookie": (repeated(0, 5, set_cookie=True), "set_cookie", True),
    "sets a cookie, and expired": (repeated(0, 500, set_cookie=True), "set_cookie", False),
    "credentials": (repeated(0, 5, sends={"authorization": True}), "credentials", True),
    "bypassed for a cookie": (repeated(0, 5, sends={"cookie": True}), "request_cookie", True),
    "a cache that serves cookies": (
        [step(0, "/b", "hit", sends={"cookie": True}), *repeated(1, 5, sends={"cookie": True})],
        "refetched",
        True,
    ),
    "reload": ([step(0), step(5, sends=RELOAD)], "reload", True),
    "reload of an expired copy": ([step(0), step(500, sends=RELOAD)], "expired", False),
    "method": (repeated(0, 5, method="POST"), "method", False),
    "error": (repeated(0, 5, status=503, cache_control=None), "status", False),
    "redirect": (repeated(0, 5, status=302, cache_control=None), "status", False),
    "no lifetime": (repeated(0, 5, cache_control=None), "no_lifetime", True),
    "needless Vary": ([language(0, "en"), language(5, "fr")], "vary", True),
    "Vary after a hit": ([language(0, "en", outcome="hit"), language(5, "fr", etag='"fr"')], "vary", False),
    "long after a HEAD": ([step(0, method="HEAD"), step(500)], "partial", False),
    "needed Vary": ([language(0, "en"), language(5, "fr", etag='"fr"')], "vary", False),
    "Vary on an unrecorded header": (repeated(0, 5, vary="Origin", etag=None), "vary", False),
    "query variant": ([step(0, "/a?x=1"), step(5, "/a?x=2")], "query_variant", True),
    "variant of the bare URL": ([step(0), step(5, "/a?x=2")], "query_variant", True),
    "another object": ([step(0, "/a?x=1"), step(5, "/a?x=2", etag='"b"')], "first_request", False),
    "same length alone": ([step(n, f"/a?x={n}", etag=None) for n in range(5)], "first_request", False),
    "a new validator each time": (
        [step(200 * n, etag=f'"{n}"') for n in range(3)],
        "unstable_validator",
        True,
    ),
    "really edited each time": (
        [step(200 * n, etag=f'"{n}"', last_modified=date(200 * n - 50)) for n in range(4)],
        "changed",
        False,
    ),
    "evicted": (repeated(0, 5), "refetched", True),
    "concurrent requests": (repeated(0, 0.05), "concurrent", False),
    "after a broken download": ([step(0, complete=False), step(5)], "partial", False),
    "304s passed through": (repeated(0, 5, status=304), "partial", False),
    "after a HEAD": ([step(0, method="HEAD"), step(5)], "partial", False),
    "another range": (
        [step(n, status=206, content_range=f"bytes {n}000-{n}999/9000") for n in (1, 2)],
        "first_request",
        False,
    ),
    "the same range": (repeated(0, 5, status=206, content_range="bytes 0-999/9000"), "partial", True),
    # Limits. max-age is 100, and the last second of it is uncertain.
    "just fresh": (repeated(0, 98.9), "refetched", True),
    "in the last second": (repeated(0, 99.5), "expired", True),
    "within an hour and two lifetimes": (repeated(0, 3800), "expired", True),
    "past an hour and two lifetimes": (repeated(0, 3801), "expired", False),
    "no lifetime, within an hour": (repeated(0, 3600, cache_control=None), "no_lifetime", True),
    "no lifetime, past an hour": (repeated(0, 3601, cache_control=None), "no_lifetime", False),
    "while it is being stored": (repeated(0, 0.11), "concurrent", False),
    "once it is stored": (repeated(0, 0.13), "refetched", True),
    "no-store, concurrent": (repeated(0, 0.05, cache_control="no-store"), "no_store", False),
    "no-store after a POST": (
        [step(0, cache_control="no-store"), step(2, method="POST"), step(5, cache_control="no-store")],
        "no_store",
        False,
    ),
    "after a DELETE": ([step(0), step(2, method="DELETE"), step(5)], "changed", False),
    # What a hit shows
    "a hit on one variant shows that private is overridden for all": (
        [language(0, "en", **PRIVATE), language(1, "en", outcome="hit"), language(5, "fr", **PRIVATE)],
        "vary",
        True,
    ),
    "the same, for a variant fetched before": (
        [
            language(0, "en", **PRIVATE),
            language(1, "fr", **PRIVATE),
            language(2, "fr", outcome="hit"),
            language(5, "en", **PRIVATE),
        ],
        "private",
        False,
    ),
    "variants with no hit stay private": (
        [language(0, "en", **PRIVATE), language(5, "fr", **PRIVATE)],
        "private",
        False,
    ),
    "a peer's hit does not override private": (
        [step(0, **PRIVATE), step(1, outcome="peer_hit"), step(5, **PRIVATE)],
        "private",
        True,
    ),
    "nor does a collapsed request": (
        [step(0, **PRIVATE), replace(step(1, outcome="hit"), collapsed=True), step(5, **PRIVATE)],
        "private",
        True,
    ),
    "a hit does not override credentials": (
        [step(0), step(1, outcome="hit"), step(5, sends={"authorization": True})],
        "credentials",
        True,
    ),
    "expired after a peer's hit": ([step(0, outcome="peer_hit"), step(500)], "expired", True),
    "after an unknown outcome": ([step(0, outcome="unknown"), step(5)], "first_request", False),
    "after an error": ([step(0, outcome="error"), step(5)], "first_request", False),
    "after a hit on HEAD": ([step(0, outcome="hit", method="HEAD"), step(5)], "first_request", False),
    "after a hit on a range": ([step(0, outcome="hit", status=206), step(5)], "first_request", False),
    "the variant that was served": ([language(0, "en", outcome="hit"), language(5, "en")], "unknown", False),
    "a hit with no cookie": ([step(0, "/b", "hit"), *repeated(1, 5, sends=COOKIE)], "request_cookie", True),
    "refreshed in the background": ([step(0), refreshing_hit(200), step(205)], "refetched", True),
    "an attempt at a peer is no refresh": (
        [step(0), refreshing_hit(200, "peer"), step(205)],
        "expired",
        True,
    ),
    "a refresh that finds a change": (
        [step(0), refreshing_hit(200, etag='"b"'), step(400, etag='"b"')],
        "expired",
        True,
    ),
    "a refresh that gets 404": ([step(0), refreshing_hit(200, status=404), step(205)], "changed", False),
    "a HEAD is no refresh": ([step(0), refreshing_hit(200, method="HEAD"), step(205)], "expired", True),
    # Which responses count as the same
    "chunked bodies that differ": (
        [step(200 * n, etag=None, content_length=None, body=1000 + n) for n in range(2)],
        "changed",
        False,
    ),
    "one ETag with two dates": (
        [step(200 * n, last_modified=date(n - 50)) for n in range(2)],
        "expired",
        True,
    ),
    "a later date": (
        [step(200 * n, etag=None, last_modified=date(n - 50)) for n in range(2)],
        "changed",
        False,
    ),
    "an earlier date": (
        [step(200 * n, etag=None, last_modified=date(-50 - n)) for n in range(3)],
        "changed",
        False,
    ),
    "always modified now": (
        [step(200 * n, etag=None, date=date(200 * n), last_modified=date(200 * n - 1)) for n in range(4)],
        "unstable_validator",
        True,
    ),
    "query variants with an old date": (
        [step(n, f"/a?x={n}", etag=None, last_modified=date(-50)) for n in range(2)],
        "query_variant",
        True,
    ),
    "query variants modified now": (
        [step(n / 2, f"/a?x={n}", etag=None, last_modified=date(0)) for n in range(2)],
        "first_request",
        False,
    ),
    "concurrent query variants": ([step(0, "/a?x=1"), step(0.05, "/a?x=2")], "query_variant", False),
    "a private query variant": ([step(0, "/a?x=1", **PRIVATE), step(5, "/a?x=2")], "first_request", False),
    "a query variant of a HEAD": (
        [step(0, "/a?x=1", method="HEAD"), step(5, "/a?x=2")],
        "first_request",
        False,
    ),
    "the bare URL is another object": ([step(0, etag='"b"'), step(5, "/a?x=2")], "first_request", False),
    "the other way round": ([step(0), step(5, "/a?x=2", etag='"b"')], "first_request", False),
    "Vary after expiry": ([language(0, "en"), language(500, "fr")], "vary", False),
    "each variant is remembered": (
        [language(0, "en"), language(1, "fr", etag='"fr"'), language(5, "en")],
        "refetched",
        True,
    ),
    "needless Vary on an unrecorded header": (repeated(0, 5, vary="Origin"), "vary", True),
    "purged": ([step(0), step(5, etag='"b"')], "changed", False),
    "the last peer is the one that fetches": (
        [through(step(0), (SIBLING, 81), (PARENT, 80)), step(5, cache=PARENT)],
        "refetched",
        True,
    ),
    # Responses that are passed through
    "a 500 leaves the copy": ([step(0), step(2, status=500, cache_control=None), step(5)], "refetched", True),
    "so does a 503": ([step(0), step(2, status=503, cache_control=None), step(5)], "refetched", True),
    "a 503 with a lifetime": (repeated(0, 5, status=503), "refetched", True),
    "a bypass leaves the copy": ([step(0), step(2, sends=COOKIE), step(5)], "refetched", True),
    "so does a HEAD": ([step(0), step(2, method="HEAD"), step(5)], "refetched", True),
    "unless the bypass shows a change": (
        [step(0), step(2, sends=COOKIE, etag='"b"'), step(5, etag='"b"')],
        "partial",
        False,
    ),
    "HEAD of a fresh copy": ([step(0), step(5, method="HEAD")], "refetched", False),
    "HEAD of an expired copy": ([step(0), step(500, method="HEAD")], "expired", False),
    "HEAD that reloads": ([step(0), step(5, method="HEAD", sends=RELOAD)], "reload", False),
    "HEAD with a cookie": ([step(0), step(5, method="HEAD", sends=COOKIE)], "request_cookie", False),
    "HEAD of a private object": ([step(0, method="HEAD", **PRIVATE)], "private", False),
    # The request's Cache-Control (RFC 9111, section 5.2.1)
    "younger than the request's max-age": (
        [step(0), step(9, sends={"cache_control": "max-age=10"})],
        "refetched",
        True,
    ),
    "older than the request's max-age": (
        [step(0), step(11, sends={"cache_control": "max-age=10"})],
        "reload",
        True,
    ),
    "no-store in the request": ([step(0, sends={"cache_control": "no-store"})], "reload", False),
    "no-store in both": (
        [step(0, sends={"cache_control": "no-store"}, cache_control="no-store")],
        "no_store",
        False,
    ),
    "reload that finds a change": ([step(0), step(5, sends=RELOAD, etag='"b"')], "reload", False),
    # Revalidation (RFC 9111, section 4.3.4)
    "revalidated early": ([step(0), revalidated(5)], "refetched", True),
    "revalidated by a reload": ([step(0), revalidated(5, sends=RELOAD)], "reload", True),
    "revalidated by a reload after expiry": ([step(0), revalidated(200, sends=RELOAD)], "expired", False),
    "revalidated long after": ([step(0), revalidated(90_000)], "expired", False),
    "revalidated after a POST": ([step(0), step(2, method="POST"), revalidated(5)], "changed", False),
    "a 304 ends the invalidation": (
        [step(0), step(2, method="POST"), revalidated(5), step(9)],
        "refetched",
        True,
    ),
    "a 304 renews the copy": ([step(0), revalidated(200, cache_control=None), step(290)], "refetched", True),
    "but not for ever": ([step(0), revalidated(200), step(310)], "expired", True),
    "a 304 in the background renews it too": (
        [step(0), refreshing_hit(200, status=304), step(205)],
        "refetched",
        True,
    ),
    "a 304 sets a new lifetime": (
        [step(0), revalidated(200, cache_control="max-age=1000"), step(700)],
        "refetched",
        True,
    ),
    "a 304 gives the age": ([step(0, outcome="hit"), revalidated(200), step(205)], "refetched", True),
    # Missing evidence
    "no fetch": ([replace(step(0), server=None)], "unknown", False),
    "no response": ([changed(step(0), "server", response=None)], "unknown", False),
    "no URL": ([changed(step(0), "client", url=None)], "unknown", False),
    "a trace with a reason": ([replace(step(0), reason="vary", avoidable=True)], "vary", True),
}


@pytest.mark.parametrize(("chains", "reason", "avoidable"), CASES.values(), ids=CASES)
def test_reason(chains, reason, avoidable):
    last = MissClassifier(Counter()).classify_all(chains)[-1]
    assert (last.reason, last.avoidable) == (reason, avoidable)


@pytest.mark.parametrize("outcome", ["hit", "peer_hit", "tunnel", "error", "unknown"])
def test_only_misses_and_revalidations_get_a_reason(outcome):
    assert MissClassifier(Counter()).classify(step(0, outcome=outcome)).reason is None


LOGGED = ResponseHeaders(x_cache="TCP_MISS", is_partial=True)


@pytest.mark.parametrize(("rtt", "microseconds"), [(0.25, 250_000), (None, 0), (-3.0, 0)])
def test_a_logged_miss_costs_its_own_time(rtt, microseconds):
    classifier = MissClassifier(Counter())
    chain = changed(step(0), "client", end=step(0).client.ts + (rtt or 0), response=LOGGED)
    if rtt is None:
        chain.client.response_start = None
    classifier.classify(
        replace(chain, server=None, estimated=True, stated=Stated(rtt, None, 700, 0, "squid"))
    )
    (evidence,) = classifier.evidence.take()
    assert (evidence.requests, evidence.microseconds, evidence.bytes) == (1, microseconds, 700)


def test_a_finding_claims_only_the_repeats_and_the_costliest_comes_first():
    traffic = Traffic().warm_up()
    for time in range(5):
        alike = {"by": f"192.0.2.{101 + time}", "body_digest": 1}
        traffic.miss(time, "/slow", 0.5, gets={"cache_control": "private"}, **alike)
        traffic.miss(time, "/quick", 0.1, gets={"cache_control": "no-store"}, **alike)
        traffic.miss(time, f"/once/{time}", 0.1, gets={"cache_control": "no-store"}, **alike)
    figures = traffic.figures()
    found = [(each["kind"], each["requests"], each["seconds"], each["bytes"]) for each in figures["findings"]]
    assert found == [("private", 4, 2.0, 5200), ("no_store", 4, 0.4, 5200)]
    counts = [(each["reason"], each["requests"]) for each in figures["reasons"]]
    assert counts == [("private", 5), ("no_store", 10), ("first_request", 3)]


def test_evidence_sums_alike_however_it_is_partitioned():
    rng = random.Random(1)
    records = [("kind", rng.choice("ab"), f"/{rng.randrange(20)}", rng.randrange(9), 5) for _ in range(300)]
    stores = []
    for shards in (1, 7):
        stores.append(EvidenceStore(Counter()))
        for shard in range(shards):
            collector = EvidenceCollector()
            for record in records[shard::shards]:
                collector.record(*record, more=2)
            for evidence in collector.take():
                stores[-1].add(evidence)
    assert stores[0].kinds == stores[1].kinds


def test_the_evidence_store_is_capped_and_a_copy_does_not_change():
    evaluation, collector = ReportBuilder(Counter()), EvidenceCollector()
    snapshot = evaluation.copy()
    for number in range(ranking.MAX_SUBJECTS + 1):
        collector.record("peer_time", str(number), seconds=number, requests=50)
    for evidence in collector.take():
        evaluation.take(evidence)
    figures = evaluation.figures()
    assert figures["findings"][0]["subject"] == str(ranking.MAX_SUBJECTS)
    assert len(figures["findings"]) == ranking.MAX_LISTED
    assert figures["capture"]["left_out"] == {"evicted.finding_subjects": ranking.MAX_SUBJECTS // 2}
    assert snapshot.figures()["findings"] == []
