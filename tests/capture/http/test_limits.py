"""Header blocks truncated by the snap length, and the limits that all connections share."""

import math

import pytest

from cachetap.capture.http import transaction_builder
from cachetap.capture.packets.decoder import Decoder
from cachetap.components.stages.protocols import Http
from cachetap.events import Frames
from tests.capture.http2.frames import PREFACE, HeadersEncoder, request_headers
from tests.capture.running import extract, tcp_frames
from tests.packets import Connection, request, response, truncated

GET, OK = request("/a"), response(body=bytes(500), etag="e" * 40)
PACKET_HEADER_BYTES = 54  # Ethernet, IP and TCP


def sending(port, data):
    tcp = Connection(client_port=port).open(1.0)
    tcp.client.send(1.5, data)
    return tcp.frames


@pytest.mark.parametrize("kept", range(len("GET /a "), len(GET) - 2))
def test_a_request_truncated_before_the_end_of_host_has_no_site(kept):
    found = extract(truncated(tcp_frames((">", GET)), PACKET_HEADER_BYTES + kept)).only
    assert (found.path, found.site, found.url, found.request_bytes) == ("/a", None, None, len(GET))


def test_a_complete_request_with_no_host_is_named_by_its_server():
    assert extract(tcp_frames((">", request("/a", host=None)))).only.url == "http://10.0.0.2/a"


def test_the_size_of_truncated_headers_is_inferred_from_the_body():
    found = extract(truncated(tcp_frames((">", GET), ("<", OK)), PACKET_HEADER_BYTES + 50)).only
    assert (found.response_bytes, found.response_head_bytes) == (len(OK), len(OK) - 500)


@pytest.mark.parametrize(
    ("kept", "last", "closed", "complete"),
    [(50, OK, False, True), (50, OK[:-200], True, False), (20, OK, True, True), (20, OK, False, False)],
    ids=["by its length", "short of its length", "by the close", "with no sign"],
)
def test_whether_a_truncated_response_is_known_to_be_complete(kept, last, closed, complete):
    frames = tcp_frames((">", GET), ("<", OK), (">", GET), ("<", last), closed=closed)
    assert [
        each.complete for each in extract(truncated(frames, PACKET_HEADER_BYTES + kept)).transactions
    ] == [
        True,
        complete,
    ]


@pytest.mark.parametrize("kept", range(20))
def test_an_exchange_that_is_too_truncated_to_recognise_is_a_gap(kept):
    found = extract(truncated(tcp_frames((">", GET), ("<", OK)), PACKET_HEADER_BYTES + kept))
    assert found.transactions or [gap for gap in found.gaps if gap.ts <= 2 <= gap.end]


@pytest.mark.parametrize(("kept", "notices"), [(0, 1), (30, 1), (200, 0)])
def test_the_operator_is_warned_only_if_headers_are_truncated(kept, notices):
    http = Http(Http.Options())
    http.start()
    frames = Frames.pack(truncated(tcp_frames((">", GET), ("<", OK)), PACKET_HEADER_BYTES + kept))
    http.process(Decoder(http.counters).decode(frames)[0])
    http.advance(math.inf)
    assert ["-s 0" in each for each in http.notices] == [True] * notices


@pytest.mark.parametrize(
    "unfinished",
    [
        GET[:-2] + b"X: " + bytes(9000),
        b"GET /" + b"a" * 9000,
        PREFACE + b"\0\x30\0\x01\x04\0\0\0\x01" + bytes(9000),
    ],
    ids=["header block", "first line", "HTTP/2"],
)
def test_the_largest_incomplete_header_blocks_make_room_for_a_small_one(unfinished):
    hogs = [frame for port in range(1, 4) for frame in sending(port, unfinished)]
    found = extract(
        hogs + tcp_frames((">", request("/small")), ("<", OK), mss=10), max_unfinished_bytes=20_000
    )
    assert ("/small", 200) in found.pairs
    assert found.counters["dropped.unfinished_heads_limit"] == 1
    assert "too many unfinished heads" in [gap.reason for gap in found.gaps]


def test_with_too_many_requests_open_in_total_only_a_connection_with_many_is_dropped(monkeypatch):
    monkeypatch.setattr(transaction_builder, "MAX_OPEN_TOTAL", 30)
    encoder = HeadersEncoder()
    streams = PREFACE + b"".join(
        encoder.header_block(number, request_headers("/")) for number in range(1, 40, 2)
    )
    found = extract(sending(1, GET * 25) + sending(2, streams) + tcp_frames((">", request("/b")), ("<", OK)))
    assert ("/b", 200) in found.pairs
    assert (found.counters["dropped.stream_limit"], found.counters["dropped.pipeline_limit"]) == (1, 0)


def test_later_requests_on_a_dropped_connection_are_gaps():
    found = extract(tcp_frames((">", request(x="y" * 200_000)), ("<", OK), (">", GET), ("<", OK)))
    assert [(gap.end, gap.reason) for gap in found.gaps] == [(2, "head too large"), (4, "head too large")]
