"""`monitor --log` and `sensor --log`, as real processes."""

import json
import os
import re
import signal
import socket
import subprocess
import time
from pathlib import Path
from urllib.request import urlopen

import pytest

from tests.lab.waiting import wait_until

from ..running import COMMAND, SAMPLE, cachetap, output_of
from .lines import START, report, saved, squid, squid_hit

EXACT = ("requests", "outcomes", "start", "end", "hit_ratio", "distributions", "log")


class Process:
    def __init__(self, *arguments):
        self.errors = Path(f"stderr-{time.monotonic_ns()}")
        with self.errors.open("w") as errors:
            self.process = subprocess.Popen(
                [*COMMAND, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=errors,
            )

    def said(self, pattern):
        def found():
            assert self.process.poll() is None, self.errors.read_text()
            return re.search(pattern, self.errors.read_text())

        return wait_until(found, pattern)

    def get(self, path="api/report"):
        with urlopen(self.said(r"Serving (\S+)")[1] + path) as response:
            return json.load(response)

    def reaches(self, requests):
        wait_until(lambda: self.get()["requests"] >= requests, f"{requests} requests")

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        output = self.process.communicate(timeout=30)[0]
        assert self.process.returncode == (0 if number == signal.SIGTERM else -number), (
            self.errors.read_text()
        )
        return output and json.loads(output)


@pytest.fixture
def start():
    started = []
    yield lambda *arguments: started.append(Process(*arguments)) or started[-1]
    for each in started:
        each.process.kill()
        each.process.communicate()


def traffic(first, count):
    """Two requests a second: a miss, and a hit that is slow enough for the built-in alarm."""
    return [
        line
        for at in range(first, first + count // 2)
        for line in (squid(at, path=f"/{at}"), squid_hit(at + 0.6, ms=500, path=f"/{at}"))
    ]


def append(lines, name="access.log"):
    with open(name, "a") as file:
        file.writelines(f"{line}\n" for line in lines)


def exact(figures):
    return {name: figures[name] for name in EXACT}


def test_standard_input_gives_the_report_and_no_alarm_about_the_past():
    lines = [*traffic(0, 1000), *(squid_hit(at, path="/1") for at in range(500, 1500))]
    with open(saved(lines)) as log:
        command = [*COMMAND, "monitor", "--log", "-", "--json", "--listen", "0"]
        done = subprocess.run(command, stdin=log, capture_output=True, text=True, timeout=60, check=True)
    figures, expected = json.loads(done.stdout), report("access.log")
    assert (exact(figures), figures["rtt_saved"]) == (exact(expected), expected["rtt_saved"])
    assert "slow_cache" in cachetap("check", "access.log").output
    assert "slow_cache" not in done.stderr


def test_a_crash_keeps_the_totals_and_a_stop_only_the_position(start):
    arguments = ("monitor", "--log", saved(traffic(0, 2000)), "--state", "state", "--json", "--listen", "0")
    monitor = start(*arguments)
    monitor.reaches(2000)
    assert "another process is using" in cachetap(*arguments).stderr
    reasons = monitor.get()["reasons"]
    monitor.stop(signal.SIGKILL)
    append(traffic(1000, 10))
    os.rename("access.log", "access.log.1")
    append(traffic(1005, 10))
    monitor = start(*arguments)
    monitor.said("did not stop cleanly. Its 2,000 requests")
    monitor.reaches(2020)
    figures, expected = monitor.stop(), report("access.log.1", "access.log")
    assert exact(figures) == exact(expected)
    assert figures["reasons"] == expected["reasons"] != reasons

    append(traffic(1010, 4))
    monitor = start(*arguments)
    monitor.said("Following")
    figures = monitor.stop()
    assert (figures["requests"], figures["log"]["lines"]) == (4, 4)
    assert history_sum("state", START - 80, START + 1100) == 2024


def history_sum(state, start, end):
    import rrdtool

    path = f"{state}/history/all/requests.rrd"
    unfinished = rrdtool.info(path)["ds[total].value"] or 0
    (_, _, step), _, rows = rrdtool.fetch(path, "AVERAGE", "-s", str(start), "-e", str(end), "-r", "60")
    return round(unfinished + step * sum(total or 0 for total, _ in rows))


def test_a_damaged_store_is_set_aside_and_syslog_works_from_a_configuration(start):
    saved(["not a database" * 100], "state/monitor.sqlite")
    saved(['[follow]\npaths = ["syslog://0"]\n[history]\nstate = "state"'], "cachetap.toml")
    monitor = start("monitor", "--config", "cachetap.toml", "--json", "--listen", "0")
    monitor.said("saved position was damaged")
    port = int(monitor.said(r"Following syslog://127.0.0.1:(\d+)")[1])
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        for host, line in zip(("one", "two", "two"), traffic(0, 4), strict=False):
            client.sendto(f"<190>Nov 14 22:13:20 {host} squid[1]: {line}".encode(), ("127.0.0.1", port))
    assert {name: each["requests"] for name, each in monitor.stop()["caches"].items()} == {"one": 1, "two": 2}


def test_a_sensor_delivers_each_line_once_though_it_is_killed_and_the_collector_is_down(start):
    sensor = (
        "sensor",
        "--log",
        saved(traffic(0, 1000)),
        "--to",
        "ipc://link",
        "--state",
        "state",
        "--name",
        "a",
    )
    first = start(*sensor)
    first.said("Following")
    first.stop()
    first.errors.read_text().index("the next run will send it")
    undelivered = Path("state/sensor.sqlite").read_bytes()

    collector, second = start("collect", "--bind", "ipc://link", "--json", "--listen", "0"), start(*sensor)
    capturing = start("sensor", "-r", SAMPLE, "--to", "ipc://link")
    captured = report(SAMPLE)
    collector.said("a has connected")
    wait_until(lambda: "a:access.log" in collector.get()["caches"], "the log's requests")
    second.stop(signal.SIGKILL)
    # As if it had been killed before it saw any acknowledgement
    Path("state/sensor.sqlite-wal").unlink()
    Path("state/sensor.sqlite").write_bytes(undelivered)
    append(traffic(500, 10))
    third = start(*sensor)
    wait_until(lambda: (collector.get()["log"] or {}).get("lines", 0) >= 1010, "the new lines")
    third.stop()
    assert capturing.process.wait(30) == 0

    figures = collector.stop()
    assert (figures["caches"].pop("a:access.log")["requests"], figures["log"]["lines"]) == (1010, 1010)
    outcomes = [{name: each["outcomes"] for name, each in of["caches"].items()} for of in (figures, captured)]
    assert outcomes[0] == outcomes[1]


def test_a_capture_flag_overrides_the_logs_in_a_configuration():
    config = saved(['[follow]\npaths = ["."]'], "cachetap.toml")
    output = output_of("monitor", "--config", config, "-r", SAMPLE, "--json", "--listen", "0")
    assert json.loads(output)["evidence"] == "capture"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("monitor", "--log", SAMPLE), "is a capture, and --log takes an access log"),
        (("monitor", "-r", SAMPLE.with_name("squid-siblings.squid-a.log"), "--listen", "0"), "is text"),
        (("monitor", "--log", "."), "is not a file"),
        (("monitor", "--log", "tcp://5514"), "write a path, -, syslog://"),
        (("monitor", "--log", "a.log", "-i", "lo"), "--interface cannot be used with --log"),
        (("monitor", "--log", "a.log", "--probe"), "--probe cannot be used with --log"),
        (("monitor", "a.log"), "Put --log before a log"),
        (("monitor", "--log", "a.log", "--state", SAMPLE), "its folder is a file"),
        (("sensor", "-r", SAMPLE, "--to", "ipc://a", "--state", "state"), "--state needs --log"),
        (("sensor", "--log", "a.log", "--to", "ipc://a", "--to", "ipc://b"), "Give one --to"),
    ],
)
def test_a_mistake_gets_a_clear_error(arguments, message):
    result = cachetap(*arguments)
    assert result.exit_code in (1, 2)
    assert message in result.stderr
