from collections import Counter

from hypothesis import given, settings
from hypothesis import strategies as st

from cachetap.analysis.common.bounded_table import BoundedTable
from cachetap.analysis.common.hash_table import HashTable

# Many share their low bits, and so their first slot, or the high bits that a slot holds.
KEYS = st.sampled_from([2**63 - 1, *range(100), *range(-6400, 0, 64), *range(-(2**63), 2**63, 2**58)])


@settings(max_examples=40)
@given(st.integers(1, 200), st.lists(st.tuples(st.booleans(), KEYS), min_size=200, max_size=600))
def test_it_keeps_and_evicts_what_a_bounded_table_does(cap, steps):
    table, reference = (
        HashTable(cap, evicted := Counter(), "a"),
        BoundedTable(cap, expected := Counter(), "a"),
    )
    for value, (is_put, key) in enumerate(steps):
        if is_put:
            assert table.put(key, value) == reference.put(key, value)
        else:
            assert table.get(key) == reference.get(key)
    assert evicted == expected
