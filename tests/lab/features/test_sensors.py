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
        self.collector = live.MonitorHarness(lab.network.add_host("collector", COLLECTOR), lab.folder)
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

    def start_collector(self, *flags):
        collector = self.collector
        collector.log = self.folder / "collector.log"
        collector.log.write_text("")
        security = "--key", self.folder / "collector.key", "--allow", self.folder / "known.pub"
        command = *COMMAND, "collect", "--json", "--bind", f"tcp://*:{PORT}", *security, *flags
        collector.process = collector.host.start(*command, output=collector.log)

    def start_sensor(self, side, key="known"):
        self.sensors[side] = self.hosts[side].start(
            *(*COMMAND, "sensor", "-i", "tap", "--filter", SIDES[side][1], "--buffer", 8, "--name", side),
            *("--to", f"tcp://{COLLECTOR}:{PORT}"),
            *("--key", self.folder / f"{key}.key", "--peer-key", self.folder / "collector.pub"),
            output=self.folder / f"{side}.log",
        )

    def begin(self, *flags):
        self.start_collector(*flags)
        for side in SIDES:
            self.start_sensor(side)
        self.collector.wait_for_log("has connected.", 2)
        wait_until(lambda: all("Capturing on" in self.log_of(side) for side in SIDES), "the sensors")

    def log_of(self, side):
        return (self.folder / f"{side}.log").read_text()

    def browse(self, seed, seconds):
        return self.lab.drive(workloads.browsing(seed, seconds))

    def outcomes_after(self, responses):
        def shown():
            report = json.loads(self.collector.get("/api/report"))
            return report["requests"] >= len(responses) and Counter(report["outcomes"])

        return wait_until(shown, "every request to be shown")

    def logged(self, responses):
        return Counter(request["outcome"] for request in truth.classify(self.lab, responses))

    def health(self):
        return json.loads(self.collector.get("/healthz"))


@pytest.fixture
def fleet():
    if skip_reason := SCENARIOS["squid"].skip_reason():
        pytest.skip(skip_reason)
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
        responses = browsing.result()
    shown, logged = fleet.outcomes_after(responses), fleet.logged(responses)
    assert (shown.total(), shown["hit"], shown["tunnel"]) == (len(responses), logged["hit"], logged["tunnel"])
    assert shown["miss"] + shown["revalidated"] == logged["miss"] + logged["revalidated"]
    assert fleet.health()["status"] == "ok"
    for sensor in fleet.sensors.values():
        sensor.terminate()
    assert [each.wait(10) for each in (*fleet.sensors.values(), fleet.collector.process)] == [0, 0, 0]


def test_a_killed_sensor_gives_unknown_until_it_returns_and_an_unknown_key_cannot_replace_it(fleet):
    fleet.begin(
        "--sensors=2",
        "--period=1",
        "--window=2",
        "--set=roles.short_hold_seconds=0.5",
        "--set=receive.patience_seconds=2",
    )
    responses = fleet.browse(1, 1)
    before = fleet.outcomes_after(responses)
    assert before["hit"] == fleet.logged(responses)["hit"]

    fleet.sensors["origins"].kill()
    fleet.start_sensor("origins", key="stranger")
    responses += fleet.browse(2, 2)
    during_outage, logged = fleet.outcomes_after(responses), fleet.logged(responses)
    assert during_outage["miss"] == before["miss"]
    assert during_outage["hit"] <= logged["hit"]
    assert during_outage["unknown"] >= logged["miss"] - before["miss"] - before["revalidated"] > 0
    wait_until(lambda: "origins has been silent" in str(fleet.health()["troubles"]), "health to fail")
    fleet.collector.wait_for_log("troubles")
    fleet.collector.wait_for_log(curve_keys.read_public_key(str(fleet.folder / "stranger.pub")).hex())
    assert "refused our key" in fleet.log_of("origins")
    assert "accepts our events" not in fleet.log_of("origins")

    fleet.sensors["origins"].terminate()
    fleet.start_sensor("origins")
    fleet.collector.wait_for_log("origins was restarted")
    time.sleep(2.5)  # outage gaps extend this far ahead
    responses += fleet.browse(3, 1)
    after = fleet.outcomes_after(responses)
    assert after["unknown"] == during_outage["unknown"]
    assert after["hit"] - during_outage["hit"] == fleet.logged(responses)["hit"] - logged["hit"]
    assert fleet.health()["status"] == "ok"
    assert fleet.collector.stop()["requests"] == len(responses)
