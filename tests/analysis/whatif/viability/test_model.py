"""The check values are from Dykes, Cooperative Web Caching (2000), chapter 5 and appendix A."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cachetap.analysis.whatif.viability.model import ViabilityModel
from cachetap.analysis.whatif.viability.tail_latency import slow_pages

DYKES = ViabilityModel(0.4, 0.31, 3.32)


@pytest.mark.parametrize(
    ("rate", "speedup", "max_speedup", "saved"),
    [
        (0.28, 1.243, 1.389, 0.196),
        (0.31, 1.277, 1.449, 0.217),
        (0.34, 1.312, 1.515, 0.238),
        (0.36, 1.336, 1.563, 0.252),
        (0.40, 1.388, 1.667, 0.280),
        (0.45, 1.459, 1.818, 0.314),
    ],
)
def test_speedups_with_no_overhead(rate, speedup, max_speedup, saved):
    model = replace(DYKES, peer_hit_rate=rate)
    assert (model.speedup, model.max_speedup, model.time_saved) == pytest.approx(
        (speedup, max_speedup, saved), abs=6e-4
    )


def test_maximum_overhead():
    assert DYKES.max_overhead == pytest.approx(0.4315, abs=5e-5)
    assert replace(DYKES, peer_hit_rate=0.4).max_overhead == pytest.approx(0.5568, abs=5e-5)
    assert (DYKES.overhead_for(1.1), DYKES.overhead_for(1.2)) == pytest.approx((0.2504, 0.0995), abs=5e-5)


def test_a_design_outside_the_region_and_the_nearest_within():
    model = replace(DYKES, efficiency=0.5, overhead=0.5)
    assert model.speedup == pytest.approx(0.8751, abs=5e-5)
    assert model.speedup == pytest.approx(1 / (1 + 0.502 * 0.5 - 0.217 * 0.5), abs=5e-4)
    assert model.nearest_viable() == pytest.approx((0.603, 0.260), abs=6e-4)
    assert replace(DYKES, overhead=9).nearest_viable() == (1, DYKES.max_overhead)
    assert DYKES.nearest_viable() == (1, 0)


def test_nightly_digests():
    model = replace(DYKES, efficiency=0.7)
    assert (model.speedup, model.max_overhead) == pytest.approx((1.179, 0.302), abs=5e-4)


def test_more_local_hits_never_raise_the_speedup():
    low, high = replace(DYKES, local_hit_rate=0.3), replace(DYKES, local_hit_rate=0.6)
    assert low.speedup == pytest.approx(high.speedup)
    assert [replace(each, overhead=0.2).speedup for each in (low, high)] == pytest.approx(
        [1.150, 1.071], abs=5e-4
    )


def test_peers_that_are_no_faster_never_gain():
    model = replace(DYKES, time_ratio=0.5)
    assert model.speedup < 1
    assert (model.max_overhead, model.peer_hit_rate_for(1), model.nearest_viable()) == (0, None, None)


def test_slow_pages():
    assert [slow_pages(share) for share in (0.1, 0.04, 0.01)] == pytest.approx(
        [0.286, 0.122, 0.032], abs=5e-4
    )


shares = st.floats(0.01, 0.99)


@given(st.builds(ViabilityModel, shares, shares, st.floats(1.01, 100), st.floats(0, 5), shares))
def test_the_inverses_agree_with_the_speedup(model):
    assert model.speedup < model.max_speedup
    assert replace(model, overhead=model.max_overhead).speedup == pytest.approx(1)
    if (rate := model.peer_hit_rate_for(1.1)) is None:
        assert replace(model, peer_hit_rate=1).speedup < 1.1
    else:
        assert replace(model, peer_hit_rate=rate).speedup == pytest.approx(1.1)
