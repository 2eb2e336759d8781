"""A monitor without root follows real nginx's log, through logrotate and a `kill -9`."""

import json
import re
import shutil
import signal
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from tests.cli.logs.test_following import history_sum
from tests.cli.running import output_of

from .. import topologies
from ..harness import live
from ..harness.lab import running
from ..harness.network import run
from ..scenarios import SCENARIOS
from ..traffic import workloads
from ..waiting import wait_until

pytestmark = pytest.mark.lab

NOBODY = ("setpriv", "--reuid=nobody", "--regid=nogroup", "--inh-caps=-all")


@pytest.fixture
def lab():
    if skip_reason := SCENARIOS["nginx"].skip_reason() or live.skip_reason():
        pytest.skip(skip_reason)
    if not shutil.which("logrotate"):
        pytest.skip("this needs logrotate")
    with running(topologies.nginx_stock) as lab:
        yield lab


@pytest.fixture
def public_python():
    with tempfile.TemporaryDirectory() as folder:
        yield live.public_python(Path(folder))


def test_totals_equal_the_report_on_the_files(lab, public_python):
    nginx, began = lab.proxies[0], int(time.time())
    log, state = nginx.folder / "access.log", lab.folder / "state"
    state.mkdir()
    shutil.chown(state, "nobody")
    shutil.chown(log, "www-data", "adm")
    log.chmod(0o640)

    def rotate(how):
        rules = nginx.write("logrotate.conf", f"{log} {{\nrotate 9\ncompress\ndelaycompress\n{how}\n}}\n")
        run("logrotate", "--force", "--state", lab.folder / "logrotate.state", rules)

    def shown():
        return json.loads(monitor.get("/api/report"))

    def rename():
        wait_until(lambda: log.stat().st_size, "more lines")
        rotate(f"create 640 www-data adm\npostrotate\nkill -USR1 {nginx.process.pid}\nendscript")

    monitor = live.MonitorHarness(lab.tap.host, lab.folder)
    arguments = ("--log", log, "--state", state, "--period", "1", "--rule", "requests>20")
    error = monitor.startup_error(*arguments, prefix=(*public_python, *NOBODY, "--clear-groups"))
    assert f"cannot read {log}: Permission denied. The group adm can" in error
    prefix = (*public_python, *NOBODY, "--groups=adm")
    monitor.start(*arguments, prefix=prefix)
    monitor.wait_for_log("Following")
    with ThreadPoolExecutor() as pool:
        traffic = pool.submit(lab.drive, workloads.browsing(seconds=5))
        rename()
        wait_until(lambda: shown()["requests"], "the first requests")
        monitor.process.send_signal(signal.SIGKILL)
        monitor.process.wait()
        rename()
        rename()
        monitor.start(*arguments, prefix=prefix)
        monitor.wait_for_log("The last run did not stop cleanly")
        sent = len(traffic.result())
    # Between two bursts, because copytruncate itself destroys the lines that are written while it runs
    wait_until(lambda: len(nginx.entries()) == sent, "nginx to log every request")
    rotate("copytruncate")
    sent += len(lab.drive(workloads.browsing(seed=2, seconds=1, users=2)))

    wait_until(lambda: shown()["requests"] >= sent, "every request to be shown")
    monitor.wait_for_log("above 20")
    files = sorted(nginx.folder.glob("access.log*"))
    assert [path.name[10:] for path in files] == ["", ".1", ".2.gz", ".3.gz", ".4.gz"]
    expected = json.loads(output_of("report", "--json", *files))
    assert json.loads(monitor.get("/healthz"))["status"] == "ok"
    counts = re.findall(r'^cachetap_requests_total{outcome="(\w+)"} (\S+)', monitor.get("/metrics"), re.M)
    assert {outcome: float(count) for outcome, count in counts} == expected["outcomes"]
    for figures in (shown(), monitor.stop()):
        assert figures["requests"] == sent
        for name in ("requests", "outcomes", "hit_ratio", "byte_hit_ratio", "log"):
            assert figures[name] == expected[name]
        assert figures["bytes"]["clients"] == expected["bytes"]["clients"]
    assert history_sum(state, began - 120, int(time.time()) + 120) == sent
