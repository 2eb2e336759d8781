from collections import Counter

from cachetap.analysis.metrics.aggregator import Aggregator
from cachetap.analysis.metrics.histograms import add_times, distributions_of
from cachetap.events import Chain, Node, Transaction
from cachetap.events.codec import decode_batch, encode_batch


def measured(*requests, estimated=False):
    aggregator = Aggregator({})
    for outcome, rtt in requests:
        client = Transaction(-(rtt or 0), 0, "user", 1, "cache", 80, "GET")
        client.status, client.response_start = (None, None) if rtt is None else (200, 0)
        aggregator.add_chains([Chain(client, Node("cache", 80, "cache"), outcome, estimated=estimated)])
    (measure,) = aggregator.take(1)
    return measure


def merged(*measures):
    hits, misses = Counter(), Counter()
    for measure in decode_batch(encode_batch(measures)):
        add_times(hits, measure.hit_times)
        add_times(misses, measure.miss_times)
    return distributions_of(hits, misses)


def test_times_fall_under_their_upper_bound_however_they_are_partitioned():
    requests = [("hit", 0.001), ("peer_hit", 0.0011), ("miss", 0.002), ("revalidated", 0.0019)]
    expected = {"bounds": [0.001, 0.00126, 0.00158, 0.002], "hits": [1, 1, 0, 0], "misses": [0, 0, 0, 2]}
    assert merged(measured(*requests)) == merged(*map(measured, requests)) == expected


def test_only_timed_hits_and_misses_count():
    measure = measured(("tunnel", 1), ("error", 1), ("unknown", 1), ("hit", None))
    measure.hit_times[10**9] = 1
    assert merged(measure) == {"bounds": [], "hits": [], "misses": []}


def test_extreme_times_land_in_the_outer_buckets():
    results = merged(measured(("hit", -1), ("hit", 1e9)))
    assert (results["bounds"][0], results["bounds"][-1]) == (1e-5, 1000)
    assert results["hits"][0] == results["hits"][-1] == 1


def test_a_logged_zero_is_under_a_millisecond():
    assert merged(measured(("hit", 0), estimated=True))["bounds"] == [0.001]
