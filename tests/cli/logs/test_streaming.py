"""Logs are read as a stream: in order across files, with wild times left out, and with what distorts them."""

import gzip
import random
import time
from pathlib import Path

import pytest

from cachetap.analysis.logs import cross_log_join
from cachetap.analysis.logs.wild_times import wild_times
from cachetap.components.logs.component import Logs
from cachetap.events import Lines
from cachetap.events.packets import TEXT_WATERMARK
from cachetap.stacks import Stack, load

from ..running import records_of
from .lines import START, combined, outcomes, report, saved, squid, squid_hit

DAY = 86_400


def test_chains_are_emitted_long_before_the_input_ends():
    file = load("trace")
    file.set("files", "paths", [saved(squid(n / 10, path=f"/{n}") for n in range(20_000))])
    file.set("write", "enabled", False)
    stack, chains = Stack(file), []
    stack.subscribe("logs", chains.extend)
    with stack.started():
        while not chains:
            stack.step()
        assert len(chains) < 10_000
        assert stack.graph.stages["logs"].watermark <= chains[-1].client.ts


def test_files_of_several_caches_are_merged_by_time():
    rng = random.Random(1)
    times = {name: sorted(rng.uniform(0, 600) for _ in range(1500)) for name in "abc"}
    names = [saved(map(squid_hit, each[700:]), f"{name}/access.log") for name, each in times.items()]
    for name, each in times.items():
        names.append(f"{name}/access.log.1.gz")
        Path(names[-1]).write_bytes(gzip.compress("\n".join(map(squid_hit, each[:700])).encode()))
    expected = sorted(
        (round(START + time, 3), f"{name}/access.log") for name in times for time in times[name]
    )
    found = [(each["end"], each["cache"]) for each in records_of("trace", *names)]
    assert sorted(found) == expected
    assert [time for time, _ in found] == [time for time, _ in expected]


def test_requests_are_followed_to_a_parent_across_many_windows(monkeypatch):
    monkeypatch.setattr(cross_log_join, "HELD_LINES", 400)
    child = [squid(n, route="FIRSTUP_PARENT/10.0.9.3", path=f"/{n}") for n in range(1500)]
    parent = [squid_hit(n + 2, path=f"/{n}", client="10.0.9.1") for n in range(1500)]
    assert outcomes(saved(child, "child.log"), saved(parent, "parent.log")) == ["peer_hit"] * 1500


@pytest.mark.parametrize("place", [0, 20, 39])
@pytest.mark.parametrize("shift", [10**10, -(10**9), 40 * DAY])
def test_a_wild_time_is_a_bad_line_and_not_the_end_of_the_period(place, shift):
    lines = [squid(n + shift * (n == place)) for n in range(40)]
    figures = report(saved(lines))
    assert (figures["requests"], figures["log"]["bad_lines"]) == (39, 1)
    assert figures["end"] - figures["start"] <= 40
    assert f"line {place + 1}" in figures["notices"][0]


@pytest.mark.parametrize(
    "times",
    [
        [0, 5, 3 * DAY, 9 * DAY, 9 * DAY + 1, 200 * DAY],
        [*range(30), 5 * DAY, *range(9 * DAY, 9 * DAY + 30)],
        [*range(DAY, DAY + 30), *range(30)],
        random.Random(1).sample(range(30 * DAY), 500),
    ],
    ids=["quiet", "a lone request", "joined files", "not sorted"],
)
def test_times_that_are_not_wild(times):
    assert wild_times([float(START + each) for each in times], []) == set()


def test_a_live_line_may_follow_a_long_silence_but_not_come_from_the_future():
    earlier = [float(START + n) for n in range(8)]
    now = START + 100 * DAY
    assert wild_times([now], earlier, now) == set()
    assert wild_times([now + 2 * DAY], earlier, now) == {0}


def test_the_slowest_backlog_holds_the_watermark():
    stage = Logs(Logs.Options())
    stage.process([Lines("busy", 1, [squid(0)], is_live=True), Lines("quiet", 1, [squid(900)], is_live=True)])
    assert START - 5 < stage.advance(TEXT_WATERMARK) <= START
    assert START + 895 < stage.advance(time.time()) < START + 960  # it has caught up


def test_a_log_that_runs_backwards_is_warned_of():
    assert "not in order" in report(saved(squid(-n * 10) for n in range(1500)))["notices"][0]


def test_a_collapsed_request_that_was_fetched_after_all_is_a_miss():
    lines = [squid(0, "TCP_CF_MISS/200"), squid(1, "TCP_CF_HIT/200", "HIER_NONE/-")]
    assert [(each["outcome"], each["collapsed"]) for each in records_of("trace", saved(lines))] == [
        ("miss", False),
        ("hit", True),
    ]


def test_bytes_through_tunnels_are_counted():
    tunnel = squid(1, "TCP_TUNNEL/200", method="CONNECT", url="a.example:443", size=7_000_000)
    figures = report(saved([squid(0), tunnel, tunnel]))
    assert (figures["capture"]["tunnel_bytes"], figures["bytes"]["clients"]) == (14_000_000, 1000)


@pytest.mark.parametrize(("path", "is_warned_of"), [("/a?", True), ("/a?id=1", False)])
def test_stripped_queries(path, is_warned_of):
    assert ("strip_query_terms" in str(report(saved([squid(0, path=path)]))["notices"])) == is_warned_of


@pytest.mark.parametrize(("hit_seconds", "is_warned_of"), [("0.400", True), ("0.002", False)])
def test_hits_that_took_as_long_as_fetching_the_other_slices(hit_seconds, is_warned_of):
    lines = []
    for request in (f"GET /{n} HTTP/1.1" for n in range(3)):
        lines.append(combined("MISS rt=0.050", request, 206).replace(" 1000 ", " 10 "))
        lines.append(combined(f"HIT rt={hit_seconds}", request))
    assert ("first slice" in str(report(saved(lines))["notices"])) == is_warned_of


def test_totals_are_the_same_whether_or_not_each_second_is_kept():
    rng = random.Random(1)
    forms = [rng.choice([squid, squid_hit]) for _ in range(600)]
    name = saved(
        form(n / 3, url=f"http://s{n % 3}.example/{rng.randrange(40)}") for n, form in enumerate(forms)
    )
    assert report(name) == report("--html", "report.html", name)
