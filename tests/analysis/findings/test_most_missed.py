import random
from collections import Counter

import pytest

from cachetap.analysis.findings.evidence_collector import MISSED_URL
from cachetap.analysis.findings.most_missed import MissCounter, most_missed
from cachetap.analysis.findings.ranking import EvidenceStore


def table(misses, shards=1, batch=1000, max_urls=2000):
    store, counters = EvidenceStore(Counter()), Counter()
    for shard in range(shards):
        counter, own = MissCounter(counters, max_urls), misses[shard::shards]
        for start in range(0, len(own), batch):
            for url, reason in own[start : start + batch]:
                counter.add(url, reason, 0.25, 100)
            for evidence in counter.take():
                store.add(evidence)
    return most_missed(store.of_kind(MISSED_URL)), counters


@pytest.mark.parametrize(("shards", "batch"), [(1, 10**6), (1, 7), (3, 500)])
def test_the_leaders_are_counted_exactly_among_ever_new_urls(shards, batch):
    rng = random.Random(1)
    popular = rng.choices(range(300), [1 / (rank + 1) for rank in range(300)], k=10_000)
    urls = [f"/{rank}" for rank in popular] + [f"/new/{number}" for number in range(10_000)]
    rng.shuffle(urls)
    found, counters = table([(url, "expired") for url in urls], shards, batch)
    expected = Counter(urls).most_common(10)
    assert {each["url"]: (each["requests"], each["seconds"], each["bytes"]) for each in found} == {
        url: (count, count / 4, count * 100) for url, count in expected
    }
    assert counters["evicted.missed_url"]


def test_the_main_reason_is_the_most_common_and_not_the_latest():
    reasons = ("first_request", "expired", "reload", "expired", "vary")
    assert table([("/a", reason) for reason in reasons], batch=2)[0][0]["reason"] == "expired"


def test_a_private_urls_query_is_left_out():
    assert [each["url"] for each in table([("/a?token=secret", "private")] * 2)[0]] == ["/a?"]
