import pytest

from cachetap.analysis.whatif.viability.inputs import InputOverrides
from cachetap.analysis.whatif.viability.study import viability
from cachetap.events import InputError

from ..traces import trace_of


def repeated(count, outcome, rtt, origin_rtt=0.1, **more):
    return [{"url": "/", "outcome": outcome, "rtt": rtt, "origin_rtt": origin_rtt, **more}] * count


def cooperating(wait=0.002):
    return [
        *repeated(30, "hit", 0.0),
        *repeated(10, "revalidated", 0.0),
        *repeated(15, "peer_hit", 0.01 + wait, query_wait=wait),
        *repeated(45, "miss", 0.1 + wait, query_wait=wait),
    ]


def study(requests, **overrides):
    return viability(trace_of(requests), InputOverrides(**overrides))


def assert_metrics(result, **expected):
    for name, value in expected.items():
        assert result.metrics[name] == (None if value is None else pytest.approx(value, rel=1e-4)), name


def test_the_model_gives_what_the_requests_add_up_to():
    result = study(cooperating())
    speedup = 6 / (4.5 + 0.15 + 0.12)
    assert_metrics(
        result, local_hit_rate=0.4, peer_hit_rate=0.25, time_ratio=10, overhead=0.12, speedup=speedup
    )
    assert_metrics(result, max_query_wait=0.25 * 0.09)
    assert result.metrics["measured"]["overall_speedup"] == pytest.approx(speedup)
    assert result.recommendation[0].startswith("Cooperation pays")
    assert result.charts[0].marks == {"This site": pytest.approx((1, 0.12), rel=1e-4)}


def test_only_gets_with_a_body_and_an_outcome_count():
    others = [{"method": "POST"}, {"method": "HEAD"}, {"status": 304}, {"status": 404}]
    requests = [request for other in others for request in repeated(5, "miss", 3.0, 3.0, **other)]
    result = study(cooperating() + requests + repeated(2, "unknown", 9.0))
    assert_metrics(result, local_hit_rate=0.4, peer_hit_rate=0.25, time_ratio=10)
    assert result.metrics["measured"]["left_out"] == {"not a GET with a body": 20, "unknown outcome": 2}


def test_flags_override_and_the_measured_wait_stays():
    result = study(cooperating(), time_ratio=2, local_hit_rate=0.5)
    assert_metrics(result, peer_time=0.05, query_wait=0.002, overhead=0.02, peer_hit_rate=0.25)
    assert result.metrics["sources"]["time_ratio"] == "given"
    assert "would pay" in result.recommendation[0]
    assert_metrics(study(cooperating(), query_wait=0.25 * 0.09), speedup=1)


def test_a_silent_peer_only_costs():
    result = study(repeated(50, "miss", 0.2, query_wait=0.1))
    assert_metrics(result, speedup=0.5, max_overhead=0, viable=False)
    assert "does not pay" in result.recommendation[0]


def test_the_measurement_overrides_the_model_when_shared_objects_are_the_fast_ones():
    result = study(
        repeated(50, "peer_hit", 0.011, 0.005, query_wait=0.01)
        + repeated(50, "miss", 1.01, 1, query_wait=0.01)
    )
    assert result.metrics["speedup"] > 1
    assert not result.metrics["viable"]
    assert "does not pay" in result.recommendation[0]
    assert any("takes all misses to be alike" in each for each in result.warnings)


def test_a_costly_detour_gives_a_warning():
    result = study(repeated(10, "peer_hit", 0.05) + repeated(90, "miss", 0.15))
    assert any("through a parent" in each for each in result.warnings)


def test_a_few_timeouts_show_in_the_tail_though_the_mean_gains():
    metrics = study(cooperating() * 5 + repeated(6, "miss", 1.1, query_wait=1.0)).metrics
    at = {each["percentile"]: each for each in metrics["tail"]["percentiles"]}
    assert metrics["viable"]
    assert (at[99]["alone"], at[99]["cooperating"]) == pytest.approx((0.1, 1.1), rel=1e-4)


def test_the_predicted_tail_mixes_origins_and_peers():
    requests = repeated(90, "miss", 0.1) + repeated(10, "miss", 3.0, 3.0)
    tail = study(requests, peer_hit_rate=0.3, time_ratio=10).metrics["tail"]
    assert tail["steps"][-1] == pytest.approx(
        {"seconds": 2, "alone": 0.1, "peer": 0, "cooperating": 0.07, "reduction": 0.3}
    )
    assert [each["cooperating"] for each in tail["percentiles"]] == pytest.approx(
        [0.01, 0.1, 0.1, 0.1, 3, 3, 3]
    )


def test_one_cache_gets_the_required_peer_hit_rate():
    result = viability(trace_of("ABACA"))
    assert_metrics(
        result, local_hit_rate=0.4, peer_hit_rate=None, speedup=None, viable=None, origin_time=None
    )
    assert result.metrics["peer_hit_rate_needed"][1] == pytest.approx(
        {"speedup": 1.1, "peer_hit_rate": 0.1301}, abs=1e-4
    )
    assert "13%" in result.recommendation[0]
    assert any("to warm" in each for each in result.warnings)


@pytest.mark.parametrize(
    ("columns", "rate"),
    [({}, 0.5), ({"rtt": 2.0}, 0), ({"lifetime": 5}, 0.5), ({"lifetime": 0.5}, 0), ({"cause": "private"}, 0)],
)
def test_several_caches_share_what_is_stored_and_fresh(columns, rate):
    result = study([{"url": "/", "cache": cache, **columns} for cache in "ab"])
    assert_metrics(result, peer_hit_rate=rate, efficiency=1)
    assert result.metrics["sources"]["peer_hit_rate"] == "simulated"


def test_missed_peer_hits_lower_the_efficiency_and_not_the_gain():
    steps = [("A", "a", "miss"), ("A", "b", "peer_hit"), ("B", "a", "miss"), ("B", "b", "miss")]
    requests = [
        {"url": url, "cache": cache, "outcome": outcome, "lifetime": 60} for url, cache, outcome in steps
    ]
    assert_metrics(
        study(requests, time_ratio=2), peer_hit_rate=0.5, efficiency=0.5, speedup=1 / (1 - 0.25 / 2)
    )


def test_times_of_zero_as_a_coarse_log_gives_them():
    result = study(repeated(5, "peer_hit", 0.0, 0.0) + repeated(5, "miss", 0.0, 0.0))
    assert_metrics(result, origin_time=None, peer_hit_rate=0.5)
    assert result.metrics["sources"]["time_ratio"] == "assumed"


@pytest.mark.parametrize(
    ("requests", "cause"),
    [(repeated(3, "hit", 0.0), "no miss"), (repeated(3, "miss", 1.0, method="POST"), "GET")],
)
def test_a_trace_with_nothing_to_share_is_refused(requests, cause):
    with pytest.raises(InputError, match=cause):
        study(requests)
