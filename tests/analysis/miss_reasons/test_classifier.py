import random
from collections import Counter

import pytest

from cachetap.analysis.findings import ranking
from cachetap.analysis.findings.evidence_collector import EvidenceCollector
from cachetap.analysis.findings.ranking import EvidenceStore
from cachetap.analysis.miss_reasons.classifier import MissClassifier
from cachetap.analysis.report.summary import Evaluation
from cachetap.events import Chain, Node

from ..traffic import CACHE, PARENT, SIBLING, Traffic, date

FRESH = {"cache_control": "max-age=100", "etag": '"a"'}
RELOAD = {"cache_control": "no-cache"}


def step(time, path="/a", outcome="miss", cache=CACHE, via=None, sends=None, body=1000, **fields):
    details = {name: fields.pop(name) for name in ("method", "status", "complete") if name in fields}
    details |= {"sends": sends, "gets": FRESH | fields, "body": body}
    traffic = Traffic()
    chain = Chain(traffic.ask(time, path, 0.102, **details), Node(cache, 80, f"{cache}:80"), outcome)
    if outcome != "hit":
        details |= {"status": 304} if outcome == "revalidated" else {}
        chain.server = traffic.fetch(time + 0.001, path, **details)
    chain.peers = (traffic.ask(time, path, to=via),) if via else ()
    return chain


def repeated(*times, **details):
    return [step(time, **details) for time in times]


def language(time, name, **fields):
    return step(time, vary="Accept-Language", sends={"accept_language": name}, **fields)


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
}


@pytest.mark.parametrize(("chains", "reason", "avoidable"), CASES.values(), ids=CASES)
def test_reason(chains, reason, avoidable):
    last = MissClassifier(Counter()).classify_all(chains)[-1]
    assert (last.reason, last.avoidable) == (reason, avoidable)


def test_a_finding_claims_only_the_repeats_and_the_costliest_comes_first():
    traffic = Traffic().warm_up()
    for time in range(5):
        traffic.miss(time, "/slow", 0.5, gets={"cache_control": "private"})
        traffic.miss(time, "/quick", 0.1, gets={"cache_control": "no-store"})
        traffic.miss(time, f"/once/{time}", 0.1, gets={"cache_control": "no-store"})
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
    evaluation, collector = Evaluation(Counter()), EvidenceCollector()
    snapshot = evaluation.copy()
    for number in range(ranking.MAX_SUBJECTS + 1):
        collector.record("private", str(number), seconds=number, requests=5)
    for evidence in collector.take():
        evaluation.take(evidence)
    figures = evaluation.figures()
    assert figures["findings"][0]["subject"] == str(ranking.MAX_SUBJECTS)
    assert len(figures["findings"]) == ranking.MAX_LISTED
    assert figures["capture"]["left_out"] == {"evicted.finding_subjects": ranking.MAX_SUBJECTS // 2}
    assert snapshot.figures()["findings"] == []
