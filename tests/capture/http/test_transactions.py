"""The fields of a transaction, and which connections count as HTTP."""

from collections import Counter

import pytest

from cachetap.capture.dispatch.extractor import Extractor
from cachetap.capture.http.digests import KEY
from cachetap.capture.http.header_parser import REQUEST_HEADER_PARSER, RESPONSE_HEADER_PARSER
from cachetap.events import RequestHeaders, ResponseHeaders, Transaction, Underway, encode_batch
from tests.capture.running import extract, feed, tcp_frames
from tests.packets import Connection, chunked, request, response

OK = response(body=b"hello")


def test_every_field_of_a_transaction():
    request_data, header_block = (
        request("/a?b", "POST", b"data", host="Example.org:8080"),
        response(content_length=6, age=3),
    )
    tcp = Connection(server_port=8080).open(1.0, rtt=0.5)
    tcp.client.send(2.0, request_data[:-2])
    tcp.client.send(2.5, request_data[-2:])
    tcp.server.send(4.0, header_block + b"abc")
    tcp.server.send(7.0, b"def")
    found, digested = extract(tcp.close(9.0).frames).only, KEY.start_body()
    digested.update(b"abcdef")
    assert found == Transaction(
        ts=2.0,
        request_end=2.5,
        response_start=4.0,
        end=7.0,
        client="10.0.0.1",
        client_port=40000,
        server="10.0.0.2",
        server_port=8080,
        method="POST",
        target="/a?b",
        url="http://example.org:8080/a?b",
        site="example.org:8080",
        path="/a?b",
        version="1.1",
        status=200,
        request_bytes=len(request_data),
        response_bytes=len(header_block) + 6,
        response_head_bytes=len(header_block),
        content_length=6,
        complete=True,
        connect_time=0.5,
        body_digest=KEY.body_digest(digested),
        first_for_site=True,
        request=RequestHeaders(host="Example.org:8080"),
        response=ResponseHeaders(age="3"),
    )
    assert (found.rtt, found.latency) == (5.0, 1.5)


def test_a_response_ends_when_its_last_hole_is_filled_and_is_counted_once():
    tcp = Connection().open(1.0)
    tcp.client.send(2.0, request())
    tcp.server.segment(3.0, 0, OK[:-4])
    tcp.server.segment(3.0, len(OK) - 2, OK[-2:])
    tcp.server.segment(4.0, len(OK) - 4, OK[-4:])
    tcp.server.segment(5.0, 0, OK)
    found = extract(tcp.frames).only
    assert (found.response_start, found.end, found.response_bytes, found.lost_bytes) == (3, 4, len(OK), 0)


def test_an_interim_response_is_counted_but_not_timed():
    found = extract(tcp_frames((">", request()), ("<", response(103)), ("<", OK))).only
    assert (found.response_start, found.response_head_bytes) == (4.0, len(response(103) + OK) - 5)


def test_only_a_connections_first_request_pays_for_the_handshake_and_a_sites_first_for_the_lookup():
    steps = [step for host in "aab" for step in [(">", request(host=host)), ("<", OK)]]
    found = extract(tcp_frames(*steps)).transactions
    assert [each.connect_time for each in found] == [0.0, None, None]
    assert [each.first_for_site for each in found] == [True, False, True]


@pytest.mark.parametrize(
    ("method", "target", "host", "url"),
    [
        ("GET", "/a", "Example.ORG:80", "http://example.org/a"),
        ("GET", "/a", None, "http://10.0.0.2/a"),
        ("GET", "/a b", "[::1]:81", "http://[::1]:81/a b"),
        ("GET", "/caf\N{LATIN SMALL LETTER E WITH ACUTE}", "h", "http://h/caf\xe9"),
        ("GET", "a", "h", "http://h/a"),
        ("GET", "HTTP://Other.org:80?q", "ignored", "http://other.org/?q"),
        ("GET", "/to/http://a@b/", "h", "http://h/to/http://a@b/"),
        ("OPTIONS", "*", "h", "http://h"),
        ("CONNECT", "other.org:443", "ignored", "other.org:443"),
    ],
)
def test_urls(method, target, host, url):
    found = extract(tcp_frames((">", request(target, method, host=host)), ("<", OK))).only
    assert (found.target, found.url) == (target, url)


def test_headers_are_found_in_any_case_and_repeats_and_folds_are_joined():
    headers = b"VIA: a\r\nvia:b \r\nVary: c,\r\n  d\r\nCF-Cache-Status: HIT\r\nETag: \xff\r\nOther: e\r\n"
    found = extract(tcp_frames((">", request()), ("<", b"HTTP/1.1 204 \r\n" + headers + b"\r\n"))).only
    assert found.response == ResponseHeaders(via="a, b", vary="c, d", x_cache="HIT", etag="\\xff")


@pytest.mark.parametrize(
    ("request_data", "flag"),
    [
        (request(cookie="id=SECRET"), "cookie"),
        (request(user_agent="a", cookie="a=b;\r\n Via: SECRET"), "cookie"),
        (request(authorization="Basic SECRET"), "authorization"),
        (request(cookie="a=b", proxy_authorization="Basic SECRET"), "cookie"),
        (request("ftp://me:SECRET@example.org/"), "authorization"),
        (request("me:SECRET@example.org:443", "CONNECT"), "authorization"),
    ],
)
def test_of_cookies_and_credentials_only_the_presence_is_kept(request_data, flag):
    body = chunked(b"SECRET", trailers=b"Set-Cookie: SECRET\r\n")
    response_data = response(403, body, set_cookie="id=SECRET", transfer_encoding="chunked")
    found = extract(tcp_frames((">", request_data), ("<", response_data))).only
    for _ in range(20):  # a line is cached only if it recurs
        extract(tcp_frames((">", request_data), ("<", response_data)))
    assert getattr(found.request, flag) is True
    assert found.response.set_cookie is True
    assert b"SECRET" not in encode_batch([found])
    lines = [
        cached.line
        for headers in (REQUEST_HEADER_PARSER, RESPONSE_HEADER_PARSER)
        for cached in headers.line_cache
    ]
    assert any(line.lower() == b"transfer-encoding: chunked\r\n" for line in lines)
    assert not any(b"SECRET" in line for line in lines)


def test_credentials_in_one_target_do_not_mark_others_with_the_same_headers():
    targets = ["http://example.org/", "http://me:x@example.org/"] * 20
    steps = [step for target in targets for step in ((">", request(target)), ("<", OK))]
    found = extract(tcp_frames(*steps)).transactions
    assert [each.request.authorization for each in found] == [False, True] * 20


@pytest.mark.parametrize("handshake", [True, False])
@pytest.mark.parametrize(("client_port", "server_port"), [(40000, 443), (80, 40000), (22, 53)])
def test_content_identifies_the_client_whatever_the_ports(client_port, server_port, handshake):
    tcp = Connection(client_port=client_port, server_port=server_port)
    if handshake:
        tcp.open(1.0)
    else:
        tcp.server.send(1.0, b"the end of an earlier body")
    tcp.client.send(2.0, request())
    tcp.server.send(3.0, OK)
    found = extract(tcp.frames).only
    assert (found.client_port, found.server_port, found.status) == (client_port, server_port, 200)


@pytest.mark.parametrize(
    ("steps", "counter"),
    [
        ([(">", b"\x16\x03\x01\x00\x05hello"), ("<", b"\x16\x03\x03"), ("<", b"more")], "tls_bytes"),
        ([("<", b"220 mail\r\n"), (">", b"EHLO me\r\n")], "other_bytes"),
        ([(">", b"PING"), ("<", b"PONG")], "other_bytes"),
        ([(">", b"PING")], "other_bytes"),
        ([(">", b"OPTIONS rtsp://a RTSP/1.0\r\n\r\n"), ("<", b"RTSP/1.0 200 OK\r\n\r\n")], "other_bytes"),
    ],
)
def test_other_protocols_are_only_counted(steps, counter):
    found = extract(tcp_frames(*steps))
    assert (found.transactions, found.gaps) == ([], [])
    assert found.counters[counter] == sum(len(data) for _, data in steps)


def test_a_slow_request_is_announced_once():
    extractor = Extractor(Counter())
    frames = tcp_frames((">", request("/quick")), ("<", OK), (">", request("/slow")), closed=False)
    feed(extractor.reassembler, frames, Counter())
    assert extractor.recorder.take_in_flight(4.0) == []
    assert extractor.recorder.take_in_flight(5.0) == [
        Underway(4.0, "10.0.0.1", 40000, "/slow", "10.0.0.2", 80)
    ]
    assert extractor.recorder.take_in_flight(6.0) == []
    assert [each.target for each in extractor.take()[0]] == ["/quick"]
    extractor.reassembler.finish()
    assert [each.target for each in extractor.take()[0]] == ["/slow"]
