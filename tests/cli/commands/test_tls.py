"""`--tls-keylog`, as a user runs it."""

import json
import os
import signal
import subprocess
import sys
from collections import Counter, defaultdict
from pathlib import Path

import pytest

from tests.cli.running import COMMAND, SAMPLE, cachetap, output_of, records_of
from tests.packets import Connection, merge, pcap, request, response
from tests.tls import Site, make_certificate, needs_tshark

pytestmark = needs_tshark


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A cache with TLS to its user and to one origin, and cleartext to another origin for the same site."""
    folder = tmp_path_factory.mktemp("tls")
    pem = make_certificate(folder)
    user = Site(pem, folder / "user.keys").connect(1, "10.0.0.1", "10.0.0.2")
    secure = Site(pem, folder / "cache.keys", "1.2").connect(1, "10.0.0.2", "10.0.1.1")
    plain = Connection("10.0.0.2", "10.0.1.2").open(1)
    answer = response(body=b"x" * 5000)
    for time, path, origin in [(2, "/a", plain), (3, "/b", secure), (4, "/a", None), (5, "/b", None)]:
        user.client.send(time, request(path))
        if origin:
            origin.client.send(time + 0.01, request(path))
            origin.server.send(time + 0.1, answer)
        user.server.send(time + (0.11 if origin else 0.001), answer)
    (folder / "tls.pcap").write_bytes(pcap(merge(user.frames, secure.frames, plain.frames)))
    return folder


def arguments(folder, *keys):
    return [*(f"--tls-keylog={folder / name}.keys" for name in keys), str(folder / "tls.pcap")]


def test_both_sides_are_read_and_their_bytes_compare(folder):
    text = output_of("report", "--json", *arguments(folder, "user", "cache"))
    report = json.loads(text)
    assert +Counter(report["outcomes"]) == {"hit": 2, "miss": 2}
    assert report["bandwidth_saved"] == 0.5
    assert not [
        word for word in (folder / "user.keys").read_text().split() if len(word) > 60 and word in text
    ]


def test_a_fetch_that_stays_encrypted_is_no_hit(folder):
    records = records_of("trace", *arguments(folder, "user"))
    assert [(each["url"], each["outcome"]) for each in sorted(records, key=lambda each: each["ts"])] == [
        ("https://example.org/a", "miss"),
        ("https://example.org/b", "unknown"),
        ("https://example.org/a", "hit"),
        ("https://example.org/b", "hit"),
    ]


def test_what_is_missing_is_named(folder, monkeypatch, tmp_path):
    def complaint(name):
        result = cachetap("extract", *arguments(folder, name))
        assert (result.exit_code > 0, result.stdout) == (True, "")
        return result.stderr

    assert "absent.keys: No such file" in complaint("absent")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "needs tshark" in complaint("user")
    (tmp_path / "tshark").write_text("#!/bin/sh\nexit 1\n")
    (tmp_path / "tshark").chmod(0o755)
    assert "tshark does not run" in complaint("user")
    monkeypatch.setitem(sys.modules, "pyshark", None)
    assert "pip install pyshark" in complaint("user")


def run_after(preparation, *words, **options):
    script = f"{preparation}\nfrom cachetap.cli.main import main\nmain()"
    done = subprocess.run([sys.executable, "-c", script, *words], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_default_path_imports_nothing_for_decryption():
    blocked = "import sys; sys.modules['pyshark'] = sys.modules['cachetap.capture.tls.extractor'] = None"
    assert run_after(blocked, "report", str(SAMPLE))


def test_it_needs_nothing_that_python_3_14_lacks_and_ignores_a_stray_config(folder, tmp_path):
    (tmp_path / "config.ini").write_text("[tshark]\ntshark_path = /bin/false\n")
    gone = (
        "get_event_loop",
        "get_event_loop_policy",
        "SafeChildWatcher",
        "get_child_watcher",
        "set_child_watcher",
    )
    removal = f"import asyncio\nfor name in {gone}: vars(asyncio).pop(name, None)"
    assert run_after(removal, "extract", *arguments(folder, "user"), cwd=tmp_path).count("https://") == 4


def test_ctrl_c_sees_through_what_was_read_and_leaves_nothing(folder, tmp_path):
    command = [*COMMAND, "extract", f"--tls-keylog={folder}/user.keys", "-"]
    environment = os.environ | {"TMPDIR": str(tmp_path), "PYTHONUNBUFFERED": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, start_new_session=True, **pipes) as process:
        filler = Connection("10.0.2.1", "10.0.2.2")
        filler.client.send(9, bytes(3 * 2**20), mss=60_000)
        process.stdin.write((folder / "tls.pcap").read_bytes() + pcap(filler.frames)[24:])
        process.stdin.flush()
        first = process.stdout.readline()
        [child] = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
        assert b"tshark" in Path(f"/proc/{child}/cmdline").read_bytes()
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        process.stdin.close()
        output, errors = first + process.stdout.read(), process.stderr.read()
    assert (process.returncode, output.count(b"https://")) == (130, 4)
    assert b"tshark" not in errors
    assert not Path(f"/proc/{child}").exists()
    assert list(tmp_path.iterdir()) == []


def test_handshakes_that_python_cannot_script():
    """Recorded between `openssl s_client` and `s_server`, with a throwaway certificate."""
    recording = Path(__file__).with_name("openssl.pcap.gz")
    found = defaultdict(list)
    for each in records_of("extract", "--tls-keylog", recording.with_name("openssl.keylog"), recording):
        found[each["client_port"]].append((each["target"], each["status"]))
    assert found == {
        40000: [("/1", 200), ("/2", 200), ("/3", 200)],  # a HelloRetryRequest, and a key update after /1
        40001: [("/1", 200)],
        40002: [("/early", 200), ("/2", 200)],  # early data, accepted
        40003: [("/early", None), ("/early", 200), ("/2", 404)],  # early data, refused and sent again
        40004: [("/1", 200)],  # then a renegotiation, which cannot be followed
    }


def test_the_monitor_decrypts_a_replay(folder):
    keylogs = json.dumps([str(folder / f"{name}.keys") for name in ("user", "cache")])
    changes = ("--set", "web.enabled=false", "--set", f"tls.keylogs={keylogs}")
    outcomes = json.loads(output_of("monitor", "--json", "-r", folder / "tls.pcap", *changes))["outcomes"]
    assert {name: count for name, count in outcomes.items() if count} == {"hit": 2, "miss": 2}
