"""Decryption, with real TLS from OpenSSL and a real tshark."""

import math
import os
import random
import signal
from collections import Counter
from functools import cache

import h2.config
import h2.connection
import pytest
from msgspec.structs import replace

from cachetap.capture.packets.decoder import Decoder
from cachetap.capture.tls import record_decryptor, tshark
from cachetap.components.stages.tls import Tls
from cachetap.events import Frames, Gap, NoResponse, Transaction, Underway
from tests.capture.running import extract
from tests.packets import Connection, delayed, merge, request, response, truncated
from tests.tls import Site, TlsSession, make_certificate, needs_tshark

pytestmark = needs_tshark

SUITES = [
    ("1.3", None),
    ("1.2", "ECDHE-ECDSA-AES128-GCM-SHA256"),
    ("1.2", "ECDHE-ECDSA-CHACHA20-POLY1305"),
    ("1.2", "ECDHE-ECDSA-AES128-SHA"),
]
find_command = cache(tshark.find_command)


@pytest.fixture(scope="module")
def pem(tmp_path_factory):
    return make_certificate(tmp_path_factory.mktemp("certificate"))


@pytest.fixture
def keylog(tmp_path, monkeypatch):
    monkeypatch.setattr(tshark, "find_command", find_command)
    return tmp_path / "keys.log"


@pytest.fixture
def sites(pem, keylog):
    return [Site(pem, keylog, *suite) for suite in SUITES]


class Decrypted:
    """Runs the component, and checks each event against the watermark before it."""

    def __init__(self, frames, keylog, block=1, after_block=lambda component: None, **options):
        component = Tls(Tls.Options(keylogs=(str(keylog),), **options))
        self.events, self.watermark = [], -math.inf
        component.send = self._take
        try:
            component.start()
            for start in range(0, len(frames), block):
                packed = Frames.pack(frames[start : start + block])
                component.process(Decoder(Counter()).decode(packed)[0])
                self.watermark = component.advance(packed.last_time)
                after_block(component)
            component.finish()
        finally:
            component.close()
        self.counters, self.notices = component.counters, component.notices
        self.transactions = sorted(self.of(Transaction), key=lambda each: (each.client_port, each.ts))
        self.pairs = [(each.target, each.status) for each in self.transactions]
        self.left_out = {
            name: n for name, n in self.counters.items() if n and name[:7] in ("skipped", "dropped")
        }

    def _take(self, batch):
        for event in batch:
            announced = any(each.ts == event.ts for each in self.of(Underway))
            assert event.ts >= self.watermark or announced or self._is_late_gap(event)
            self.events.append(event)

    def _is_late_gap(self, event):
        """A hole is detected afterwards, and its gap starts at the packet before it."""
        return isinstance(event, Gap) and event.end >= self.watermark

    def of(self, kind):
        return [each for each in self.events if isinstance(each, kind)]

    def has_gap_at(self, time, client="10.0.0.1"):
        return any(gap.client == client and gap.ts <= time <= gap.end for gap in self.of(Gap))


def send_exchanges(connection, count=3, size=40_000, start=2):
    for index in range(count):
        connection.client.send(start + index, request(f"/{index}", "POST", b"q" * 3000), spacing=0.01)
        connection.server.send(start + index + 0.2, response(body=b"a" * size, etag="x"), spacing=0.001)
    return connection


def connect_each(sites):
    return [site.connect(1, client_port=40000 + number) for number, site in enumerate(sites)]


def frames_of(connections):
    return merge(*(each.frames for each in connections))


def test_each_version_and_cipher_gives_what_cleartext_does(sites, keylog):
    frames = frames_of(map(send_exchanges, connect_each(sites)))
    found = Decrypted(frames, keylog, block=7)
    clear = extract(send_exchanges(Connection(server_port=443).open(1)).frames).transactions
    expected = [
        replace(each, url=f"https://example.org{each.path}", client_port=40000 + number, connect_time=None)
        for number in range(len(sites))
        for each in clear
    ]
    assert [replace(each, connect_time=None, delivery=None) for each in found.transactions] == expected
    assert [each.connect_time for each in found.transactions[:5]] == pytest.approx(
        [0.003, None, None, 0.004, None]
    )
    wire = extract(frames).counters
    assert found.counters["decrypted_bytes"] == wire["tls_bytes"] > 480_000
    assert found.counters["decrypted_bytes.example.org"] == wire["tls_bytes.example.org"] == wire["tls_bytes"]
    assert (found.of(Gap), found.left_out, found.notices) == ([], {}, [])


def test_a_client_that_gives_up_ends_its_wait(sites, keylog):
    connection = sites[0].connect(1)
    connection.client.send(2, request("/a"))
    connection.tcp.close(7)
    found = Decrypted(connection.frames, keylog, block=100)
    assert [(each.closed_by, each.end) for each in found.transactions] == [("client", 7)]
    assert [(each.state, each.closed_by, each.end) for each in found.of(NoResponse)] == [
        ("closed", "client", 7)
    ]


def test_resumed_sessions_odd_ports_ipv6_and_ports_used_again(sites, keylog):
    connections = []
    for number, site in enumerate(sites[:2]):
        ends = {"client_port": 40000 + number, "server_port": 80}
        first = send_exchanges(site.connect(1, "fd00::1", "fd00::2", **ends), 1)
        first.tcp.close(3)
        again = send_exchanges(
            site.connect(4, "fd00::1", "fd00::2", resume=first, numbers=(7, 7), **ends), 1, start=5
        )
        assert again.client.tls.session_reused
        connections += [first, again]
    found = Decrypted(frames_of(connections), keylog)
    assert found.pairs == [("/0", 200)] * 4
    assert found.counters["decrypted_connections"] == 4


def test_http2_streams(pem, keylog):
    session = Site(pem, keylog, alpn="h2").connect(1)
    client = h2.connection.H2Connection()
    server = h2.connection.H2Connection(h2.config.H2Configuration(client_side=False))
    client.initiate_connection()
    server.initiate_connection()
    session.server.send(1.5, server.data_to_send())
    for stream in (1, 3):
        headers = {":method": "GET", ":scheme": "https", ":authority": "example.org", ":path": f"/{stream}"}
        client.send_headers(stream, headers.items(), end_stream=True)
        session.client.send(2 + stream / 10, data := client.data_to_send())
        server.receive_data(data)
    for time, stream, status in ((3, 3, "404"), (4, 1, "200")):
        server.send_headers(stream, [(":status", status)])
        server.send_data(stream, b"a" * 5000, end_stream=True)
        session.server.send(time, server.data_to_send())
    found = Decrypted(session.frames, keylog)
    assert [(each.url, each.version, each.status, each.ts, each.end) for each in found.transactions] == [
        ("https://example.org/1", "2", 200, 2.1, 4),
        ("https://example.org/3", "2", 404, 2.3, 3),
    ]


def test_an_incomplete_record_holds_back_the_watermark(sites, keylog):
    session = sites[0].connect(1)
    session.client.send(2, request("/slow"), mss=10, spacing=1)
    session.server.send(9, response())
    found = Decrypted(session.frames, keylog)
    assert [(each.ts, each.request_end) for each in found.transactions] == [(2, 8)]
    assert [each.ts for each in found.of(Underway)] == [2]


def test_tiny_shuffled_and_repeated_segments_behind_a_proxy_header(sites, keylog):
    tcp = Connection(server_port=443).open(1)
    tcp.client.send(1, b"PROXY TCP4 192.0.2.7 10.0.0.2 5555 443\r\n", mss=3)
    session = TlsSession(sites[0], [tcp])
    session.client.send_records = lambda time, records, **_: tcp.client.send(time, records, mss=7)
    send_exchanges(session.handshake(1))
    rng = random.Random(1)
    frames = merge(delayed(each, rng.random() / 50) for each in tcp.frames[3:] + tcp.frames[3::5])
    found = Decrypted(tcp.frames[:3] + frames, keylog, block=20)
    assert found.pairs == [("/0", 200), ("/1", 200), ("/2", 200)]
    assert {(each.proxied_client, each.lost_bytes) for each in found.transactions} == {("192.0.2.7", 0)}


def without(connections, *times):
    return [each for each in frames_of(connections) if each.time_ns not in [round(t * 1e9) for t in times]]


def test_a_hole_inside_a_record_costs_only_body_bytes(sites, keylog):
    found = Decrypted(without(map(send_exchanges, connect_each(sites)), 2.203, 3.215), keylog)
    assert found.pairs == [("/0", 200), ("/1", 200), ("/2", 200)] * 4
    assert {each.response_bytes for each in found.transactions} == {
        len(response(body=b"a" * 40_000, etag="x"))
    }
    assert [1460 <= each.lost_bytes < 1600 for each in found.transactions] == [True, True, False] * 4
    assert (found.of(Gap), found.left_out) == ([], {})


def test_a_record_that_lost_its_end_is_skipped(sites, keylog):
    connections = connect_each(sites)
    for each in connections:
        each.client.send(2, request("/cut"))
        each.server.send(2.1, response(content_length=2000))
        each.server.send(2.2, b"a" * 2000, spacing=0.001)
        send_exchanges(each, 2, start=3)
    found = Decrypted(without(connections, 2.201), keylog)
    assert found.pairs == [("/cut", 200), ("/0", 200), ("/1", 200)] * 4


def test_after_a_lost_header_every_request_is_a_gap_and_no_response_is_mispaired(sites, keylog):
    found = Decrypted(without([send_exchanges(sites[0].connect(1), 4)], 3), keylog)
    assert found.pairs == [("/0", 200)] + [(None, 200)] * 3
    assert [found.has_gap_at(time) for time in (2, 3, 4, 5)] == [False, True, True, True]
    assert found.left_out == {"dropped.tls_after_loss": 1}


def test_any_loss_leaves_each_request_listed_or_in_a_gap(sites, keylog):
    rng = random.Random(2)
    connections = [
        send_exchanges(sites[number % 4].connect(1, f"10.0.1.{number}", client_port=40000 + number), 4, 5000)
        for number in range(60)
    ]
    for each in connections:
        each.tcp.close(7)
    frames = [each for each in frames_of(connections) if rng.random() > 0.04]
    found = Decrypted(frames, keylog, block=50)
    listed = {(each.client, each.target) for each in found.transactions}
    assert 60 < sum(each.target is not None and each.status == 200 for each in found.transactions) < 240
    for number in range(60):
        for index in range(4):
            client = f"10.0.1.{number}"
            assert (client, f"/{index}") in listed or found.has_gap_at(2.02 + index, client)
    for each in found.transactions:
        if each.target and each.status:
            assert each.response_start == pytest.approx(2.2 + int(each.target[1:]))


def test_corrupt_bytes_affect_neither_tshark_nor_other_connections(sites, keylog):
    rng = random.Random(3)
    frames = send_exchanges(sites[0].connect(1), 1).frames
    for number in range(80):
        for each in send_exchanges(sites[number % 4].connect(1, f"10.0.1.{number}"), 2, 500).frames:
            data = bytearray(each.data)
            if len(data) > 60 and rng.random() < 0.2:
                data[rng.randrange(54, min(len(data), rng.choice((64, 200, 2000))))] = rng.randrange(256)
            frames.append(each._replace(data=bytes(data)))
    found = Decrypted(merge(frames), keylog, block=200)
    assert [each.status for each in found.transactions if each.client == "10.0.0.1"] == [200]
    assert found.counters["tshark_failures"] == 0


def test_connections_that_stay_encrypted_are_counted_and_give_gaps(pem, sites, keylog):
    keyed = send_exchanges(sites[0].connect(1))
    keyless = send_exchanges(Site(pem).connect(1, "10.0.0.7"))
    late = [each for each in send_exchanges(sites[0].connect(1, "10.0.0.8")).frames if each.time_ns > 2.1e9]
    found = Decrypted(merge(keyed.frames, keyless.frames, late), keylog)
    assert len(found.transactions) == 3
    assert found.left_out == {"skipped.tls_no_key": 1, "skipped.tls_handshake_missed": 1}
    assert {gap.client for gap in found.of(Gap)} == {"10.0.0.7", "10.0.0.8"}
    for client in ("10.0.0.7", "10.0.0.8"):
        assert [found.has_gap_at(time, client) for time in (3, 3.5, 4)] == [True, False, True]
    assert found.counters["decrypted_bytes"] == extract(keyed.frames).counters["tls_bytes"]


def test_a_missed_syn_costs_nothing(sites, keylog):
    assert len(Decrypted(send_exchanges(sites[0].connect(1)).frames[3:], keylog).transactions) == 3


def test_wrong_secrets_give_gaps_and_no_noise(sites, keylog):
    frames = frames_of(map(send_exchanges, connect_each(sites)))
    lines = [line.split() for line in keylog.read_text().splitlines() if line[0] != "#"]
    keylog.write_text("".join(f"{label} {number} {secret[::-1]}\n" for label, number, secret in lines))
    found = Decrypted(frames, keylog)
    assert (found.transactions, found.counters["decrypted_bytes"], found.counters["other_bytes"]) == (
        [],
        0,
        0,
    )
    assert found.left_out == {"dropped.tls_undecryptable": 4}
    assert found.has_gap_at(4)
    assert "wrong or incomplete" in found.notices[0]


def test_the_notice_says_why_nothing_was_decrypted(pem, sites, keylog):
    frames = send_exchanges(sites[0].connect(1)).frames
    for capture, cause in [
        (send_exchanges(Site(pem).connect(1)).frames, "matches no connection"),
        (frames[20:], "No TLS handshake"),
        (truncated(frames, 128), "handshakes are incomplete"),
        (send_exchanges(Connection().open(1)).frames, "holds no TLS"),
    ]:
        [notice] = Decrypted(capture, keylog).notices
        assert cause in notice


def test_neither_connection_of_a_tunnel_is_decrypted_or_reported_as_a_gap(sites, keylog):
    near = Connection("10.0.0.1", "10.0.0.2", server_port=3128).open(1)
    near.client.send(1, request("example.org:443", "CONNECT"))
    far = Connection("10.0.0.2", "10.0.1.1", server_port=443).open(1.1)
    near.server.send(1.2, response(content_length=None))
    send_exchanges(TlsSession(sites[0], [near, far]).handshake(1.3))
    found = Decrypted(merge(near.frames, far.frames), keylog)
    assert (found.events, found.left_out) == ([], {"skipped.tls_tunnel": 1})


def test_connections_outlive_the_tshark_that_saw_their_handshakes(sites, keylog):
    connections = connect_each(sites)
    for each in connections:
        each.client.send(1.5, request("/many"))
        each.server.send(1.6, response(content_length=250))
        for _ in range(250):
            each.server.send(1.6, b"a")
        send_exchanges(each)
    frames, processes = frames_of(connections), set()

    def watch(component):
        processes.add(component.extractor.decryptor.tshark.process)

    restarted = Decrypted(frames, keylog, 50, watch, max_tshark_bytes=450_000)
    assert len(processes) >= 3
    assert all(each.returncode is not None for each in processes)
    assert restarted.pairs == [("/many", 200), ("/0", 200), ("/1", 200), ("/2", 200)] * 4
    assert all(each.complete and not each.lost_bytes for each in restarted.transactions)


def test_limits_leave_gaps(sites, keylog, monkeypatch):
    monkeypatch.setattr(record_decryptor, "MAX_HISTORY_BYTES", 100)
    frames = frames_of(map(send_exchanges, connect_each(sites[:2])))
    found = Decrypted(frames, keylog, max_connections=1, max_tshark_bytes=100_000)
    assert found.pairs[0] == ("/0", 200)
    assert found.left_out == {"dropped.tls_connection_limit": 1, "dropped.tls_state_lost": 1}
    assert {gap.ts for gap in found.of(Gap)} >= {2, 3, 4}


@pytest.mark.parametrize("signal_number", [signal.SIGKILL, signal.SIGSTOP])
def test_a_tshark_that_dies_or_hangs_is_replaced(sites, keylog, monkeypatch, signal_number):
    def signal_tshark(component):
        decryptor = component.extractor.decryptor
        if component.counters["transactions"] == 1 and decryptor.generation == 1:
            os.kill(decryptor.tshark.process.pid, signal_number)
            monkeypatch.setattr(tshark, "TIMEOUT_SECONDS", 0.1 if signal_number == signal.SIGSTOP else 60)

    def start(command):
        monkeypatch.setattr(tshark, "TIMEOUT_SECONDS", 60)
        return tshark.Tshark(command)

    monkeypatch.setattr(record_decryptor, "Tshark", start)
    found = Decrypted(send_exchanges(sites[0].connect(1)).frames, keylog, after_block=signal_tshark)
    assert found.pairs == [("/0", 200), ("/1", 200), ("/2", 200)]
    assert (found.counters["tshark_failures"], found.notices) == (1, [])


def test_a_tshark_that_keeps_failing_leaves_gaps_and_shows_no_secret(sites, keylog, monkeypatch):
    frames = send_exchanges(sites[0].connect(1)).frames
    secret = keylog.read_text().split()[-1]
    monkeypatch.setattr(tshark, "find_command", lambda: ["sh", "-c", f"echo bad key {secret} >&2; exit 3"])
    found = Decrypted(frames, keylog)
    assert found.notices == [
        "TLS stays encrypted from here on, because tshark ended with status 3: bad key …"
    ]
    assert found.transactions == []
    assert all(map(found.has_gap_at, (2, 3, 4)))
