import json
import random

import pytest

from cachetap.analysis.whatif.size.study import study
from cachetap.analysis.whatif.trace.columns import RELOAD
from tests.cli.running import cachetap, output_of

from ..traces import trace_of


def row(trace, policy="lru", size=1000):
    return study(trace, [policy], [size]).metrics["results"][0]


def test_the_command_replays_three_columns(tmp_path):
    sizes = {"A": 1000, "B": 1000, "C": 2000, "D": 3000}
    path = tmp_path / "trace.csv"
    path.write_text("ts,url,bytes\n" + "".join(f"{n},/?{u},{sizes[u]}\n" for n, u in enumerate("BDAAADCACA")))
    flags = ["--policy", "lru", "--policy", "GD*", "--size", "4kB", "--size", "1MiB", "--json"]
    results = json.loads(output_of("whatif", "size", path, *flags))["results"]
    assert [
        (each["policy"], each["size"], each["hit_ratio"], each["byte_hit_ratio"]) for each in results
    ] == [
        ("lru", 4000, 0.5, 0.5),
        ("lru", 2**20, 0.6, 9 / 16),
        ("gdstar", 4000, 0.5, 6 / 16),
        ("gdstar", 2**20, 0.6, 9 / 16),
    ]
    assert results[0]["rtt_saved"] is None
    assert "is not one of lru" in str(cachetap("whatif", "size", path, "--policy", "arc").stderr)


def test_the_knee_is_where_the_working_set_fits():
    rng = random.Random(1)
    urls = [f"/hot{rng.randrange(10)}" if rng.random() < 0.7 else f"/once{n}" for n in range(3000)]
    result = study(trace_of(urls, size=1000), ["lru"])
    assert 15_000 < result.metrics["knee"] < 50_000
    assert any("too short to warm" in warning for warning in result.warnings)


def test_each_cache_is_replayed_alone():
    assert row(trace_of([{"url": "/a", "cache": name} for name in "xyxy"]))["hit_ratio"] == 0.5


def test_partitions_keep_one_class_from_flushing_another():
    urls = [url for n in range(10) for url in ("/a.gif", f"/{n}.mp3", f"/{n}b.mp3")]
    trace = trace_of(urls, sizes=dict.fromkeys(urls, 50) | {"/a.gif": 10})
    assert row(trace, "lru", 100)["hits"] == 0
    partitioned = row(trace, "lru-by-class", 100)
    assert partitioned["classes"]["image"]["hit_ratio"] == 0.9
    assert partitioned["occupancy"][-1]["multimedia"] == {"bytes": 50, "objects": 1}


def test_time_saved_comes_from_the_traces_own_times():
    seen = [("miss", 1.25), ("hit", 0.125), ("miss", 1.25)]
    trace = trace_of(
        [{"url": "/a", "outcome": name, "rtt": rtt} for name, rtt in seen], size=10, origin_rtt=1.0
    )
    metrics = study(trace, ["lru"], [1, 10]).metrics
    assert [each["rtt_saved"] for each in metrics["results"]] == pytest.approx([-0.25, 0.5])
    assert metrics["measured"]["rtt_saved"] == pytest.approx(0.125)
    assert metrics["measured"]["hit_ratio"] == pytest.approx(1 / 3)


@pytest.mark.parametrize("outcome", ["hit", "miss"])
def test_cache_behaviour_is_inferred_from_the_trace(outcome):
    trace = trace_of(
        {"url": "/a", "status": 206, "outcome": "miss"},
        {"url": "/a", "outcome": outcome},
        {"url": "/a", "flags": RELOAD, "outcome": outcome},
    )
    assert row(trace)["hits"] == (2 if outcome == "hit" else 0)


@pytest.mark.parametrize("trace", [trace_of("A", size=0), trace_of("AA", cause="no_store")])
def test_a_trace_with_no_reuse_gets_no_size(trace):
    result = study(trace)
    assert result.metrics["knee"] is None
    assert "No size or policy" in result.recommendation[0]
