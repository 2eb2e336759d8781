import pytest

from cachetap.analysis.common.formatting import counted, duration, percent, size


@pytest.mark.parametrize(
    ("fraction", "text"),
    [
        (None, "-"),
        (0, "0%"),
        (-0.0, "0%"),
        (1e-6, "<0.1%"),
        (-1e-6, "0.0%"),
        (0.023, "2.3%"),
        (0.5, "50%"),
        (0.996, "99.6%"),
        (0.99999, ">99.9%"),
        (1, "100%"),
        (-0.081, "-8.1%"),
        (-16, "-1,600%"),
    ],
)
def test_percent(fraction, text):
    assert percent(fraction) == text


@pytest.mark.parametrize(
    ("count", "text"),
    [(None, "-"), (0, "0 B"), (999, "999 B"), (47_158, "47.2 kB"), (999_999, "1.0 MB"), (2e15, "2,000 TB")],
)
def test_size(count, text):
    assert size(count) == text


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (None, "-"),
        (0, "0 ms"),
        (2e-6, "<0.01 ms"),
        (0.00035, "0.35 ms"),
        (0.0331, "33.1 ms"),
        (0.9999, "1.0 s"),
        (119, "119 s"),
        (120, "2.0 min"),
        (9000, "2.5 h"),
        (864_000, "10.0 days"),
    ],
)
def test_duration(seconds, text):
    assert duration(seconds) == text


def test_counted():
    assert [counted(count, "hit") for count in (0, 1, 1200)] == ["0 hits", "1 hit", "1,200 hits"]
    assert counted(2, "query", "queries") == "2 queries"
