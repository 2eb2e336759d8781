"""Probes against an origin of the test's own, on loopback."""

import socketserver
import threading
import time

import pytest

from cachetap.analysis.probes.signature import make_signature
from cachetap.components.probes.component import Prober
from cachetap.components.probes.probe_filter import OwnProbes
from cachetap.events import Chain, InputError, Node, Transaction, Underway
from cachetap.events.chains import Probe
from cachetap.stacks import Stack, load

from ...analysis.traffic import CACHE, START, Traffic

NODE = Node(CACHE, 3128, "cache")
HEADERS = b'HTTP/1.1 200 OK\r\nETag: "2"\r\nContent-Length: %d\r\n\r\n'


class Handler(socketserver.StreamRequestHandler):
    def handle(self):
        lines = []
        while line := self.rfile.readline().strip():
            lines.append(line.decode())
        self.server.requests.append((self.client_address[1], lines))
        try:
            self.server.respond(self.wfile.write)
        except OSError:
            return  # the probe closed the connection


class Rig:
    """A prober that has seen the cache fetch example.org from the test's origin."""

    def __init__(self, origin, **options):
        self.origin = origin
        self.prober = Prober(Prober.Options(**{"rate_per_second": 100, **options}))
        self.emitted = []
        self.prober.send = self.emitted.extend
        self.prober.start()
        self.port = origin.server_address[1]
        now = time.time() - START
        fetch = Traffic().fetch(now, "/known", to="127.0.0.1", port=self.port, gets={"etag": '"1"'})
        self.prober.process([Chain(Traffic(proxy=True).request(now, "/known"), NODE, "miss", server=fetch)])
        self.emitted.clear()

    def hit(self, path="/a", ago=1, **details):
        chain = Chain(Traffic(proxy=True).request(time.time() - START - ago, path, **details), NODE, "hit")
        self.prober.process([chain])
        return chain

    def result(self, **details):
        chain = self.hit(**details)
        self.prober.finish()
        probe, passed = self.emitted
        assert passed is chain
        return probe


@pytest.fixture
def origin():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.released = [], threading.Event()
        server.respond = lambda write: write(HEADERS % 5 + b"hello")
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.released.set()
        server.shutdown()


def test_a_probe_sends_the_request_that_the_cache_would(origin):
    sends = {"accept_language": "fr", "user_agent": "someone", "forwarded_for": "192.0.2.7"}
    probe = Rig(origin).result(path="/a?b", sends=sends, gets={"vary": "accept-language"})
    ((_, lines),) = origin.requests
    assert [line for line in lines if not line.startswith("Cachetap-Probe: 1.")] == [
        "GET /a?b HTTP/1.1",
        "Host: example.org",
        "User-Agent: cachetap-probe",
        "Accept: */*",
        "Accept-Language: fr",
        "Connection: close",
    ]
    fetch = probe.fetch
    assert (probe.failure, fetch.status, fetch.response.etag, fetch.complete) == (None, 200, '"2"', True)
    assert fetch.response_bytes - fetch.response_head_bytes == 5
    assert fetch.ts <= fetch.response_start <= fetch.end <= time.time()


def test_a_url_whose_body_was_timed_is_probed_conditionally(origin):
    origin.respond = lambda write: write(b"HTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 304 Same\r\n\r\n")
    probe = Rig(origin).result(path="/known", gets={"etag": '"1"'})
    assert 'If-None-Match: "1"' in origin.requests[0][1]
    assert (probe.failure, probe.fetch.status) == (None, 304)


@pytest.mark.parametrize(
    ("response", "failure"),
    [
        (b"HTTP/1.1 302 Found\r\nLocation: /b\r\nContent-Length: 0\r\n\r\n", "other_status"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "other_status"),
        (b"HTTP/1.1 304 Unasked\r\n\r\n", "other_status"),
        (b"SSH-2.0\r\n\r\n", "bad_answer"),
        (b"", "bad_answer"),
        (HEADERS % 10 + b"short", "bad_answer"),
    ],
)
def test_failures_are_counted_and_redirects_not_followed(origin, response, failure):
    origin.respond = lambda write: write(response)
    rig = Rig(origin)
    assert rig.result().failure == failure
    assert rig.prober.counters[f"dropped.probe_{failure}"] == len(origin.requests) == 1


def test_an_origin_that_trickles_times_out(origin):
    def trickle(write):
        write(HEADERS % 1000)
        while not origin.released.wait(0.02):
            write(b"x")

    origin.respond = trickle
    assert Rig(origin, timeout_seconds=0.2).result().failure == "timeout"


def test_no_more_is_read_than_the_limit(origin):
    origin.respond = lambda write: write(HEADERS % 10**6 + bytes(10**6))
    fetch = Rig(origin, max_bytes=5000).result().fetch
    assert (fetch.response_bytes, fetch.complete) == (5000, False)


def test_hits_and_time_wait_for_probes_that_run_at_once(origin):
    all_arrived = threading.Barrier(3)
    origin.respond = lambda write: (all_arrived.wait(5), write(HEADERS % 0))
    rig = Rig(origin)
    chains = [rig.hit("/a"), rig.hit("/a"), rig.hit("/b")]
    assert rig.prober.advance(time.time()) == chains[0].client.ts
    assert rig.emitted == []
    all_arrived.wait(5)
    while len(rig.emitted) < 5:
        now = time.time()
        watermark = rig.prober.advance(now)
    assert watermark == now
    assert [each.failure for each in rig.emitted if isinstance(each, Probe)] == [None, None]
    assert (rig.prober.counters["probes_sent"], rig.prober.counters["probes_merged"]) == (2, 1)


def test_stopping_abandons_probes_and_keeps_their_hits(origin):
    origin.respond = lambda write: origin.released.wait(10)
    rig = Rig(origin, timeout_seconds=60)
    chain = rig.hit()
    rig.prober.is_hurried = True
    rig.prober.finish()
    rig.prober.close()
    assert (rig.emitted, rig.prober.counters["dropped.probe_at_exit"]) == ([chain], 1)


@pytest.mark.parametrize(
    ("options", "ago", "reason"),
    [
        ({}, 31, "too_late"),
        ({}, -3000, "too_late"),
        ({"remote_capture": True}, 1, "not_allowed"),
        ({"allow": ("other.example",)}, 1, "not_allowed"),
    ],
)
def test_a_hit_that_is_not_probed_passes_at_once(origin, options, ago, reason):
    rig = Rig(origin, **options)
    assert [rig.hit(ago=ago)] == rig.emitted
    assert rig.prober.counters == {f"skipped.probe_{reason}": 1}


def test_probes_are_off_unless_asked_for():
    file = load("monitor")
    file.set("files", "enabled", True)
    file.set("files", "paths", ["unread.pcap"])
    file.components.get("interfaces", {})["enabled"] = False
    assert not any(isinstance(part.component, Prober) for part in Stack(file).parts)


def kept_by(events, **options):
    stage, kept = OwnProbes(OwnProbes.Options(**options)), []
    stage.send = kept.extend
    stage.start()
    for event in events:
        stage.process([event])
    return kept, stage.counters


def test_this_processs_probes_are_known_with_no_key_file(origin):
    fetch = Rig(origin).result().fetch
    fetch.request.cachetap_probe = dict(line.split(": ") for line in origin.requests[0][1][1:])[
        "Cachetap-Probe"
    ]
    assert fetch.client_port == origin.requests[0][0]
    assert kept_by([fetch]) == ([], {"skipped.own_probe": 1})


def test_signed_requests_are_removed_and_copied_signatures_are_traffic(tmp_path):
    key = b"a key that only this test has"
    (tmp_path / "key").write_bytes(b"\xef\xbb\xbf" + key + b"\r\n")
    traffic = Traffic()
    ours, copy, plain = (traffic.fetch(0, "/a") for _ in range(3))
    signature = make_signature(key, ours.ts, ours.client_port, ours.server, 80, "/a")
    ours.request.cachetap_probe = copy.request.cachetap_probe = signature
    underway = Underway(ours.ts, ours.client, ours.client_port, "/a", ours.server, 80, ours.request)
    events = [underway, ours, copy, plain, Transaction(0, 0, "", 0, "", 0)]
    counted = {"skipped.own_probe": 1, "wrong_probe_marks": 1}
    assert kept_by(events, key_file=str(tmp_path / "key")) == (events[2:], counted)
    assert kept_by(events)[0] == events


def test_a_weak_key_is_refused(tmp_path):
    (tmp_path / "key").write_text("short")
    with pytest.raises(InputError, match="must have 16"):
        Prober(Prober.Options(key_file=str(tmp_path / "key"))).start()
