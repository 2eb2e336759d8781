import math

from hypothesis import given
from hypothesis import strategies as st

from cachetap.analysis.common.time_ordering import TICK_SECONDS, Ticker, tick_start


def ticker_of(*batches):
    ticker = Ticker(lambda item: item[0])
    for batch in batches:
        ticker.add(batch)
    return ticker


@given(st.lists(st.lists(st.tuples(st.integers(0, 30).map(lambda tenths: tenths / 10), st.integers()))))
def test_however_they_are_batched_items_come_in_order_and_in_their_ticks(batches):
    ticks = list(ticker_of(*batches).due(math.inf))
    in_order = sorted((item for batch in batches for item in batch), key=lambda item: item[0])
    assert [item for _, items in ticks for item in items] == in_order
    assert all(tick_start(time) + TICK_SECONDS == end for end, items in ticks for time, _ in items)
    assert len({end for end, _ in ticks}) == len(ticks)


def test_ticks_are_yielded_whole_and_in_order():
    ticker = Ticker(float)
    ticker.add([1.3, 1.1, 1.0, 2.0, 1.6])
    assert list(ticker.due(1.7)) == [(1.25, [1.0, 1.1]), (1.5, [1.3])]
    ticker.add([0.2, 0.9])
    assert list(ticker.due(math.inf)) == [(1.5, [0.2, 0.9]), (1.75, [1.6]), (2.25, [2.0])]


def test_ticks_go_on_after_the_clock_steps_back():
    ticker = Ticker(float)
    assert list(ticker.due(9000)) == []
    ticker.add([1.0, 2.0])
    assert list(ticker.due(1.5)) == [(1.25, [1.0])]


def test_what_is_taken_early_is_not_yielded_again():
    ticker = ticker_of([(9.0,), (5.1,)])
    assert ticker.take_all() == [(5.1,), (9.0,)]
    assert list(ticker.due(math.inf)) == []
