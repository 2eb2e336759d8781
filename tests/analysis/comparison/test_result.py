"""Comparisons of scripted traffic. All expected values are hand arithmetic."""

import pytest

from cachetap.analysis.comparison import text
from cachetap.events import Verdict

from .traffic import compared, repeats, report_of, request, verdicts_of

STEADY = repeats("/a", 899, 100)


def finding(kind, subject=None, severity="saving", **more):
    return dict(
        kind=kind, title=kind.title(), severity=severity, subject=subject, text="", requests=10, **more
    )


def test_simpsons_paradox():
    """Images go from 90% to 95% and pages from 20% to 30%, but pages go from a fifth to four fifths."""
    before = repeats("/img/a", 3600, 400) + repeats("/page/a", 200, 800)
    after = repeats("/img/a", 950, 50) + repeats("/page/a", 1200, 2800)
    result = compared(before, after)
    hits = result["overall"]["hit_ratio"]
    assert (hits["before"], hits["after"]) == (3800 / 5002, 2150 / 5002)
    # Each has the weight 4000 * 1000 / 5000, and each of the two first misses 1/2.
    assert hits["like_for_like"] == pytest.approx(800 * (0.05 + 0.10) / 1601)
    assert hits["mix"] == pytest.approx(-1650 / 5002 - 120 / 1601)
    assert (result["verdict"], hits["verdict"]) == ("better", "better")


def test_the_interval_of_two_proportions_is_the_textbooks():
    # Pooled, p is 0.5, so the margin is 2.576 * sqrt(0.25 * 2 / 1000), or 0.0576.
    change = compared(repeats("/a", 520, 480), repeats("/a", 480, 520))["overall"]["hit_ratio"]
    assert change["interval"] == pytest.approx([-0.04 - 0.0576, -0.04 + 0.0576], abs=0.0005)
    assert change["verdict"] == "unchanged"


def test_no_failure_in_1000_has_the_margin_of_wilsons_interval():
    change = compared(STEADY, STEADY)["overall"]["failure_ratio"]
    assert change["interval"] == pytest.approx([-0.0066, 0.0066], abs=0.0001)


def test_a_certain_change_below_the_floor_is_no_change():
    change = compared(repeats("/a", 999, 0, wait=0.01), repeats("/a", 999, 0, wait=0.0115))["overall"]["wait"]
    assert change["interval"][0] > 0
    assert change["verdict"] == "unchanged"


def test_a_crawler_is_mix():
    crawler = [request(f"/archive/{number}", "miss", number % 8) for number in range(3000)]
    result = compared(STEADY, STEADY + crawler)
    hits = result["overall"]["hit_ratio"]
    assert (result["verdict"], hits["like_for_like"]) == ("unchanged", 0)
    assert hits["mix"] == pytest.approx(899 / 4000 - 899 / 1000)
    assert hits["comparable"] == {"before": 1, "after": 0.25}


def test_dropping_a_visitors_parameter_from_the_key_is_a_gain():
    before = [request(f"/a?visitor={number}", "miss", number % 8) for number in range(200)]
    after = [
        request(f"/a?visitor={number}", "hit" if number else "miss", number % 8) for number in range(200)
    ]
    result = compared(before, after)
    assert result["verdict"] == "better"
    assert result["overall"]["hit_ratio"]["like_for_like"] == pytest.approx(199 / 200)


def test_a_warm_cache_that_stops_storing_is_worse():
    warm = [request("/a", "hit", number % 8) for number in range(200)]
    assert compared(warm, repeats("/a", 0, 199))["overall"]["hit_ratio"]["verdict"] == "worse"


def test_first_requests_alone_say_nothing_of_the_hit_ratio():
    cold, warm = ([request(f"/a/{number}", outcome) for number in range(500)] for outcome in ("miss", "hit"))
    assert compared(cold, cold)["overall"]["hit_ratio"]["reason"] == "not enough to tell"
    assert compared(cold, warm)["verdict"] == "unknown"


@pytest.mark.parametrize("after", [repeats("/a", 16, 2), repeats("/a", 0, 18), []])
def test_too_few_requests_give_no_verdict(after):
    result = compared(STEADY, after)
    assert {result["verdict"], *verdicts_of(result["overall"]).values()} == {"unknown"}


def test_one_site_better_and_one_worse_is_mixed_though_the_total_is_unchanged():
    before = repeats("/a", 800, 200, site="a") + repeats("/a", 500, 500, site="b")
    after = repeats("/a", 500, 500, site="a") + repeats("/a", 800, 200, site="b") + repeats("/a", 9, 0)
    result = compared(before, after)
    assert (result["verdict"], result["overall"]["hit_ratio"]["verdict"]) == ("mixed", "unchanged")
    by_site = {site: changes["hit_ratio"]["verdict"] for site, changes in result["sites"].items()}
    assert by_site == {"a": "worse", "b": "better", "shop": "unknown"}
    assert result["sites"]["shop"]["hit_ratio"]["before"] is None
    assert text.failure_message(result) == "Like for like, worse for a."


@pytest.mark.parametrize(("outcome", "status"), [("error", 502), ("miss", 503), ("unknown", None)])
def test_misses_that_fail_at_once_are_no_gain(outcome, status):
    failed = [request("/a", outcome, number % 8, status=status, wait=0.001, size=1) for number in range(100)]
    before = report_of(STEADY) | {"findings": [finding("expired")]}
    result = compared(before, repeats("/a", 899, 0) + failed)
    assert verdicts_of(result["overall"]) == {
        "hit_ratio": "unchanged",
        **dict.fromkeys(("wait", "origin_bytes", "stale_ratio"), "unknown"),
        "failure_ratio": "worse",
    }
    assert (result["overall"]["hit_ratio"]["after"], result["overall"]["failure_ratio"]["after"]) == (
        0.899,
        0.1,
    )
    assert result["findings"]["gone"] == []


def test_failures_below_the_floor_are_no_gain_either_but_one_does_not_hide_a_gain():
    hits = repeats("/a", 10_000, 0)
    slow = [request("/a", "miss", number % 8, wait=10) for number in range(80)]
    failed = [request("/a", "error", number % 8, wait=0.001, status=502) for number in range(80)]
    overall = compared(hits + slow, hits + failed)["overall"]
    assert (overall["failure_ratio"]["verdict"], overall["wait"]["reason"]) == ("unchanged", "more failed")
    assert compared(hits + slow, hits + failed[:1])["overall"]["wait"]["verdict"] == "better"


@pytest.mark.parametrize(
    ("runs", "fresh", "verdict"),
    [([400], 1600, "unknown"), ([4] * 100, 1600, "worse"), ([4] * 100, 0, "unknown")],
)
def test_staleness_needs_many_runs_and_as_much_evidence_on_both_sides(runs, fresh, verdict):
    def report(runs, fresh):
        results = [(True, hits) for hits in runs] + [(False, fresh)]
        return report_of(
            repeats("/a", 2000, 0), [Verdict(0, 0, "cache", "shop", "/a", *each) for each in results]
        )

    change = compared(report([], 2000), report(runs, fresh))["overall"]["stale_ratio"]
    assert (change["before"], change["after"], change["verdict"]) == (0, 0.2, verdict)


def test_a_report_with_no_strata_is_compared_by_site_with_wider_intervals():
    def sites(first, second):
        return report_of(
            repeats("/a", 9 * first, first - 1, site="a") + repeats("/a", second, 9 * second - 1)
        )

    old = {key: value for key, value in sites(400, 100).items() if key != "strata"}
    result, finer = compared(old, sites(100, 400)), compared(sites(400, 100), sites(100, 400))
    hits = result["overall"]["hit_ratio"]
    assert (result["method"], result["verdict"]) == ("sites", "unchanged")
    assert (hits["before"], hits["after"], hits["like_for_like"]) == (0.74, 0.26, 0)
    assert hits["interval"][1] > 2 * finer["overall"]["hit_ratio"]["interval"][1]
    assert "by site only" in result["notes"][0]


def test_findings_are_matched_by_kind_and_a_prediction_stands_beside_the_measurement():
    predicted = {"hit_ratio": {"before": 0.5, "after": 0.95}, "wait": None, "method": "replay"}
    before = [finding("expired", "a"), finding("expired", "b"), finding("cookie", predicted=predicted)]
    after = [finding("expired", subjects=["a", "c"]), finding("leak", "a", "harm")]
    result = compared(
        report_of(repeats("/a", 500, 499)) | {"findings": before},
        report_of(repeats("/a", 900, 99)) | {"findings": after},
    )
    (remaining,) = result["findings"]["remaining"]
    assert (remaining["requests_before"], remaining["requests_after"]) == (20, 10)
    new, gone, kept = (each.text for each in text.findings(result))
    assert (new, kept) == ("Leak (a).", "Expired (a, c).")
    assert gone.startswith("Cookie. Hit ratio: predicted +45.0 pt, measured +40.0 +/-")
    assert text.failure_message(result) == "New finding: Leak."
