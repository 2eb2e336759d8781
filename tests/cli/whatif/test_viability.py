import json

import pytest

from ..running import SAMPLE, cachetap, output_of

DYKES = ("--local-hit-rate", "0.4", "--peer-hit-rate", "0.31", "--time-ratio", "3.32")


def metrics_of(*arguments):
    return json.loads(output_of("whatif", "viability", *arguments, "--json"))


@pytest.mark.parametrize(
    "arguments",
    [DYKES, ("--local-hit-rate=40%", "--peer-hit-rate=31%", "--origin-time=332ms", "--peer-time=0.1")],
)
def test_numbers_alone(arguments):
    metrics = metrics_of(*arguments)
    found = [metrics[name] for name in ("speedup", "ceiling", "max_overhead")]
    assert found == pytest.approx([1.277, 1.449, 0.4315], abs=5e-4)


def test_an_unbounded_maximum_speedup_is_null():
    assert metrics_of(*DYKES, "--peer-hit-rate", 1)["ceiling"] is None


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((), "give a trace"),
        (DYKES[:4], "--time-ratio"),
        ((*DYKES, "--local-hit-rate", "40"), "0.4 or 40%"),
        ((*DYKES, "--local-hit-rate", "1"), "no miss"),
        ((*DYKES, "--time-ratio", "nan"), "not a ratio"),
        ((*DYKES, "--peer-time", "0"), "a fetch takes"),
        ((*DYKES, "--query-wait", "1ms"), "--origin-time"),
        ((*DYKES, "--query-wait", "1ms", "--overhead", "1"), "not both"),
        ((*DYKES, "--origin-time", "1", "--peer-time", "1"), "at most two"),
    ],
)
def test_bad_numbers_are_refused(arguments, cause):
    result = cachetap("whatif", "viability", *arguments)
    assert result.exit_code != 0
    assert cause in result.stderr


def test_real_siblings_gain_what_the_report_counts():
    metrics = metrics_of(SAMPLE)
    cooperation = json.loads(output_of("report", "--json", SAMPLE))["cooperation"]
    gain = cooperation["time_saved"] - cooperation["query_wait"]
    measured = metrics["measured"]
    assert measured["seconds_saved"] == pytest.approx(gain, rel=1e-3)
    alone = (measured["requests"] - measured["local_hits"]) * metrics["origin_time"]
    assert metrics["speedup"] == pytest.approx(alone / (alone - gain), abs=0.03)


def test_logs_give_the_speedup_that_packets_do():
    logs = sorted(SAMPLE.parent.glob("squid-siblings.*.log"))
    assert metrics_of(*logs)["speedup"] == pytest.approx(metrics_of(SAMPLE)["speedup"], abs=0.02)


def test_the_screen_fits_and_marks_this_site():
    screen = output_of("whatif", "viability", SAMPLE)
    assert "this site" in screen
    assert max(map(len, screen.splitlines())) <= 80


def test_the_page_marks_this_site_in_the_viable_region():
    page = output_of("whatif", "viability", *DYKES, "--overhead", 0.2, "--html", "-")
    assert "This site: 0.2 at 100%" in page
