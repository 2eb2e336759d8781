import math
import random
from collections import Counter

import pytest

from cachetap.analysis.whatif.trace.columns import RELOAD
from cachetap.analysis.whatif.workload.locality import fit_alpha, fit_head
from cachetap.analysis.whatif.workload.study import workload
from cachetap.events import InputError

from ..traces import trace_of

DYKES = "1:a* 1:b 2:b* 1:x 1:x 1:x 2:x 1:q?1 1:q?1 2:d"
DAY = 86_400


def logged(text):
    """Parse requests written as client:url, with * for a hit."""
    return [
        {"client": word[0], "url": word[2:].rstrip("*"), "outcome": "hit" if "*" in word else "miss"}
        for word in text.split()
    ]


def metrics_of(*requests, **options):
    return workload(trace_of(*requests, **options)).metrics


def test_dykes_models_from_cold():
    bounds = metrics_of(logged(DYKES))["ceilings"]
    ratios = [bounds[model]["hit_ratio"] for model in ("all", "cqp", "cqp_x", "recorded", "measured")]
    assert ratios == [0.5, 0.4, 0.1, 0.1, 0.2]


def test_dykes_models_warm_up_by_the_day():
    earlier = [(0, "old", 1), (2.5 * DAY, "a", 1)]
    last_day = [{"ts": 5 * DAY + at, **each} for at, each in enumerate(logged(DYKES))]
    warm_up = metrics_of(earlier + last_day)["warm_up"]
    assert warm_up["scored_requests"] == 10
    assert warm_up["hit_ratios"] == {
        "all": [0.5, 0.6, 0.6],
        "cqp": [0.4, 0.5, 0.5],
        "cqp_x": [0.1, 0.2, 0.2],
        "recorded": [0.1, 0.2, 0.2],
    }


def test_causes_are_inferred_from_a_log():
    causes = {each["cause"]: each for each in metrics_of(logged(DYKES))["causes"]}
    assert {name: each["share"] for name, each in causes.items()} == {"never reused": 0.4, "query": 0.2}
    assert causes["never reused"]["repeat_share"] == pytest.approx(2 / 3)


def test_a_query_is_no_cause_where_the_cache_keeps_queries():
    metrics = metrics_of(logged("1:a?1 2:a?1* 1:b?1 1:c?1 1:c?1"))
    assert [(each["cause"], each["requests"]) for each in metrics["causes"]] == [("never reused", 2)]


def test_the_responses_own_cause_comes_before_inference():
    metrics = metrics_of(
        {"url": "a?", "cause": "private", "flags": RELOAD},
        {"url": "b", "flags": RELOAD},
        {"url": "c", "status": 206},
        {"url": "d"},
    )
    assert {each["cause"] for each in metrics["causes"]} == {"private", "reload", "partial"}
    assert metrics["total"]["cacheable"] == 0.25


@pytest.mark.parametrize(
    ("hits", "cacheable", "repeats", "ideal"), [(30, 72, 20, 0.4167), (24, 76, 18, 0.3158)], ids=["BO1", "UC"]
)
def test_dykes_ideal_hit_rates(hits, cacheable, repeats, ideal):
    words = [f"1:{number}" for number in range(cacheable - hits)] + ["2:0*"] * hits
    words += ["1:x"] * (repeats + 1) + [f"{client}:x" for client in range(2, 101 - cacheable - repeats)]
    found = metrics_of(logged(" ".join(words)))["ideal_hit_ratio"]
    assert found["equal_sharing"] == pytest.approx(ideal, abs=5e-5)
    assert found["uncacheable_repeats"] == repeats / 100
    assert found["counted"] == pytest.approx((hits + 99 - cacheable - repeats) / (100 - repeats))


@pytest.mark.parametrize(("initial", "repeats", "each"), [(6, 20, 4.3), (4, 18, 5.5)], ids=["BO1", "UC"])
def test_dykes_requests_for_each_uncacheable_document(initial, repeats, each):
    words = [f"1:{number % initial}" for number in range(initial + repeats)] + ["2:other"]
    found = metrics_of(logged(" ".join(words)))["ideal_hit_ratio"]
    assert found["requests_per_uncacheable"] == pytest.approx(each, abs=0.05)


@pytest.mark.parametrize(
    ("objects", "stored", "requests", "requested", "hit_ratio", "byte_hit_ratio"),
    [(1226, 19_420, 3643, 45_397, 0.663, 0.572), (2842, 39_434, 6686, 81_338, 0.575, 0.515)],
    ids=["DEC", "DFN"],
)
def test_lindemann_upper_bounds_at_a_thousandth(
    objects, stored, requests, requested, hit_ratio, byte_hit_ratio
):
    again = [("0", (requested - stored) * 1000 // (requests - objects))] * (requests - objects + 1)
    once = [(str(number), stored * 1000 // objects) for number in range(1, objects)]
    bound = metrics_of(again + once)["ceilings"]["all"]
    assert bound == pytest.approx({"hit_ratio": hit_ratio, "byte_hit_ratio": byte_hit_ratio}, abs=0.001)


def test_dykes_zipf_fit_is_not_swamped_by_ties():
    counts = Counter(max(1, round(33 / rank**0.33)) for rank in range(1, 198_364))
    alpha, omega = fit_head(counts)
    assert (round(alpha, 3), round(omega, 1)) == (0.327, 32.8)
    assert fit_alpha(counts) == pytest.approx(0.33, abs=0.01)


def test_a_clients_repeats_are_removed():
    requests = [
        {"url": str(rank), "client": str(client)}
        for rank in range(1, 31)
        for client in range(round(20 / rank**0.5))
        for _ in range(round(12 / rank**0.5))
    ]
    total = metrics_of(requests)["total"]
    assert (total["alpha"], total["alpha_without_repeats"]) == pytest.approx((1, 0.5), abs=0.03)


def test_popularity_alone_is_not_taken_for_correlation():
    weights = [rank**-0.9 for rank in range(1, 3001)]
    total = metrics_of(map(str, random.Random(1).choices(range(3000), weights, k=15_000)))["total"]
    assert abs(total["beta"]) < 0.05 + 2 * total["beta_error"] < 0.2
    assert total["alpha"] == pytest.approx(0.9, abs=0.05)


def test_beta_of_gaps_drawn_from_a_plain_power_law():
    draw = random.Random(2)
    requests = []
    for number in range(8000):
        first = draw.random()
        requests += [
            (first, str(number), 1),
            ((first + 0.3 * draw.random() ** (1 / 0.4)) % 1, str(number), 1),
        ]
    assert metrics_of(requests)["total"]["beta"] == pytest.approx(0.6, abs=0.04)


def test_classes_and_sizes():
    metrics = metrics_of(("a.png", 10), ("a.png", 10), ("b.png", 30), ("c.html", 5))
    image = metrics["classes"]["image"]
    expected = {
        "requests": 3,
        "share": 0.75,
        "bytes": 50,
        "objects": 2,
        "mean_size": 20,
        "size_deviation": 10,
    }
    assert {key: image[key] for key in expected} == expected
    assert (image["once_only"], image["alpha"], image["beta"], image["shared"]) == (0.5, None, None, None)
    assert metrics["total"]["size_deviation"] == pytest.approx(math.sqrt(350 / 3))


def test_three_columns_are_all_cacheable_and_nothing_is_measured():
    metrics = metrics_of(["a?1", "a?1", "cgi-bin/b", "cgi-bin/b"])
    assert (metrics["total"]["cacheable"], metrics["causes"], metrics["date"]) == (1, [], None)
    assert metrics["ceilings"]["fresh"]["hit_ratio"] == 0.5
    assert metrics["ceilings"]["measured"]["hit_ratio"] is None
    assert set(metrics["ideal_hit_ratio"].values()) == {None}


def test_a_revalidation_counts_under_headers_but_not_under_fresh():
    bounds = metrics_of("AAAA", lifetime=1.5, version=7)["ceilings"]
    assert (bounds["headers"]["hit_ratio"], bounds["fresh"]["hit_ratio"]) == (0.75, 0.5)


def test_the_upper_bound_holds_for_a_cache_that_fetches_whole_on_a_range():
    assert metrics_of("AAAA", status=206, lifetime=60)["ceilings"]["headers"]["hit_ratio"] == 0.75


def test_errors_and_other_methods_are_left_out():
    others = [{"url": "a", "method": "POST"}, {"url": "a", "status": 404}]
    result = workload(trace_of([*others, "a"]))
    assert (result.metrics["requests"], result.metrics["other_requests"]) == (1, 2)
    assert result.recommendation[0].startswith("No object is asked for twice")
    with pytest.raises(InputError, match="no GET"):
        workload(trace_of(others))


def test_two_errors_that_cancel_give_a_warning():
    warnings = " ".join(workload(trace_of(logged("1:a* 1:x 1:x 1:b"))).warnings)
    assert "two errors cancel" in warnings


def test_a_cache_that_is_still_warming_gives_a_warning():
    def is_warned(period):
        result = workload(trace_of(str(number % period) for number in range(800)))
        return any("still added" in each for each in result.warnings)

    assert is_warned(650)
    assert not is_warned(50)
