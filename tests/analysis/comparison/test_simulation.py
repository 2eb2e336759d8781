"""How often seeded, simulated traffic misleads the comparison."""

import random

import pytest

from .traffic import compared, report_of, request

PAIRS = 100
PAGES = (("shop", "/img/a", 0.9), ("shop", "/page/a", 0.5), ("news", "/api/a", 0.3))  # with their hit ratios


def browsing(rng, gain=0.0):
    """A random mix. A view's five requests share their outcome, and waits and sizes have long tails."""
    weights = [rng.uniform(1, 5) for _ in PAGES]
    chains = [request(path, "miss", site=site) for site, path, _ in PAGES]
    for view, (site, path, hit_ratio) in enumerate(rng.choices(PAGES, weights, k=200)):
        outcome = "hit" if rng.random() < hit_ratio + gain else "miss"
        wait = rng.lognormvariate(0, 1) * (0.001 if outcome == "hit" else 0.05)
        chains += [request(path, outcome, view, site=site, wait=wait, size=int(rng.lognormvariate(8, 1)))] * 5
    return chains


def test_an_unchanged_cache_seldom_shows_a_change_though_its_mix_does():
    rng = random.Random(1)
    results = [compared(browsing(rng), browsing(rng)) for _ in range(PAIRS)]
    assert sum(abs(each["overall"]["hit_ratio"]["change"]) > 0.05 for each in results) > PAIRS / 2
    assert sum(each["verdict"] in ("better", "worse", "mixed") for each in results) <= 0.04 * PAIRS


def test_the_interval_covers_the_true_change():
    rng = random.Random(2)
    changes = [compared(browsing(rng), browsing(rng, -0.25))["overall"]["hit_ratio"] for _ in range(PAIRS)]
    assert sum(each["interval"][0] <= -0.25 <= each["interval"][1] for each in changes) >= 0.97 * PAIRS
    assert sum(each["verdict"] == "worse" for each in changes) >= 0.8 * PAIRS


@pytest.mark.parametrize("lifetime", [30, 55, 90, 200])
def test_a_cold_and_a_warm_recording_of_one_cache_show_no_change(lifetime):
    """Each recording lasts 100 s. In the warm one, the copies have all ages."""
    rng = random.Random(3)

    def recording(expiry):
        for number in range(10_000):
            time, item = number / 100, rng.randrange(1000)
            is_fresh = time < expiry[item]
            expiry[item] = expiry[item] if is_fresh else time + lifetime
            yield request(f"/item/{item}", "hit" if is_fresh else "miss", time)

    cold = report_of(list(recording([0.0] * 1000)))
    warm = report_of(list(recording([rng.uniform(-10, lifetime) for _ in range(1000)])))
    assert compared(cold, warm)["verdict"] == compared(warm, cold)["verdict"] == "unchanged"
