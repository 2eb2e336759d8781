import math
import zlib

import pytest

from cachetap.analysis.whatif.mesh.bloom_filter import BloomFilter


@pytest.mark.parametrize("bits", [2, 5, 10])
def test_no_false_negatives_and_the_theoretical_false_positive_rate(bits):
    keys = [zlib.crc32(b"http://site.example/%d" % number) for number in range(15_000)]
    bloom = BloomFilter(5000, bits)
    for key in keys[:5000]:
        bloom.add(key)
    assert bloom.size == 625 * bits
    assert all(map(bloom.may_contain, keys[:5000]))
    false_positive_rate = sum(map(bloom.may_contain, keys[5000:])) / 10_000
    assert false_positive_rate == pytest.approx((1 - math.exp(-4 / bits)) ** 4, rel=0.2)


def test_an_empty_filter_holds_nothing():
    assert not BloomFilter(0, 5).may_contain(0)
