"""Message boundaries. Each exchange is fed whole, byte by byte, and with trailing data."""

import pytest

from tests.capture.running import extract, tcp_frames
from tests.packets import Connection, chunked, request, response

CHUNKED = {"transfer_encoding": "chunked"}
DECOY = response(500) + request("/decoy")
GET, OK = request(), response(body=b"hello")

# name: (request, response, final status)
EXCHANGES = {
    "length": (GET, OK, 200),
    "empty body": (GET, response(404), 404),
    "bodies that look like messages": (request(method="POST", body=DECOY), response(body=DECOY), 200),
    "repeated length": (GET, response(body=b"hello", content_length="5, 5"), 200),
    "chunked": (GET, response(body=chunked(b"a", DECOY, b"0\r\n\r\n"), **CHUNKED), 200),
    "chunked upload": (request("/", "PUT", chunked(b"abc"), content_length=None, **CHUNKED), OK, 200),
    "trailers": (GET, response(body=chunked(b"a", trailers=b"X-Sum: 1\r\nX-B: 2\r\n"), **CHUNKED), 200),
    "chunk extensions": (GET, response(body=b"A ;x=y\r\n0123456789\r\n000;z\r\n\r\n", **CHUNKED), 200),
    "chunked beats length": (GET, response(body=chunked(b"abc"), content_length=2, **CHUNKED), 200),
    "coded, then chunked": (GET, response(body=chunked(b"abc"), transfer_encoding="gzip, Chunked"), 200),
    "interim": (GET, response(100) + response(103, link="</a>") + OK, 200),
    "HEAD": (request(method="HEAD"), response(content_length=5000), 200),
    "HEAD, chunked": (request(method="HEAD"), response(**CHUNKED), 200),
    "204": (GET, response(204, content_length=None), 204),
    "304": (GET, response(304, content_length=5000), 304),
    "refused CONNECT": (request("example.org:443", "CONNECT"), response(407, b"who?"), 407),
    "declined upgrade": (request(upgrade="websocket"), OK, 200),
    "bare line feeds": (GET.replace(b"\r", b""), OK.replace(b"\r", b""), 200),
    "no reason phrase": (GET, b"HTTP/1.1 200\r\ncontent-length:0\r\n\r\n", 200),
    "no headers": (b"GET / HTTP/1.0\r\n\r\n", b"HTTP/1.0 204 No Content\r\n\r\n", 204),
    "unusual method": (request(method="m-search"), OK, 200),
    "folded length": (GET, b"HTTP/1.1 200 OK\r\nContent-Length:\r\n\t2\r\n\r\nhi", 200),
}
each_exchange = pytest.mark.parametrize(
    ("request_data", "response_data", "status"), EXCHANGES.values(), ids=EXCHANGES
)
whole_and_by_byte = pytest.mark.parametrize("mss", [1460, 1])


def measured(frames):
    found = extract(frames)
    assert not found.gaps
    return [
        (each.status, each.request_bytes, each.response_bytes, each.complete) for each in found.transactions
    ]


@whole_and_by_byte
@each_exchange
def test_a_message_ends_where_it_should(request_data, response_data, status, mss):
    frames = tcp_frames(
        (">", request_data), ("<", response_data), (">", request_data), ("<", response_data), mss=mss
    )
    assert measured(frames) == [(status, len(request_data), len(response_data), True)] * 2


@each_exchange
def test_the_next_message_may_follow_in_the_same_segment(request_data, response_data, status):
    frames = tcp_frames((">", request_data + GET), ("<", response_data + OK))
    assert measured(frames) == [
        (status, len(request_data), len(response_data), True),
        (200, len(GET), len(OK), True),
    ]


@whole_and_by_byte
def test_blank_lines_between_messages_are_skipped(mss):
    frames = tcp_frames((">", b"\r\n" + GET + b"\r\n"), ("<", OK + b"\r\n"), (">", GET), ("<", OK), mss=mss)
    assert measured(frames) == [(200, len(GET), len(OK), True)] * 2


@pytest.mark.parametrize("junk", [b"\0\1\2", b"<p>more</p>\r\n\r\n"])
def test_junk_after_a_message_does_not_cost_the_next_ones(junk):
    steps = [(">", request("/1") + junk), ("<", OK + junk), (">", request("/2")), ("<", response(404))]
    found = extract(tcp_frames(*steps))
    assert found.pairs == [("/1", 200), ("/2", 404)]
    assert found.counters["skipped.not_http"] == 2


@pytest.mark.parametrize(
    ("response_data", "reason"),
    [
        (response(body=b"hello", content_length="5, 6"), "skipped.invalid_content_length"),
        (response(content_length="-1"), "skipped.invalid_content_length"),
        (response(body=b"zz\r\nhello", **CHUNKED), "skipped.invalid_chunk"),
        (response(body=b"1" * 9000, **CHUNKED), "skipped.invalid_chunk"),
    ],
    ids=["two lengths", "negative length", "chunk size", "endless chunk line"],
)
def test_broken_framing_is_counted_and_ends_with_the_next_request(response_data, reason):
    found = extract(tcp_frames((">", GET), ("<", response_data), (">", GET), ("<", OK)))
    sizes = [(each.response_bytes, each.complete) for each in found.transactions]
    assert (sizes, found.counters[reason]) == ([(len(response_data), False), (len(OK), True)], 1)


@whole_and_by_byte
def test_a_body_with_no_length_runs_to_the_close(mss):
    response_data = response(body=DECOY, content_length=None)
    assert measured(tcp_frames((">", GET), ("<", response_data), mss=mss)) == [
        (200, len(GET), len(response_data), True)
    ]


@whole_and_by_byte
@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r\n\r\n"])
def test_http_09_has_no_status(ending, mss):
    found = extract(tcp_frames((">", b"GET /old" + ending), ("<", b"<html>hello</html>"), mss=mss)).only
    assert (found.url, found.version, found.status) == ("http://10.0.0.2/old", "0.9", None)
    assert found.response_bytes == 18


@whole_and_by_byte
@pytest.mark.parametrize(
    ("request_data", "response_data", "status"),
    [
        (request("example.org:443", "CONNECT"), response(200, content_length=None), 200),
        (request("example.org:443", "CONNECT"), response(200, content_length=9), 200),
        (request(upgrade="websocket"), response(101, upgrade="websocket"), 101),
    ],
    ids=["CONNECT", "CONNECT with a length", "upgrade"],
)
def test_what_follows_a_switch_is_only_counted(request_data, response_data, status, mss):
    frames = tcp_frames(
        (">", request_data), ("<", response_data + b"hi"), (">", GET), ("<x", b"lost"), ("<", OK), mss=mss
    )
    assert measured(frames) == [(status, len(request_data), len(response_data), True)]
    assert extract(frames).counters["tunnel_bytes"] == len(b"hi" + GET + b"lost" + OK)


def test_a_client_may_wait_for_100_continue():
    header_block = request(method="POST", expect="100-continue", content_length=4)
    frames = tcp_frames((">", header_block), ("<", response(100)), (">", b"body"), ("<", OK))
    assert measured(frames) == [(200, len(header_block) + 4, len(response(100) + OK), True)]


@pytest.mark.parametrize("body", [b"", b"x" * 500], ids=["withheld", "sent anyway"])
def test_a_refused_upload_may_or_may_not_be_sent(body):
    header_block = request("/1", "POST", expect="100-continue", content_length=500)
    frames = tcp_frames(
        (">", header_block), ("<", response(417)), (">", body), (">", request("/2")), ("<", OK)
    )
    assert extract(frames).pairs == [("/1", 417), ("/2", 200)]


@pytest.mark.parametrize(
    "response_data",
    [response(body=b"half", content_length=8), response(body=b"8\r\nhalf", **CHUNKED), OK[:25]],
    ids=["length", "chunked", "headers"],
)
def test_a_response_that_stops_short_is_incomplete(response_data):
    assert measured(tcp_frames((">", GET), ("<", response_data))) == [
        (200, len(GET), len(response_data), False)
    ]


def test_a_reset_leaves_a_body_with_no_length_incomplete():
    tcp = Connection().open(1.0)
    tcp.client.send(2.0, GET)
    tcp.server.send(3.0, response(body=b"some", content_length=None))
    tcp.client.reset(4.0)
    found = extract(tcp.frames).only
    assert (found.status, found.complete, found.end) == (200, False, 3.0)


def test_a_request_with_no_response_ends_when_the_client_closes():
    found = extract(tcp_frames((">", GET))).only
    assert (found.status, found.end, found.rtt, found.latency) == (None, 3.0, None, None)


def test_a_request_that_crosses_the_servers_fin_is_unanswered():
    tcp = Connection().open(1.0)
    tcp.client.send(2.0, request("/1"))
    tcp.server.send(3.0, OK)
    tcp.server.fin(9.0)
    tcp.client.send(9.0, request("/2"), acked=len(OK))
    assert extract(tcp.frames).pairs == [("/1", 200), ("/2", None)]


def test_a_response_to_an_incomplete_request_is_paired_with_it():
    assert extract(tcp_frames((">", GET[:-4]), ("<", response(408)))).pairs == [("/", 408)]


@pytest.mark.parametrize(
    ("request_data", "counter"),
    [
        (GET[:-2] + b"X: " + b"y" * 200_000, "dropped.head_limit"),
        (GET[:-2] + b"X: y\r\n" * 1001 + b"\r\n", "dropped.head_limit"),
        (GET * 1001, "dropped.pipeline_limit"),
    ],
    ids=["header size", "header count", "pipeline"],
)
def test_past_a_limit_only_that_connection_is_dropped(request_data, counter):
    greedy = Connection(client_port=5).open(1.0)
    greedy.client.send(1.5, request_data)
    greedy.server.send(1.6, response(400))
    found = extract(greedy.frames + tcp_frames((">", request("/other")), ("<", OK)))
    assert [pair for pair in found.pairs if pair[1]] == [("/other", 200)]
    assert (found.counters[counter], len(found.gaps)) == (1, 1)
