"""What each event adds to the counters. All expected values are hand arithmetic."""

import math

import pytest
from msgspec.structs import asdict, replace

from cachetap.analysis.metrics import aggregator as module
from cachetap.analysis.metrics.aggregator import Aggregator
from cachetap.analysis.metrics.totals import ZERO, total_of
from cachetap.events import Hop, Measure, Node, Tally, Verdict
from cachetap.events.chains import Stated

from .records import CACHE, chain, query, transaction

BALANCER = Node("192.0.2.9", 80, "balancer", caches=False)


def measure_of(*chains, **chain_counters):
    aggregator = Aggregator(chain_counters)
    aggregator.add_chains(chains)
    (measure,) = aggregator.take(math.inf)
    return measure


def counters(measure, *prefixes):
    """The counters that are not zero."""
    return {
        name: count
        for name, count in asdict(measure.tally).items()
        if count and name.startswith(prefixes or "")
    }


def at(start, site="site"):
    return replace(chain("hit"), client=transaction(1000, rtt=200, start=start, site=site))


def test_a_request_counts_in_the_second_in_which_it_ended_which_is_emitted_once_it_is_over():
    aggregator = Aggregator({})
    aggregator.add_chains([at(11.9, "a"), at(10.0, "b"), at(10.7, "b"), at(10.9, "b")])

    def taken(before):
        return [(each.ts, each.cache, each.site, each.tally.hit) for each in aggregator.take(before)]

    assert taken(10.99) == []
    assert taken(11) == [(10, "cache", "b", 2)]
    aggregator.add_chains([at(10.1, "b")])  # late
    assert taken(13) == [(10, "cache", "b", 1), (11, "cache", "b", 1), (12, "cache", "a", 1)]
    assert taken(math.inf) == []


def test_open_seconds_are_capped(monkeypatch):
    monkeypatch.setattr(module, "MAX_OPEN", 2)
    aggregator = Aggregator({})
    aggregator.add_chains([at(1), at(2)])
    assert aggregator.take_excess() == []
    aggregator.add_chains([at(3)])
    assert len(aggregator.take_excess()) == 3


def test_requests_from_logs_and_traces_use_the_stated_bytes():
    logged = chain("miss", baseline=(100, 50, 1000), stated=Stated(0.2, 0.1, 700, 0, "squid"), claimed="miss")
    traced = replace(logged, stated=Stated(0.3, None, 900, 0))
    found = measure_of(logged, logged, logged, traced, traced).tally
    assert (found.logged, found.traced) == (3, 2)
    assert found.origin_bytes == 3 * 700 + 2 * 900
    assert found.claims == 2  # a log's outcome is itself the claim


def test_a_request_with_no_time_is_in_the_byte_sums_only():
    untimed = chain("hit", baseline=(100, 50, 1000))
    untimed.client.response_start = None
    found = measure_of(untimed)
    assert counters(found, "rtt", "latency", "bytes_count") == {"bytes_count": 1}


def test_a_time_of_zero_is_under_a_millisecond_only_in_a_log():
    assert measure_of(chain("hit", times=(0, 0))).hit_times == {0: 1}  # the bucket up to 10 microseconds


def test_unknown_requests_are_counted_by_reason():
    found = measure_of(*(chain("unknown", doubt=reason) for reason in "aab"), chain("hit"))
    assert found.doubts == {"a": 2, "b": 1}


def test_claims_are_checked_against_known_outcomes_only():
    found = measure_of(
        *[chain("hit", claimed="hit")] * 2,
        *[chain("miss", claimed="miss")] * 3,
        *[chain("miss", claimed="hit")] * 4,
        *[chain("hit", claimed="miss", collapsed=True)] * 5,  # agrees: a collapsed request may be either
        *[chain("unknown", claimed="hit")] * 6,
        chain("hit"),
        chain("tunnel", claimed="hit"),
        chain("error", claimed="hit"),
    )
    assert counters(found, "claim") == {
        "claims": 2 + 3 + 4 + 5 + 6,
        "claimed_hits": 2 + 4 + 6,
        "claims_checked": 2 + 3 + 4 + 5,
        "claims_agreed": 2 + 3 + 5,
    }


def test_only_hits_count_as_collapsed():
    outcomes = ("hit", "hit", "hit", "peer_hit", "miss", "revalidated", "unknown")
    assert measure_of(*(chain(each, collapsed=True) for each in outcomes), chain("hit")).tally.collapsed == 4


def test_baseline_sources_are_counted_for_the_requests_in_the_ratios():
    found = measure_of(
        *(chain("hit", baseline=(1, 1, 1), source=each) for each in ("probe", "model", "model", "fetch")),
        chain("miss", baseline=(1, 1, 1), source="server"),
        *map(chain, ("hit", "revalidated", "tunnel", "error", "unknown")),
    ).tally
    sources = ("server", "probe", "fetch", "model", "none")
    assert [getattr(found, f"baseline_{each}") for each in sources] == [1, 1, 1, 2, 2]


def test_peer_hits_save_time_before_their_query_waits_are_charged():
    found = measure_of(
        chain("peer_hit", times=(30, 5), baseline=(100, 5, 1), peer_body=700, query_wait=0.004),
        chain("peer_hit", times=(50, 5), baseline=(40, 5, 1), peer_body=200),
        chain("peer_hit", times=(50, 5), baseline=(0, 5, 1), peer_body=50),  # no usable baseline
        chain("hit", times=(1, 1), baseline=(100, 5, 1)),
        chain("miss", query_wait=2.0),
    )
    assert counters(found, "peer_bytes", "peer_time", "query") == {
        "peer_bytes": 950,
        "peer_time_saved": (100 - 30 + 4) * 1000 + (40 - 50) * 1000,
        "query_waits": 2,
        "query_wait": 2_004_000,
    }


@pytest.mark.parametrize(
    ("role", "senders", "cache", "added"),
    [
        ("control", (CACHE,), "cache", {"digest_bytes": 1000}),
        ("server", (BALANCER, CACHE), "cache", {"origin_bytes": 1000, "unattributed_bytes": 1000}),
        ("server", (BALANCER,), None, {"direct": 2, "direct_bytes": 1000}),
        ("direct", (CACHE,), None, {"direct": 2, "direct_bytes": 1000}),
        ("peer", (CACHE,), None, None),
    ],
)
def test_transactions_outside_any_chain(role, senders, cache, added):
    aggregator = Aggregator({})
    for size in (300, 700):
        aggregator.add_hop(Hop(transaction(size), role, senders=senders))
    found = [(each.cache, each.site, counters(each)) for each in aggregator.take(math.inf)]
    assert found == ([(cache, None, added)] if added else [])


def test_queries_are_counted_by_reply():
    aggregator = Aggregator({})
    for each in (
        *[query("hit")] * 2,
        *[query("miss")] * 3,
        query(None, 1, 0),
        query(None, 1, 0),
        query("refused", 0),
    ):
        aggregator.add_query(each)
    (found,) = aggregator.take(math.inf)
    assert counters(found) == {
        "queries": 7,  # of the last, only the reply was captured
        "hit_replies": 2,
        "miss_replies": 3,
        "unanswered_queries": 2,
        "query_bytes": 5 * 100 + 2 + 40,
    }


def test_staleness_results_count_hits_in_the_second_in_which_they_became_known():
    aggregator = Aggregator({})
    for is_stale, hits in ((True, 1), (True, 2), (False, 4), (False, 8)):
        aggregator.add_verdict(Verdict(9.5, 1.0, "cache", "site", "url", is_stale, hits))
    (found,) = aggregator.take(math.inf)
    assert replace(found, strata={}) == Measure(9, "cache", "site", Tally(stale=3, fresh=12))


def test_a_chain_metric_sums_numerators_denominators_and_requests():
    def hit_bytes(each):
        return (each.client.response_bytes, 2) if each.outcome == "hit" else None

    chains = chain("hit", 300), chain("miss"), chain("hit", 800)
    found = measure_of(*chains, a=hit_bytes, b=lambda each: (1, 1))
    assert found.metric_sums == {"a": (200 + 700, 4, 2), "b": (3, 3, 3)}
    assert measure_of(*chains).metric_sums == {}


def test_totals_add_up_and_leave_their_parts_unchanged():
    first = Measure(0, None, None, Tally(hit=1), metric_sums={"a": (1, 2, 3)})
    second = Measure(1, None, None, Tally(hit=2), metric_sums={"a": (10, 20, 30), "b": (4, 5, 6)})
    third = Measure(2, None, None, Tally(miss=1))
    expected = (Tally(hit=3, miss=1), {"a": (11, 22, 33), "b": (4, 5, 6)})
    assert ZERO.plus(first).plus(second).plus(third) == total_of([first, second, third]) == expected
    assert total_of([first, third]) == (Tally(hit=1, miss=1), {"a": (1, 2, 3)})
    assert total_of([first]) == (Tally(hit=1), {"a": (1, 2, 3)})
    assert total_of([]) == ZERO == (Tally(), {})
