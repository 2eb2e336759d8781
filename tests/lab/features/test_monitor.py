"""The whole monitor, on a mirror of real Squid's traffic."""

import json
import shutil
import signal
import subprocess
import threading
import time
from collections import Counter
from contextlib import contextmanager

import pytest

from .. import topologies
from ..harness import live
from ..harness.lab import running
from ..harness.network import lab_program
from ..scenarios import SCENARIOS
from ..traffic import workloads
from ..verification import truth
from ..waiting import wait_until

pytestmark = pytest.mark.lab

HOOK_PORT = 8099


@pytest.fixture
def lab():
    if skip_reason := SCENARIOS["squid"].skip_reason():
        pytest.skip(skip_reason)
    with running(topologies.squid_alone) as lab:
        yield lab


@pytest.fixture
def monitor(lab):
    return live.MonitorHarness(lab.tap.host, lab.folder)


def requests_shown(monitor):
    return json.loads(monitor.get("/api/report"))["requests"]


@contextmanager
def slowed(process):
    """Let the process run for only 10 ms in every 500 ms."""
    is_restored = threading.Event()

    def stutter():
        while not is_restored.wait(0.01):
            process.send_signal(signal.SIGSTOP)
            is_restored.wait(0.5)
            process.send_signal(signal.SIGCONT)

    thread = threading.Thread(target=stutter)
    thread.start()
    try:
        yield
    finally:
        is_restored.set()
        thread.join()


def test_outcomes_agree_with_squids_log(lab, monitor):
    monitor.watch("-i", lab.tap.interface)
    requests = truth.classify(lab, lab.drive(workloads.browsing(seconds=3)))
    wait_until(lambda: requests_shown(monitor) == len(requests), "every request to be shown")
    assert json.loads(monitor.get("/healthz"))["status"] == "ok"
    shown = json.loads(monitor.get("/api/report"))["outcomes"]
    assert monitor.stop()["outcomes"] == shown
    logged = Counter(request["outcome"] for request in requests)
    # The wire cannot show whether the cache passed an origin's 304 on, or revalidated a copy of its own.
    either = sum(request["status"] == 304 and request["outcome"] == "miss" for request in requests)
    assert (shown["hit"], shown["tunnel"], shown["unknown"]) == (logged["hit"], logged["tunnel"], 0)
    assert 0 <= shown["revalidated"] - logged["revalidated"] <= either


def test_slowing_the_cache_raises_an_alarm_and_restoring_it_clears_it(lab, monitor):
    webhook_log = lab.folder / "webhook"
    lab.tap.host.serve(*lab_program("webhook"), HOOK_PORT, port=HOOK_PORT, output=webhook_log)

    def states():
        alarms = map(json.loads, webhook_log.read_text().splitlines())
        return [alarm["state"] for alarm in alarms if alarm["rule"] == "slow_cache"]

    # A slowed cache serves too few requests in so short a window for the built-in rule.
    rule = "--rule=rtt_saved<-1 clear=0 min_count=3 name=slow_cache"
    hook = f"--webhook=http://127.0.0.1:{HOOK_PORT}/"
    monitor.watch("-i", lab.tap.interface, "--period=1", "--window=3", rule, hook)
    lab.drive(workloads.browsing(seconds=2))
    assert states() == []
    with slowed(lab.proxies[0].process):
        lab.drive([bursts[:2] for bursts in workloads.browsing(seed=2, seconds=1, users=8)])

    def has_cleared():
        lab.drive(workloads.browsing(seed=3, seconds=2))
        return "ok" in states()

    wait_until(has_cleared, "the alarm to clear", timeout_s=40)
    assert states()[0] == "raised"
    monitor.stop()


@pytest.mark.skipif(not shutil.which("rrdtool"), reason="needs rrdtool")
def test_history_is_intact_after_kill_9(lab, monitor):
    state = lab.folder / "state"
    files = state / "history" / "all"

    def rrdtool(*arguments):
        return subprocess.run(["rrdtool", *arguments], capture_output=True, text=True, check=True).stdout

    def watch_some_traffic(seed):
        monitor.watch("-i", lab.tap.interface, "--period=1", "--state", state)
        sent = len(lab.drive(workloads.browsing(seed, seconds=1)))
        ended = time.time()
        path = files / "requests.rrd"
        wait_until(lambda: path.exists() and int(rrdtool("last", path)) > ended + 1, "history to be written")
        return sent

    sent = watch_some_traffic(1)
    monitor.process.kill()
    monitor.process.wait()
    sent += watch_some_traffic(2)
    monitor.stop()
    assert not list(state.rglob("*.damaged*"))
    path = files / "requests.rrd"
    last = int(rrdtool("last", path))
    rrdtool("update", path, f"{last + 60 - last % 60 + 60}:0:0")  # which closes the minute
    rows = [
        line.split() for line in rrdtool("fetch", path, "AVERAGE", "--start", str(last - 180)).splitlines()
    ]
    per_second = [float(row[1]) for row in rows if len(row) == 3 and "nan" not in row[1]]
    assert 60 * sum(per_second) == pytest.approx(sent)
