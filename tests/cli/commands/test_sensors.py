"""Sensors, collectors and matchers as real processes."""

import gzip
import json
import subprocess
from contextlib import ExitStack

import dpkt
import pytest

from cachetap.analysis.metrics.definitions import METRICS
from tests.analysis.roles.test_failures import Site
from tests.lab import addresses

from ..running import COMMAND, SAMPLE, cachetap, output_of

QUIET = ("--set", "web.enabled=false")


@pytest.fixture
def start(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("s"))
    with ExitStack() as exits:

        def start(*arguments):
            process = exits.enter_context(
                subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=-1, text=True)
            )
            exits.callback(process.kill)
            return process

        yield start


def tap(name, keep, skew=0.0):
    with gzip.open(SAMPLE) as source, open(name, "wb") as target:
        packets = dpkt.pcap.Reader(source)
        dpkt.pcap.Writer(target, 65535).writepkts((ts + skew, data) for ts, data in packets if keep(data))
    return name


def is_users(frame):
    return any(".".join(map(str, frame[at : at + 4])) in addresses.USERS for at in (26, 30))


def two_taps(skew=0.0):
    return tap("users.pcap", is_users), tap("others.pcap", lambda frame: not is_users(frame), skew)


def assert_matches_whole_capture(process, *others):
    found = json.loads(process.communicate(timeout=60)[0])
    assert [each.wait(20) for each in (process, *others)] == [0] * (1 + len(others))
    whole = json.loads(output_of("report", "--json", SAMPLE))
    for name in ("requests", "outcomes", "stale_hits", "layout"):
        assert found[name] == whole[name]
    assert found["cooperation"] == pytest.approx(whole["cooperation"], abs=1e-3)
    assert {name: found[name] for name in METRICS} == pytest.approx(
        {name: whole[name] for name in METRICS}, abs=1e-4
    )
    return found


@pytest.mark.parametrize("skew", [0.0, -0.4])
def test_two_taps_give_what_the_whole_capture_does(start, skew):
    sensors = [start("sensor", "-r", path, "--to", "ipc://c") for path in two_taps(skew)]
    found = assert_matches_whole_capture(
        start("collect", "--bind", "ipc://c", "--sensors", 2, "--json", *QUIET), *sensors
    )
    assert found["capture"]["packets"] == 4858
    assert ["400 ms behind" in notice for notice in found["notices"]] == [True] * bool(skew)


def test_what_two_sensors_saw_counts_once(start):
    collector = start("collect", "--bind", "ipc://c", "--sensors", 2, "--json", *QUIET)
    paths = SAMPLE, tap("others.pcap", lambda frame: not is_users(frame))
    assert_matches_whole_capture(
        collector, *(start("sensor", "-r", path, "--to", "ipc://c") for path in paths)
    )


def test_waits_and_failures_that_two_sensors_saw_reach_the_collector_once(start, tmp_path):
    site = Site(tmp_path).warm_up()
    site.fail([10])
    site.ask(11, "/1", 5.001, 504)
    site.fetch(11.001, "/1", 4.999, None)
    with open("waits.toml", "w") as file:
        file.write(output_of("stack", "show", "collect"))
        file.write('[components.write]\ninputs = ["roles.NoResponse"]\npath = "waits"\n')
    changes = "--set=receive.bind=ipc://c", "--set=receive.senders=2", "--set=report.json=true", *QUIET
    collector = start("run", "waits.toml", *changes)
    for path in [site.saved()] * 2:
        start("sensor", "-r", path, "--to", "ipc://c")
    assert json.loads(collector.communicate(timeout=60)[0])["outcomes"]["error"] == 2
    with open("waits") as file:
        found = [(each["state"], each["role"], each["ts"]) for each in map(json.loads, file)]
    assert found == [("refused", "server", 10.0003), ("closed", "server", 11.001), ("answered", "client", 11)]


def test_three_matchers_give_what_one_does(start):
    matchers = [
        start("run", "matcher", f"--set=receive.bind={name}", "--set=receive.senders=2", "--set=send.to=u")
        for name in "abc"
    ]
    sensors = [start("sensor", "-r", path, "--to=a", "--to=b", "--to=c") for path in two_taps()]
    unify = start(
        "run", "unify", "--set=receive.bind=u", "--set=receive.senders=3", "--set=report.json=true", *QUIET
    )
    assert assert_matches_whole_capture(unify, *matchers, *sensors)["capture"]["packets"] == 4858


def test_one_process_runs_both_halves(start):
    with open("tap.toml", "w") as file:
        text = output_of("stack", "show", "sensor").replace(
            "[components.interfaces]", "[components.interfaces]\nenabled = false"
        )
        file.write(
            text.replace('"replay"\nenabled = false', f'"replay"\npaths = "{SAMPLE}"') + 'to = "inproc://c"'
        )
    changes = ("--set=receive.bind=inproc://c", "--set=receive.senders=1", "--set=report.json=true", *QUIET)
    assert_matches_whole_capture(start("run", "collect", *changes, "--also", "tap.toml"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["collect", "--bind", "tcp://*:9481"], "cachetap keygen"),
        (["collect", "--bind", "nowhere", "--key", "a.key"], "--allow"),
        (["collect"], "--bind"),
        (["sensor", "-r", SAMPLE], "--to"),
        (["sensor", "-r", SAMPLE, "--to", "udp://a:1"], "not an endpoint"),
        (
            ["sensor", "-r", SAMPLE, "--to", "c", "--key", "a.key", "--peer-key", "b.pub"],
            "cannot read the key",
        ),
    ],
)
def test_mistakes_are_named(arguments, message):
    result = cachetap(*arguments)
    assert result.exit_code != 0
    assert message in result.stderr
