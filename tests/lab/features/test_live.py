"""The real command on real interfaces."""

import gzip
import json
import pwd
import signal
import sys
import tempfile
from pathlib import Path

import dpkt
import pytest

from tests.cli.running import ROOT, output_of
from tests.packets import Connection, merge, request, response

from ..harness import live
from ..waiting import wait_until

pytestmark = pytest.mark.lab

SAMPLE = ROOT / "samples" / "nginx.pcap.gz"
FAST = ("--multiplier", "8")


@pytest.fixture
def monitor(tmp_path):
    if skip_reason := live.skip_reason():
        pytest.skip(skip_reason)
    with live.isolated_monitor(tmp_path) as harness:
        yield harness


@pytest.fixture(scope="module")
def frames():
    with gzip.open(SAMPLE) as file:
        return list(dpkt.pcap.Reader(file))


@pytest.fixture(scope="module")
def expected():
    return counts(json.loads(output_of("report", "--json", SAMPLE)))


def counts(report):
    return report["requests"], report["outcomes"]


def tagged(frames, tags):
    return [(time, frame[:12] + tags + frame[12:]) for time, frame in frames]


def miss(number):
    start = 1 + number / 20
    user = Connection("10.0.0.1", "10.0.0.2", 40000 + number, 3128).open(start)
    origin = Connection("10.0.0.2", "10.0.1.1", 50000 + number).open(start + 0.002)
    user.client.send(start + 0.001, request(f"http://a.example/{number}", host="a.example"))
    origin.client.send(start + 0.003, request(f"/{number}", host="a.example"))
    origin.server.send(start + 0.01, response(body=b"x"))
    user.server.send(start + 0.011, response(body=b"x", via="1.1 proxy"))
    return [(each.time_ns / 1e9, each.data) for each in merge(user.frames, origin.frames)]


def to_user(frame):
    return bytes([10, 0, 0, 1]) in frame[1][26:34]


def test_a_replay_over_a_wire_gives_the_counts_of_the_file(monitor, frames, expected, tmp_path):
    trace = tmp_path / "trace.jsonl"
    monitor.watch("-i", "tap0", "--trace", trace, prefix=["setpriv", "--bounding-set=-all,+net_raw"])
    assert "promiscuity 1" in monitor.host.run("ip", "-d", "link", "show", "tap0")
    monitor.send(frames, *FAST)
    assert counts(monitor.stop()) == expected
    assert counts(json.loads(output_of("report", "--json", trace))) == expected


def test_time_moves_on_a_quiet_link(monitor, frames, expected):
    monitor.watch("-i", "tap0", "--set", "roles.hold_seconds=1")
    monitor.send(frames, *FAST)
    wait_until(lambda: counts(json.loads(monitor.get("/api/report"))) == expected, "the last request")
    assert counts(monitor.stop(signal.SIGINT)) == expected


def test_any_shows_each_packet_at_both_ends_and_counts_it_once(monitor, frames, expected):
    monitor.watch("-i", "any", "--filter", "tcp")
    monitor.send(frames, *FAST)
    assert counts(monitor.stop()) == expected


def test_loopback_shows_each_packet_once(monitor):
    monitor.watch("-i", "lo", "--filter", "udp")
    monitor.host.run(
        sys.executable,
        "-c",
        "import socket; s = socket.socket(type=socket.SOCK_DGRAM); s.bind(('127.0.0.1', 0))\n"
        "for _ in range(50): s.sendto(b'x', s.getsockname())",
    )
    assert monitor.stop()["capture"]["packets"] == 50


def test_two_interfaces_are_merged_even_after_a_stall(monitor, frames, expected, tmp_path):
    """One direction on each, as a passive tap gives them."""
    monitor.add_veth_pair(1)
    monitor.watch("-i", "tap0", "-i", "tap1")
    plan = tmp_path / "directions"
    with gzip.open(SAMPLE) as compressed:
        (tmp_path / "sent.pcap").write_bytes(compressed.read())
    monitor.host.run("tcpprep", "--port", "-i", tmp_path / "sent.pcap", "-o", plan)
    with monitor.frozen():
        monitor.send(frames, *FAST, "--cachefile", plan, "-I", "wire1")
    for tap in ("tap0", "tap1"):
        assert int(monitor.host.run("cat", f"/sys/class/net/{tap}/statistics/rx_packets")) > 1000
    assert counts(monitor.stop()) == expected


@pytest.mark.parametrize("tags", ["81000007", "88a8000781000008"])
def test_a_filter_looks_through_vlan_tags(monitor, frames, expected, tags):
    other = bytes(dpkt.ethernet.Ethernet(data=dpkt.ip.IP(p=17, data=dpkt.udp.UDP(dport=9))))
    monitor.watch("-i", "tap0", "--filter", "not udp port 9")
    monitor.send(tagged([(frames[0][0], other)] * 20 + frames, bytes.fromhex(tags)), *FAST)
    report = monitor.stop()
    assert counts(report) == expected
    assert report["capture"]["packets"] == len(frames)


def test_fetches_that_the_kernel_dropped_make_no_hits(monitor):
    """Every request is a miss. The ring overflows for some fetches, and has room for their requests."""

    monitor.watch("-i", "tap0", "--buffer", "1")
    monitor.send(miss(0))
    lost = miss(1)
    monitor.send([frame for frame in lost[:-1] if to_user(frame)])
    with monitor.frozen():
        monitor.send([(1.0, bytes(1400))], "--topspeed", "--loop", "3000")
        monitor.send([frame for frame in lost if not to_user(frame)])
    monitor.wait_for_log("The kernel is dropping packets on tap0")
    monitor.send(lost[-1:])
    wait_until(lambda: "dropping" in monitor.get("/healthz"), "the health problem to show")
    report = monitor.stop()
    assert [report["outcomes"][name] for name in ("hit", "miss", "unknown")] == [0, 1, 1]
    assert "dropped.kernel" in json.dumps(report)
    assert report["unknown_reasons"] == {"the kernel dropped packets": 1}


def test_without_root_it_follows_an_interface_that_flaps_and_is_made_again(monitor, frames, expected):
    nobody = pwd.getpwnam("nobody")
    with tempfile.TemporaryDirectory() as folder:
        monitor.watch("-i", "tap0", "--user", "nobody", prefix=live.public_python(Path(folder)))
        status = Path(f"/proc/{monitor.process.pid}/status").read_text()
        fields = {name: values for name, *values in map(str.split, status.splitlines())}
        assert set(fields["Uid:"]) == {str(nobody.pw_uid)}
        assert set(fields["Gid:"] + fields["Groups:"]) == {str(nobody.pw_gid)}
        assert int(fields["CapPrm:"][0], 16) == 0

        monitor.host.configure("link set dev tap0 down")
        monitor.wait_for_log("tap0 is down")
        monitor.host.configure("link set dev tap0 up")
        monitor.wait_for_log("tap0 is back")
        monitor.host.configure("link delete dev tap0")
        monitor.wait_for_log("tap0 is", times=3)
        monitor.add_veth_pair(0)
        monitor.wait_for_log("tap0 is back", times=2)
        assert "promiscuity 1" in monitor.host.run("ip", "-d", "link", "show", "tap0")
        monitor.send(frames, *FAST)
        assert counts(monitor.stop()) == expected


def test_fetches_on_an_interface_that_is_down_make_no_hits(monitor):
    monitor.add_veth_pair(1)
    monitor.host.configure("link set dev tap1 down")
    monitor.watch("-i", "tap0", "-i", "tap1")
    monitor.wait_for_log("tap1 is down")
    monitor.send(miss(0) + list(filter(to_user, miss(1))))
    report = monitor.stop()
    assert report["outcomes"]["miss"] == 1
    assert report["unknown_reasons"] == {"an interface was down": 1}


def test_startup_errors_give_the_fix(monitor):
    assert "This machine has: lo, " in monitor.startup_error("-i", "tap9")
    output = monitor.startup_error("-i", "tap0", prefix=["setpriv", "--bounding-set=-net_raw"])
    assert "AmbientCapabilities=CAP_NET_RAW" in output
    assert f"setcap cap_net_raw=ep {Path(sys.executable).resolve()}" in output
    assert "there is no user 'no-such-user'" in monitor.startup_error("-i", "tap0", "--user", "no-such-user")
