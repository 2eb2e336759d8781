import json

import pytest

from ..running import SAMPLE, cachetap, output_of


def metrics_of(*arguments):
    return json.loads(output_of("whatif", "mesh", "--json", *arguments))


def test_the_replay_of_real_siblings_agrees_with_what_they_did():
    metrics = metrics_of(SAMPLE, "--size", "32MB", "--scheme", "ICP", "--no-sweeps")
    standalone, icp = metrics["results"]
    assert (metrics["split_by"], metrics["caches"], metrics["sweeps"]) == ("caches", 2, {})
    assert icp["hit_ratio"] == pytest.approx(metrics["measured"]["hit_ratio"], abs=0.03)
    assert icp["hit_ratio"] > standalone["hit_ratio"]


def test_the_screen_fits_80_columns_and_has_each_sweep():
    screen = output_of("whatif", "mesh", SAMPLE)
    assert max(map(len, screen.splitlines())) <= 80
    for sweep in ("cache size", "link speed", "request rate", "origin delay"):
        assert f"by {sweep}" in screen


def test_repeated_flags_are_swept_alike_in_any_number_of_processes(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text("ts,url,bytes\n" + "".join(f"{n},/{n * n % 17},500\n" for n in range(200)))
    flags = (path, "--size", "2kB", "--size", "1kB", "--link-speed", "1Gbit", "--link-speed", "34Mbps")
    metrics = metrics_of(*flags, "--processes", 1)
    assert metrics == metrics_of(*flags, "--processes", 2)
    assert {each["size"] for each in metrics["results"]} == {2000}
    assert {each["size"] for each in metrics["sweeps"]["size"]} == {1000, 2000}
    assert {each["link_speed"] for each in metrics["sweeps"]["link_speed"]} == {34e6, 1e9}


@pytest.mark.parametrize(
    "flags",
    [
        "--caches 1",
        "--link-speed 100",
        "--link-speed 100MB",
        "--rate nan",
        "--digest-refresh 0",
        "--cpu-load 0.5 --http-cpu 1ms",
    ],
)
def test_a_bad_flag_is_named(flags):
    result = cachetap("whatif", "mesh", SAMPLE, *flags.split())
    assert result.exit_code != 0
    assert flags.split()[0] in result.stderr
