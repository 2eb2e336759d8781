from hypothesis import example, given
from hypothesis import strategies as st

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
