"""Who closed an unfinished transaction, and the `NoResponse` events of the `http` component."""

import math
from collections import Counter

import pytest
from dpkt.tcp import TH_ACK, TH_RST, TH_SYN
from hyperframe.frame import RstStreamFrame

from cachetap.capture.http import waits
from cachetap.capture.packets.decoder import Decoder
from cachetap.capture.tcp import connect_failures
from cachetap.components.stages.protocols import Http
from cachetap.events import Frames, NoResponse, Transaction
from tests.capture.cgi.messages import HEADERS, REQUESTS, STDOUT, record
from tests.capture.http2.frames import PREFACE, SETTINGS, HeadersEncoder, request_headers
from tests.packets import Connection, merge, request, response


class Run:
    """Feeds frames a quarter of a second at a time, or in one block, until the capture ends."""

    def __init__(self, frames, until, step=0.25):
        http, self.events, watermark = Http(Http.Options()), [], -math.inf
        http.send = self.events.extend
        http.start()
        decoder, frames, now = Decoder(Counter()), merge(frames), 0.0
        while now < until:
            now, seen = min(until, now + step), len(self.events)
            due = [each for each in frames if each.time_ns <= now * 1e9]
            del frames[: len(due)]
            http.process(decoder.decode(Frames.pack(due))[0] if due else [])
            reached = http.advance(now)
            assert all(each.end >= watermark for each in self.events[seen:] if isinstance(each, NoResponse))
            watermark = reached
        http.advance(math.inf)
        self.counters = http.counters
        self.reports = [each for each in self.events if isinstance(each, NoResponse)]
        self.states = [(each.state, each.end) for each in self.reports]
        self.transactions = [each for each in self.events if isinstance(each, Transaction)]
        self.endings = [(each.closed_by, each.end) for each in self.transactions]


def asked(data=None):
    tcp = Connection().open(1.0)
    tcp.client.send(1.5, data or request("/a"))
    tcp.server.ack(1.5)
    return tcp


def syn(*times, port=40000, **ends):
    tcp = Connection(client_port=port, **ends)
    for time in times:
        tcp.client.segment(time, -1, flags=TH_SYN)
    return tcp


def refused(time, **ends):
    tcp = syn(time, **ends)
    tcp.server.segment(time + 0.125, -1, flags=TH_RST | TH_ACK)
    return tcp


def test_a_wait_is_reported_each_second_and_when_it_ends():
    tcp = asked()
    tcp.server.send(5.5, response())
    run = Run(tcp.close(6).frames, 9)
    assert run.states == [("waiting", 4), ("waiting", 5), ("answered", 5.5)]
    assert {(each.ts, each.client, each.client_port, each.site, each.path) for each in run.reports} == {
        (1.5, "10.0.0.1", 40000, "example.org", "/a")
    }
    assert run.endings == [(None, 5.5)]
    assert Run(tcp.frames, 9, step=9).states == [("answered", 5.5)]


@pytest.mark.parametrize("step", [0.25, 9])
@pytest.mark.parametrize("how", ["fin", "reset"])
@pytest.mark.parametrize("who", ["client", "server"])
@pytest.mark.parametrize("data", [request("/a"), *(each() for each in REQUESTS.values())])
def test_the_first_to_close_ends_the_wait(data, who, how, step):
    tcp = asked(data)
    getattr(getattr(tcp, who), how)(4.5)
    getattr(tcp, who).other.fin(4.625)
    run = Run(tcp.frames, 9, step)
    assert run.endings == [(who, 4.5)]
    assert run.states == [("waiting", 4)] * (step < 1) + [("closed", 4.5)]
    assert run.reports[-1].closed_by == who


@pytest.mark.parametrize("who", ["client", "server"])
def test_an_http2_stream_is_reset_alone(who):
    tcp, encoder = asked(PREFACE), HeadersEncoder()
    tcp.server.send(1.5, SETTINGS)
    tcp.client.send(2, b"".join(encoder.header_block(each, request_headers(f"/{each}")) for each in (1, 3)))
    getattr(tcp, who).send(4.5, RstStreamFrame(1).serialize())
    run = Run(tcp.frames, 6.5, step=9)
    assert run.endings == [(who, 4.5), (None, 6.5)]
    assert run.states == [("closed", 4.5), ("waiting", 6.5)]


def test_a_request_that_is_open_at_the_end_waited_until_then():
    run = Run(asked().frames, 5.5)
    assert run.endings == [(None, 5.5)]
    assert run.states == [("waiting", 4), ("waiting", 5), ("waiting", 5.5)]


def test_a_half_close_before_a_whole_response_closes_nothing():
    tcp = asked()
    tcp.client.fin(1.5)
    tcp.server.fin(4.5, response())
    run = Run(tcp.frames, 9)
    assert (run.endings, run.states) == ([(None, 4.5)], [("answered", 4.5)])


def test_a_response_to_a_client_that_has_given_up_is_no_response():
    tcp = asked()
    tcp.client.fin(4.5)
    tcp.server.send(8, response())
    run = Run(tcp.frames, 9, step=9)
    assert (run.endings, run.states) == ([("client", 4.5)], [("closed", 4.5)])


def test_a_download_that_is_cut_short_has_a_closer_and_no_wait():
    tcp = asked()
    tcp.server.send(2, response(body=bytes(100))[:-50])
    tcp.client.reset(8)
    run = Run(tcp.frames, 9)
    assert (run.endings, run.states) == ([("client", 2)], [])


@pytest.mark.parametrize(
    ("sent", "received"),
    [
        (request("/a", "POST", bytes(100))[:-50], b""),
        (request("example.org:443", "CONNECT"), response(content_length=None)),
        (REQUESTS["fastcgi"](), record(STDOUT, HEADERS)),
        (REQUESTS["uwsgi"](), HEADERS),
    ],
)
def test_uploads_tunnels_and_streamed_responses_are_not_waits(sent, received):
    tcp = asked(sent)
    tcp.server.send(2, received)
    assert Run(tcp.frames, 9).states == []


def test_a_response_that_the_capture_lost_is_no_wait_and_has_no_closer():
    tcp = asked()
    tcp.server.send(2, response(), lost=True)
    tcp.client.ack(2)
    run = Run(tcp.close(8).frames, 9)
    assert (run.states, run.transactions[0].closed_by) == ([], None)


def test_a_refusal_is_reported_once():
    tcp = refused(1)
    assert Run(tcp.frames + tcp.frames[1:], 30).reports == [
        NoResponse(1, 1.125, "refused", "10.0.0.1", 40000, "10.0.0.2", 80)
    ]


def test_a_syn_with_no_reply_is_reported_once():
    assert Run(syn(1, 2, 4, 8).frames, 30).states == [("connect_timeout", 4)]
    assert Run(syn(1).frames, 30).states == [("connect_timeout", 15)]
    assert Run(syn(1, 2).frames, 3).states == []


def test_a_one_sided_tap_shows_no_failure():
    frames = Connection().open(1).frames
    assert Run([frames[0], frames[2]], 30).states == []


def test_a_scan_of_one_address_leaves_room_for_another(monkeypatch):
    monkeypatch.setattr(connect_failures, "MAX_PER_SERVER", 3)
    scan = [frame for port in range(1, 11) for frame in refused(1, server_port=port).frames]
    run = Run(scan + refused(1.5, server="10.0.0.3").frames, 3)
    assert [each.server for each in run.reports] == ["10.0.0.2"] * 3 + ["10.0.0.3"]
    assert run.counters["skipped.connect_failure_limit"] == 7


def test_only_so_many_waits_are_reported_at_once(monkeypatch):
    monkeypatch.setattr(waits, "MAX_WAITING", 2)
    run = Run(asked(request("/a") * 5).frames, 4)
    assert (len(run.reports), run.counters["skipped.waiting_limit"] >= 3) == (4, True)
