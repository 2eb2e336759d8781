import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

from cachetap.cli.whatif import job_runners
from cachetap.cli.whatif.common import job_runner
from cachetap.events import InputError
from tests.analysis.whatif.traces import trace_of

from ..running import ROOT

TRACE = trace_of("ABCA")


def probe(trace, job):
    return len(trace) * job, os.getpid()


def probe_together(trace, job):
    """Waits until two processes have a job, since one worker could finish instant jobs by itself."""
    Path(f"{os.getpid()}.working").touch()
    deadline = time.monotonic() + 30
    while len(list(Path().glob("*.working"))) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return probe(trace, job)


def fail(trace, job):
    if job == "die":
        os.kill(os.getpid(), signal.SIGKILL)
    raise InputError(job)


def test_short_work_stays_in_this_process():
    assert job_runner({})(probe, TRACE, [1, 2]) == [(4, os.getpid()), (8, os.getpid())]


def test_processes_give_results_in_order():
    values, pids = zip(*job_runner({"processes": 2})(probe, TRACE, range(9)), strict=True)
    assert values == tuple(range(0, 36, 4))
    assert os.getpid() not in pids


@pytest.mark.parametrize(("job", "message"), [("bad job", "bad job"), ("die", "was killed")])
def test_a_failure_in_a_process_is_reported(job, message):
    with pytest.raises(InputError, match=message):
        job_runner({"processes": 2})(fail, TRACE, [job] * 3)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_no_process_outlives_the_command(number):
    code = (
        "import os, signal, time; from cachetap.cli.whatif.common import job_runner\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "job_runner({'processes': 2})(lambda trace, job: (os.write(1, b'x'), time.sleep(60)), [], range(4))"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as run:
        assert run.stdout.read(2) == b"xx"
        run.send_signal(number)
        run.communicate(timeout=30)  # returns once the children too have closed the pipe
    assert run.returncode == -number


def test_without_dask_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"cachetap\[cluster\]"):
        job_runner({"scheduler": "127.0.0.1:1"})


def test_a_scheduler_that_is_not_there(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(job_runners, "CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="cannot reach a Dask scheduler"):
            job_runner({"scheduler": f"127.0.0.1:{ours.getsockname()[1]}"})(probe, TRACE, [1])


@pytest.fixture
def dask(tmp_path):
    pytest.importorskip("distributed")
    started = []

    def start(role, *arguments):
        local = ("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0")
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *arguments]
        environment = {**os.environ, "PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        started.append(subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL))
        return started[-1].pid

    yield start
    for process in started:
        process.kill()
        process.wait()


def test_a_real_cluster_of_two_workers(dask, monkeypatch):
    from distributed import Client

    dask("scheduler", "--port=0", "--scheduler-file=s.json", "--idle-timeout=120s")
    deadline = time.monotonic() + 90
    while not (Path("s.json").exists() and Path("s.json").read_text().endswith("}")):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    address = json.loads(Path("s.json").read_text())["address"]
    run_jobs = job_runner({"scheduler": address})
    with pytest.raises(InputError, match="has no workers"):
        run_jobs(probe, TRACE, [1])

    workers = {dask("worker", address, "--nthreads=1", "--no-nanny", "--death-timeout=60") for _ in range(2)}
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=90)
    values, pids = zip(*run_jobs(probe_together, TRACE, range(20)), strict=True)
    assert (values, set(pids)) == (tuple(range(0, 80, 4)), workers)
    with pytest.raises(InputError, match="bad job"):
        run_jobs(fail, TRACE, ["bad job"])
    with monkeypatch.context() as patch:
        patch.setattr(job_runners, "DISTRIBUTION", "pytest")
        patch.setattr(job_runners, "_own_version", lambda: "0")
        with pytest.raises(InputError, match="Install cachetap 0 on every worker"):
            run_jobs(probe, TRACE, [1])
        patch.setattr(job_runners, "DISTRIBUTION", "not-installed")
        with pytest.raises(InputError, match="lacks cachetap"):
            run_jobs(probe, TRACE, [1])
    with pytest.raises(InputError, match=r"cluster at .* failed"):
        run_jobs(fail, TRACE, ["die"])
