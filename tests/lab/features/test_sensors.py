"""Live sensors on the two sides of real Squid, and a collector on another host."""

import json
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from cachetap.components.transport import curve_keys
from tests.cli.running import COMMAND

from .. import topologies
from ..harness import live
from ..harness.lab import running
from ..scenarios import SCENARIOS
from ..traffic import workloads
from ..verification import truth
from ..waiting import wait_until

pytestmark = pytest.mark.lab

COLLECTOR, PORT = "192.0.2.200", 9481
USERS = "net 192.0.2.96/27"
# Each sensor reaches the collector through a port of its own, and captures on a mirror of the cache's.
SIDES = {"users": ("192.0.2.201", USERS), "origins": ("192.0.2.202", f"not {USERS}")}


class Fleet:
    def __init__(self, lab):
        self.lab, self.folder = lab, lab.folder
        self.bench = live.Bench(lab.network.add_host("collector", COLLECTOR), lab.folder)
        self.hosts = {side: self._tapping_host(side, address) for side, (address, _) in SIDES.items()}
        self.sensors = {}
        for name in ("collector", "known", "stranger"):
            curve_keys.generate(str(self.folder / name))
        mirrors = [word for side in SIDES for word in f"action mirred egress mirror dev for-{side}".split()]
        switch = lab.network.switch
        switch.run("tc", "qdisc", "add", "dev", "to-squid", "clsact")
        for way in ("ingress", "egress"):
            everything = ("u32", "match", "u32", "0", "0")
            switch.run("tc", "filter", "add", "dev", "to-squid", way, "protocol", "ip", *everything, *mirrors)

    def _tapping_host(self, side, address):
        host = self.lab.network.add_host(f"{side}-tap", address)
        self.lab.network.switch.configure(
            f"link add name for-{side} type veth peer name tap netns {host.namespace}",
            f"link set dev for-{side} up",
        )
        host.configure("link set dev tap up")
        return host

    def collect(self, *flags):
        bench = self.bench
        bench.log = self.folder / "collector.log"
        bench.log.write_text("")
        security = "--key", self.folder / "collector.key", "--allow", self.folder / "known.pub"
        command = *COMMAND, "collect", "--json", "--bind", f"tcp://*:{PORT}", *security, *flags
        bench.process = bench.host.start(*command, output=bench.log)

    def sense(self, side, key="known"):
        self.sensors[side] = self.hosts[side].start(
            *(*COMMAND, "sensor", "-i", "tap", "--filter", SIDES[side][1], "--buffer", 8, "--name", side),
            *("--to", f"tcp://{COLLECTOR}:{PORT}"),
            *("--key", self.folder / f"{key}.key", "--peer-key", self.folder / "collector.pub"),
            output=self.folder / f"{side}.log",
        )

    def begin(self, *flags):
        self.collect(*flags)
        for side in SIDES:
            self.sense(side)
        self.bench.hear("has connected.", 2)
        wait_until(lambda: all("Capturing on" in self.said_by(side) for side in SIDES), "the sensors")

    def said_by(self, side):
        return (self.folder / f"{side}.log").read_text()

    def browse(self, seed, seconds):
        return self.lab.drive(workloads.browsing(seed, seconds))

    def outcomes_after(self, answers):
        def shown():
            report = json.loads(self.bench.get("/api/report"))
            return report["requests"] >= len(answers) and Counter(report["outcomes"])

        return wait_until(shown, "every request to be shown")

    def logged(self, answers):
        return Counter(request["outcome"] for request in truth.judge(self.lab, answers))

    def health(self):
        return json.loads(self.bench.get("/healthz"))


@pytest.fixture
def fleet():
    if obstacle := SCENARIOS["squid"].obstacle():
        pytest.skip(obstacle)
    with running(topologies.squid_alone) as lab:
        yield Fleet(lab)


def test_a_link_cut_for_ten_seconds_loses_and_doubles_nothing(fleet):
    fleet.begin("--sensors", 2, "--set=roles.short_hold_seconds=0.5")
    switch = fleet.lab.network.switch
    with ThreadPoolExecutor() as pool:
        browsing = pool.submit(fleet.browse, 1, 12)
        time.sleep(1)
        switch.configure("link set dev to-origins-tap down")
        time.sleep(10)
        assert "origins has been silent" in str(fleet.health()["troubles"])
        switch.configure("link set dev to-origins-tap up")
        answers = browsing.result()
    shown, logged = fleet.outcomes_after(answers), fleet.logged(answers)
    assert (shown.total(), shown["hit"], shown["tunnel"]) == (len(answers), logged["hit"], logged["tunnel"])
    assert shown["miss"] + shown["revalidated"] == logged["miss"] + logged["revalidated"]
    assert fleet.health()["status"] == "ok"
    for sensor in fleet.sensors.values():
        sensor.terminate()
    assert [each.wait(10) for each in (*fleet.sensors.values(), fleet.bench.process)] == [0, 0, 0]


def test_a_killed_sensor_gives_unknown_until_it_returns_and_a_stranger_cannot_stand_in(fleet):
    fleet.begin(
        "--sensors=2",
        "--period=1",
        "--window=2",
        "--set=roles.short_hold_seconds=0.5",
        "--set=receive.patience_seconds=2",
    )
    answers = fleet.browse(1, 1)
    before = fleet.outcomes_after(answers)
    assert before["hit"] == fleet.logged(answers)["hit"]

    fleet.sensors["origins"].kill()
    fleet.sense("origins", key="stranger")
    answers += fleet.browse(2, 2)
    blind, logged = fleet.outcomes_after(answers), fleet.logged(answers)
    assert blind["miss"] == before["miss"]
    assert blind["hit"] <= logged["hit"]
    assert blind["unknown"] >= logged["miss"] - before["miss"] - before["revalidated"] > 0
    wait_until(lambda: "origins has been silent" in str(fleet.health()["troubles"]), "health to fail")
    fleet.bench.hear("troubles")
    fleet.bench.hear(curve_keys.read_public_key(str(fleet.folder / "stranger.pub")).hex())
    assert "refused our key" in fleet.said_by("origins")
    assert "takes our events" not in fleet.said_by("origins")

    fleet.sensors["origins"].terminate()
    fleet.sense("origins")
    fleet.bench.hear("origins was restarted")
    time.sleep(2.5)  # doubt is cast this far ahead
    answers += fleet.browse(3, 1)
    after = fleet.outcomes_after(answers)
    assert after["unknown"] == blind["unknown"]
    assert after["hit"] - blind["hit"] == fleet.logged(answers)["hit"] - logged["hit"]
    assert fleet.health()["status"] == "ok"
    assert fleet.bench.stop()["requests"] == len(answers)
