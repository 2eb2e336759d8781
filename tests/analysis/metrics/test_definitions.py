"""Pins each metric's definition on traffic with every outcome. All expected values are hand arithmetic."""

import math
from collections import Counter

import pytest

from cachetap.analysis.metrics.aggregator import Aggregator
from cachetap.analysis.metrics.definitions import BUILT_IN, METRICS
from cachetap.analysis.metrics.totals import Totals, total_of
from cachetap.analysis.report.summary import ReportBuilder
from cachetap.cli.terminal.report_text import render
from cachetap.events import Hop, Tally, Verdict

from .records import CACHE, chain, query, transaction

# Times are (rtt, latency) in ms. Baselines are (rtt, latency, bytes).
CHAINS = [
    chain("hit", 1000, (10, 4), (100, 40, 1000)),
    chain("hit", 2000, (30, 10), (200, 50, 2000)),
    chain("hit", 500, (20, 20), (None, 80, 500)),
    chain("hit", 700, (15, 5), (None, None, 700)),
    chain("hit", 300, (5, 5)),
    chain("peer_hit", 4000, (50, 30), (250, 60, 4000), peer_body=3600),
    chain("revalidated", 3000, (80, 70), (160, 70, 3000), origin=600),
    chain("miss", 5000, (440, 110), (400, 100, 5000), origin=5500),
    chain("miss", 1000, (150, 90), (100, 60, 1000), origin=1200),
    # These count in no ratio, whatever their times, bytes and baselines.
    *[chain("tunnel", 9000, (900, 900), (1, 1, 1), origin=9000)] * 4,
    *[chain("error", 9000, (900, 900), (1, 1, 1), origin=9000)] * 3,
    *[chain("unknown", 9000, (900, 900), (1, 1, 1), origin=9000)] * 2,
]

# Each metric's value, and its number of samples
EXPECTED = {
    "rtt_saved": (1 - (10 + 30 + 50 + 80 + 440 + 150) / (100 + 200 + 250 + 160 + 400 + 100), 6),
    "rtt_improvement": ((0.9 + 0.85 + 0.8 + 0.5 - 0.1 - 0.5) / 6, 6),
    "latency_saved": (1 - (4 + 10 + 20 + 30 + 70 + 110 + 90) / (40 + 50 + 80 + 60 + 70 + 100 + 60), 7),
    "latency_improvement": ((0.9 + 0.8 + 0.75 + 0.5 + 0 - 0.1 - 0.5) / 7, 7),
    # 400 bytes are a fetch that no request caused. They count in the total, but for no request.
    "bandwidth_saved": (1 - (600 + 5500 + 1200 + 400) / 17_200, 8),
    "bandwidth_improvement": ((5 * 1 + 0.8 - 0.1 - 0.2) / 8, 8),
    "hit_ratio": ((5 + 1) / (5 + 1 + 1 + 2), 9),
    "byte_hit_ratio": (8500 / (8500 + 3000 + 5000 + 1000), 9),
    "stale_ratio": (2 / (5 + 1), 2 + 3),
    "cooperation_efficiency": (3600 / (2 * (60 + 40) + 700), 2),
}


def measures():
    aggregator = Aggregator({})
    aggregator.add_chains(CHAINS)
    aggregator.add_hop(Hop(transaction(400), "server", senders=(CACHE,)))
    aggregator.add_hop(Hop(transaction(700), "control", senders=(CACHE,)))
    for result in ("hit", "miss"):
        aggregator.add_query(query(result))
    aggregator.add_verdict(Verdict(1.0, 0.0, CACHE.name, "site", "url", stale=True, hits=2))
    aggregator.add_verdict(Verdict(2.0, 0.0, CACHE.name, "site", "url", stale=False, hits=3))
    return aggregator.take(math.inf)


def results():
    evaluation = ReportBuilder(Counter())
    for measure in measures():
        evaluation.add(measure)
    return evaluation.figures()


def evaluated(name, **counters):
    return METRICS.evaluate(name, Totals(Tally(**counters), {}))


@pytest.mark.parametrize("name", BUILT_IN)
def test_value_and_samples(name):
    value, samples = EXPECTED[name]
    report = results()
    assert report[name] == report["caches"][CACHE.name][name] == pytest.approx(value, abs=1e-9)
    assert METRICS.evaluate(name, total_of(measures()))[2] == samples


@pytest.mark.parametrize("name", BUILT_IN)
def test_with_only_tunnels_errors_and_unknowns_it_is_null(name):
    assert evaluated(name, tunnel=1, error=1, unknown=1, queries=1, query_bytes=60) == (None, 0, 0)


def test_the_terminal_report_puts_each_value_under_its_label():
    text = " ".join(render(results()).decode().split())
    assert "Requests Hits Time saved Bytes saved Stale hits All 18 67% 37% 55% 2 " in text
    assert "Overall first byte saved 27%, byte hit ratio 49%, peer efficiency 4.0 " in text
    assert "Per request time saved 41%, first byte saved 34%, bytes saved 69% " in text


def test_the_stale_ratio_is_null_until_a_hit_has_been_checked():
    assert evaluated("stale_ratio", hit=9) == (None, 0, 0)
    assert evaluated("stale_ratio", hit=9, fresh=1) == (0, 9, 1)


def test_the_stale_ratio_stays_a_share_when_results_follow_their_hits_into_a_later_period():
    assert evaluated("stale_ratio", hit=1, stale=3, fresh=1) == (0.75, 4, 4)


def test_ranges_estimates_and_units():
    savings = [f"{of}_{form}" for of in ("rtt", "latency", "bandwidth") for form in ("saved", "improvement")]
    expected = {
        **dict.fromkeys(savings, ((-math.inf, 1), True, "50%")),
        **dict.fromkeys(("hit_ratio", "byte_hit_ratio", "stale_ratio"), ((0, 1), False, "50%")),
        "cooperation_efficiency": ((0, math.inf), False, "0.5"),
    }
    metrics = {name: METRICS[name] for name in expected}
    assert {
        name: (each.valid_range, each.estimated_from_logs, each.format(0.5)) for name, each in metrics.items()
    } == expected
    assert {(each.format(None), each.has_own_chart) for each in metrics.values()} == {("-", False)}
