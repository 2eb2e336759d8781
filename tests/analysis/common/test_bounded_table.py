from collections import Counter

from cachetap.analysis.common.bounded_table import BoundedTable


def test_the_table_keeps_what_is_used_and_counts_what_it_evicts():
    counters = Counter()
    table = BoundedTable(10, counters, "thing")
    table.put("used", 1)
    for number in range(100):
        table.put(number, 2)
        assert table.get("used") == 1
    kept = len(table.young) + len(table.old)
    assert kept <= 10
    assert counters == {"evicted.thing": 101 - kept}
