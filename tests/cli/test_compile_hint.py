import os
import subprocess

import pytest

from cachetap.capture import is_compiled
from cachetap.cli.terminal import compile_hint
from tests.packets import Connection, pcap, request, response

from .running import COMMAND, SAMPLE, cachetap


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    connection = Connection("10.0.0.1", "10.0.0.2").open(1.0)
    for time in range(2, 24):
        connection.client.send(time, request("/a"))
        connection.server.send(time + 0.1, response(body=b"x" * 10**6))
    path = tmp_path_factory.mktemp("large") / "large.pcap"
    path.write_bytes(pcap(connection.frames))
    return path


def hints(path, interpreted):
    environment = os.environ | {"CACHETAP_INTERPRETED": interpreted}
    done = subprocess.run([*COMMAND, "report", "--json", path], env=environment, capture_output=True)
    assert done.returncode == 0
    assert b"interpreted" not in done.stdout
    return done.stderr.count(b"Running interpreted")


def test_large_input_gets_the_hint_once(large):
    assert hints(large, "1") == 1


def test_small_input_gets_none():
    assert hints(SAMPLE, "1") == 0


def test_a_compiled_run_gets_none(large):
    assert hints(large, os.environ.get("CACHETAP_INTERPRETED", "")) == (0 if is_compiled() else 1)


def test_a_long_run_with_no_compiled_modules_is_told_how_to_build_them(monkeypatch):
    monkeypatch.delenv("CACHETAP_INTERPRETED", raising=False)
    monkeypatch.setattr(compile_hint, "is_compiled", lambda: False)
    monkeypatch.setattr(compile_hint, "LARGE_CPU_SECONDS", 0)
    assert cachetap("report", SAMPLE).stderr.count("`make compile`") == 1
