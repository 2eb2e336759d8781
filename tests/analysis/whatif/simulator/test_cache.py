import random

import pytest

from cachetap.analysis.whatif.simulator.cache import Cache, CacheBehaviour
from cachetap.analysis.whatif.simulator.policy_registry import STORES
from cachetap.analysis.whatif.trace.columns import RELOAD

from ..traces import trace_of


def outcomes_of(trace, cache):
    return "".join("mHr"[cache.request(index)] for index in range(len(trace)))


def cache_with(policy, trace, size):
    return Cache(trace, store=STORES[policy](trace, size, 0.5))


@pytest.mark.parametrize(
    ("policy", "outcomes", "age"),
    [
        ("lru", "mmmHHHmmHH", None),
        ("lfu-da", "mmmHHHmHHH", 3),
        ("gds", "mmmHHmmmHH", 4 / 3),
        ("gdstar", "mmmHHmmHHH", 10 / 9),
    ],
)
def test_the_worked_example(policy, outcomes, age):
    trace = trace_of("BDAAADCACA", sizes={"C": 2, "D": 3})
    cache = cache_with(policy, trace, 4)
    assert outcomes_of(trace, cache) == outcomes
    assert getattr(cache.store, "age", None) == pytest.approx(age)


@pytest.mark.parametrize("policy", ["lru", "slru", "sieve", "s3-fifo"])
def test_a_scan_flushes_only_lru(policy):
    trace = trace_of("AAAbcdefghijklmnopA")
    assert outcomes_of(trace, cache_with(policy, trace, 10))[-1] == ("m" if policy == "lru" else "H")


@pytest.mark.parametrize(("policy", "age"), [("gds-packets", 4 / 1072), ("gdstar-packets", (8 / 1072) ** 2)])
def test_packet_cost(policy, age):
    trace = trace_of("AAB", size=1072)
    cache = cache_with(policy, trace, 1072)
    assert outcomes_of(trace, cache) == "mHm"
    assert cache.store.age == pytest.approx(age)


@pytest.mark.parametrize("policy", STORES)
def test_used_bytes_stay_consistent_through_evictions_and_removals(policy):
    rng = random.Random(1)
    requests = [
        {
            "url": f"/{item}",
            "size": item * item,
            "method": "POST" if rng.random() < 0.1 else "GET",
            "status": 200,
        }
        for item in (int(40 * rng.random() ** 2) for _ in range(1500))
    ]
    trace = trace_of(requests)
    cache = cache_with(policy, trace, 1200)
    for index in range(len(trace)):
        cache.request(index)
        assert cache.store.used == sum(cache.store.footprint[item] for item in cache.contents()) <= 1200
    assert cache.store.evictions > 100


@pytest.mark.parametrize(
    ("requests", "behaviour", "outcomes"),
    [
        ([{"lifetime": 1.5}] * 4, {}, "mHmH"),
        ([{"lifetime": 1.5, "version": 1}] * 4, {}, "mHrH"),
        ([{"lifetime": 1.5, "version": version} for version in (1, 2, 2, 2)], {}, "mHmH"),
        ([{"version": version} for version in (1, 2, 2)], {}, "mmH"),
        ([{"version": 1}, {"version": 1, "flags": RELOAD}], {}, "mr"),
        ([{}, {"flags": RELOAD}], {"ignores_reloads": True}, "mH"),
        ([{"cause": "no_store"}] * 2, {}, "mm"),
        ([{"method": "HEAD"}, {}, {"method": "HEAD"}], {}, "mmH"),
        ([{"status": 206}, {}], {"fetches_whole": True}, "mH"),
        ([{"variant": "en"}, {"variant": "fr"}, {"variant": "en"}], {}, "mmH"),
        (
            [{"variant": "en"}, {"method": "POST", "status": 200}, {"variant": "en"}, {"variant": "en"}],
            {},
            "mmmH",
        ),
        ([{"size": 90}] * 2, {"overhead": 11}, "mm"),
        ([{"size": 65}] * 2, {"page": 64}, "mm"),
        ([{"size": 64}] * 2, {"page": 64}, "mH"),
        ([{"size": 9}] * 2, {"max_object": 8}, "mm"),
    ],
)
def test_http_rules(requests, behaviour, outcomes):
    trace = trace_of([{"url": "/a", **request} for request in requests])
    assert outcomes_of(trace, Cache(trace, 100, behaviour=CacheBehaviour(**behaviour))) == outcomes
