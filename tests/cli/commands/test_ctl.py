"""`ctl` and SIGHUP, on a real monitor that replays slowly."""

import json
import os
import signal
import subprocess
from pathlib import Path

import pytest

from tests.lab.waiting import wait_until

from ..running import COMMAND, SAMPLE, cachetap, output_of


@pytest.fixture
def monitor(tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("m"))
    monkeypatch.setenv("CACHETAP_CONTROL", "ctl")
    Path("config.toml").write_text("[web]\nenabled = false\n")
    flags = ["-r", str(SAMPLE), "--pace", "0.05", "--control", "ctl", "--config", "config.toml"]
    with (
        open("log", "w") as log,
        subprocess.Popen([*COMMAND, "monitor", *flags], stdout=log, stderr=log) as process,
    ):
        try:
            wait_until(lambda: os.path.exists("ctl"), "the control socket")
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0, Path("log").read_text()


def value_of(name):
    return json.loads(output_of("ctl", "get", name).partition(" = ")[2])


def test_an_operators_session(monitor):
    assert output_of("ctl", "stacks").startswith("monitor  running  files, decode")
    changes = ("exclusions.low_water=-0.2", "alarms.rules.slow_cache.below=-0.3")
    assert sorted(output_of("ctl", "set", *changes).strip().split(", ")) == [
        "alarms adjusted",
        "exclusions adjusted",
    ]
    assert value_of("exclusions.low_water") == -0.2
    assert {rule["name"]: rule.get("below") for rule in value_of("alarms.rules")}["slow_cache"] == -0.3
    assert "high" in cachetap("ctl", "set", "exclusions.low_water=0.9").stderr
    assert (
        output_of("ctl", "insert", "out", "type=write", "path=out.jsonl", "--after", "http") == "out added\n"
    )
    wait_until(
        lambda: json.loads(output_of("ctl", "counters", "--json"))["out"]["counters"]["events_in"], "events"
    )
    assert output_of("ctl", "remove", "out") == "out removed\n"
    assert Path("out.jsonl").read_text()
    assert output_of("ctl", "stop", "monitor") == "monitor stopped\n"
    assert output_of("ctl", "start", "monitor") == "monitor started\n"


def test_sighup_reloads_the_configuration_unless_it_has_an_error(monitor):
    for text, said in (
        ("[exclusions]\nhigh_water = 0.5\n", "exclusions adjusted"),
        ("[wbe]", "keeps running unchanged"),
    ):
        with open("config.toml", "a") as file:
            file.write(text)
        monitor.send_signal(signal.SIGHUP)
        wait_until(lambda said=said: said in Path("log").read_text(), said)
        assert value_of("exclusions.high_water") == 0.5
