from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

from hypothesis import example, given
from hypothesis import strategies as st

from cachetap.analysis import metrics
from cachetap.analysis.metrics.baseline_sums import BYTES, RTT, BaselineSums
from cachetap.events import Tally
from cachetap.events.metrics import RATIO_UNIT

SIZES = st.integers(1, 9) | st.integers(2**32 - 2, 2**32 + 2) | st.integers(1, 2**70)
SECONDS = st.floats(-1, 1e15) | st.floats(4294, 4296) | st.integers(0, 20).map(lambda halves: halves / 2e6)


def sums(pairs):
    gain = sum((baseline - observed) * RATIO_UNIT // baseline for observed, baseline in pairs)
    return [len(pairs), sum(pair[0] for pair in pairs), sum(pair[1] for pair in pairs), gain]


def summed(fields, add, pairs):
    tally = Tally()
    accumulator = BaselineSums(tally, fields)
    for pair in pairs:
        add(accumulator, *pair)
    accumulator.flush()
    return [getattr(tally, field) for field in fields]


@given(st.lists(st.tuples(SIZES, SIZES)))
@example([(2**32 - 1, 1)] * 10)  # each gain fits 64 bits, and their sum does not
def test_bytes_add_up_exactly(pairs):
    assert summed(BYTES, BaselineSums.add_bytes, pairs) == sums(pairs)


@given(st.lists(st.tuples(SECONDS, SECONDS)))
def test_times_add_up_exactly_in_whole_microseconds(pairs):
    rounded = [(round(observed * 1e6), round(baseline * 1e6)) for observed, baseline in pairs]
    assert summed(RTT, BaselineSums.add_seconds, pairs) == sums([pair for pair in rounded if pair[1] > 0])


def test_the_fast_path_stays_within_64_bits():
    """Compiled, it uses C integers. Here the source runs uncompiled, where an overflow can be observed."""
    path = Path(metrics.__file__).with_name("baseline_sums.py")
    spec = spec_from_file_location(f"{metrics.__name__}.uncompiled", path)
    source = module_from_spec(spec)
    spec.loader.exec_module(source)
    assert source.MAX_COUNT * source.MAX_VALUE < 2**63
    assert source.MIN_GAIN - source.MAX_VALUE * RATIO_UNIT >= -(2**63)
    accumulator = source.BaselineSums(Tally(), BYTES)
    for observed, baseline in [*[(2**32 - 1, 1)] * 5, (2**64, 1), (1, 2**64), (-(2**64), 1)]:
        for add, scale in ((accumulator.add_bytes, 1), (accumulator.add_seconds, 1e-6)):
            add(observed * scale, baseline * scale)
            assert max(abs(accumulator.observed), accumulator.baseline, abs(accumulator.gain)) < 2**63
