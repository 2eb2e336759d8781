"""`whatif workload`, `forecast` and `generate`, as they are used together."""

import json
from pathlib import Path

import pytest

from ..running import SAMPLE, cachetap, output_of


def metrics_of(*arguments):
    return json.loads(output_of("whatif", *arguments, "--json"))


def generated(*arguments):
    return output_of("whatif", "generate", *arguments)


def test_a_capture_and_its_log_agree():
    capture = metrics_of("workload", SAMPLE.with_name("nginx.pcap.gz"))
    log = metrics_of("workload", SAMPLE.with_name("nginx.nginx.log"))
    assert capture["requests"] == log["requests"]
    assert capture["ceilings"]["measured"]["hit_ratio"] == pytest.approx(
        log["ceilings"]["measured"]["hit_ratio"]
    )
    assert capture["total"]["objects"] > log["total"]["objects"]  # a log hides variants


def test_the_screen_fits_80_columns():
    screen = output_of("whatif", "workload", SAMPLE)
    assert "no-store" in screen
    assert "too short" in screen
    assert max(map(len, screen.splitlines())) <= 80


def test_the_seed_decides_the_trace():
    first, again, other = (generated("--requests", 200, "--seed", seed) for seed in (1, 1, 2))
    assert first == again != other
    assert first.startswith("ts,url,bytes,content_type\n")
    assert first.count("\n") == 201


def test_from_two_traces_to_a_third():
    for year, alpha, share in ((2024, 0.6, 0.2), (2025, 0.7, 0.3)):
        classes = ["--class", f"html:share={share},mean-size=2kB", "--class", f"image:share={1 - share}"]
        generated("--requests", 4000, "--alpha", alpha, "--start", f"{year}-01-01", *classes, "-o", year)
    Path("2024.json").write_text(json.dumps(metrics_of("workload", 2024)), encoding="utf-16")
    assert "(forecast)" in output_of("whatif", "forecast", 2025, "2024.json")
    Path("next.json").write_text(json.dumps(metrics_of("forecast", 2025, "2024.json")))
    generated("--from", "next.json", "--requests", 8000, "-o", "next.csv")
    html = metrics_of("workload", "next.csv")["classes"]["html"]
    assert (html["share"], html["alpha"]) == pytest.approx((0.4235, 0.8), abs=0.02)
    assert (html["mean_size"], html["objects"] / html["requests"]) == pytest.approx((2000, 0.3), rel=0.01)


def test_traces_timed_from_zero_need_dates():
    Path("a.csv").write_text("ts,url,bytes\n0,/a,1\n1,/a,1\n")
    Path("b.csv").write_text("ts,url,bytes\n0,/a,1\n9,/a,1\n")
    assert "a.csv has no date" in cachetap("whatif", "forecast", "a.csv", "b.csv").stderr
    dates = ["--date", "2024-01-01", "--date", "2024-01-11"]
    assert metrics_of("forecast", "a.csv", "b.csv", *dates)["date"] == 1_705_795_200


def test_replaced_parameters_give_a_notice():
    Path("in.json").write_text('{"requests": 5, "classes": {"html": {"share": 1, "beta": 1.4}}}')
    stderr = cachetap("whatif", "generate", "--from", "in.json").stderr
    assert "alpha of html is not known" in stderr
    assert "beta of html is 1.40, so 0.95" in stderr


@pytest.mark.parametrize(
    ("arguments", "text", "why"),
    [
        ("--alpha nan", "", "not a number"),
        ("--requests 5 --objects 6", "", "at least as many requests"),
        ("--requests 60000000", "", "over the limit"),
        ("--class video:share=1", "", "not one of html"),
        ("--class html:gamma=1", "", "not one of share"),
        ("--class html --class image", "", "a share"),
        ("--class html:share=0", "", "above 0"),
        ("--start soon", "", "not a date"),
        ("--from missing", "", "cannot read"),
        ("--from in.json", "ts,url,bytes", "not the JSON"),
        ("--from in.json", '{"study": "size"}', "`classes`"),
        ("--from in.json", '{"classes": {"html": {"share": NaN}}}', "share"),
        ("--from in.json", '{"version": 2, "classes": {"html": {"share": 1}}}', "version 2"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, text, why):
    Path("in.json").write_text(text)
    result = cachetap("whatif", "generate", "-o", "out.csv", *arguments.split())
    assert result.exit_code != 0
    assert why in result.stderr
    assert not Path("out.csv").exists()
