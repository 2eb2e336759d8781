import math
import zlib

import pytest

from cachetap.analysis.whatif.mesh.bloom_filter import Bloom


@pytest.mark.parametrize("bits", [2, 5, 10])
def test_a_filter_holds_all_that_was_added_and_errs_as_theory_says(bits):
    keys = [zlib.crc32(b"http://site.example/%d" % number) for number in range(15_000)]
    bloom = Bloom(5000, bits)
    for key in keys[:5000]:
        bloom.add(key)
    assert bloom.size == 625 * bits
    assert all(map(bloom.may_hold, keys[:5000]))
    wrong = sum(map(bloom.may_hold, keys[5000:])) / 10_000
    assert wrong == pytest.approx((1 - math.exp(-4 / bits)) ** 4, rel=0.2)


def test_an_empty_filter_holds_nothing():
    assert not Bloom(0, 5).may_hold(0)
