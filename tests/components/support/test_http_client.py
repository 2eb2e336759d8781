import socket
import subprocess
import sys
import threading
import time

import pytest

from cachetap.components.support.http_client import (
    BadResponse,
    ByteLimitReached,
    Connection,
    RequestFailed,
    TimedOut,
    Url,
)
from cachetap.events import InputError

from .servers import scripted_server

HEADERS = b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\n"  # 17 + 19 + 2 = 38 bytes
CHUNKED = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"


def sending(data):
    return lambda client: client.sendall(data)


@pytest.fixture
def server():
    with scripted_server(sending(HEADERS + b"hello")) as server:
        server.url = Url(f"http://127.0.0.1:{server.port}/hush?hush", "a test")
        yield server


def send_get(connection, server):
    connection.connect("127.0.0.1", server.port)
    connection.send("GET", "/", {"Host": "a"})


def test_a_post_carries_json_and_the_urls_credentials(server):
    url = Url(f"http://Aladdin:open%20sesame@127.0.0.1:{server.port}/a b?c=é#d", "a test")
    assert url.request(5, b"{}") == (200, b"")
    ((lines, body),) = server.requests
    assert (lines[0], body) == ("POST /a%20b?c=%C3%A9 HTTP/1.1", b"{}")
    assert {
        f"Host: 127.0.0.1:{server.port}",
        "Authorization: Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ==",  # the example of RFC 7617
        "Content-Type: application/json",
    } <= set(lines)
    assert str(url) == f"http://127.0.0.1:{server.port}"


@pytest.mark.parametrize(
    ("text", "authority"),
    [
        ("http://Example.org:80/", "example.org"),
        ("https://example.org:80/", "example.org:80"),
        ("https://bücher.example", "xn--bcher-kva.example"),
        ("http://[2001:db8::80]", "[2001:db8::80]"),
        ("http://[fe80::1%eth0]:81", "[fe80::1]:81"),
    ],
)
def test_the_host_header(text, authority):
    assert Url(text, "a test").authority == authority


@pytest.mark.parametrize(
    "text", ["ftp://a:21", "http://", "http://a:hush", "http://a b", "http://a\0b", "http://a/\udcff"]
)
def test_a_malformed_url_is_refused_without_quoting_it(text):
    with pytest.raises(InputError, match=r"^a test needs a URL of the form http\[s\]://HOST\S+$"):
        Url(text, "a test")


@pytest.mark.parametrize(
    "response",
    [
        HEADERS + b"hello",
        CHUNKED + b"2\r\nhe\r\n3\r\nllo\r\n0\r\n\r\n",
        b"HTTP/1.0 200\n\nhello",
        b"HTTP/1.1 100 Continue\r\n\r\n" + HEADERS + b"hello",
        b"HTTP/1.1 200 OK\r\n" + b"Link: %s\r\n" % (b"a" * 50_000) * 3 + b"\r\nhello",
    ],
    ids=["length", "chunked", "until close", "interim", "long headers"],
)
def test_every_framing_is_read_up_to_the_limit(server, response):
    server.respond = sending(response)
    assert [server.url.request(5, max_bytes=limit)[1] for limit in (3, 99)] == [b"hel", b"hello"]


def test_a_body_that_is_not_wanted_is_not_waited_for(server):
    server.respond = lambda client: (client.sendall(HEADERS), server.ended.wait(10))
    assert server.url.request(5) == (200, b"")


@pytest.mark.parametrize("response", [b"", b"hush\r\n\r\n", HEADERS + b"hush", CHUNKED + b"4\r\nhush\r\n"])
def test_a_bad_or_truncated_response_fails_without_being_quoted(server, response):
    server.respond = sending(response)
    with pytest.raises(BadResponse) as failure:
        server.url.request(5, max_bytes=99)
    assert "hush" not in str(failure.value)


def test_a_header_cannot_add_to_the_request(server):
    server.url.headers["Authorization"] = "hush\r\nX: y"
    with pytest.raises(RequestFailed, match=r"^the request has a character that HTTP does not allow$"):
        server.url.request(5)


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nX: ", b"HTTP/1.1 200 OK\r\n\r\n"])
def test_the_deadline_holds_while_bytes_trickle_in(server, start):
    def trickle(client):
        client.sendall(start)
        while not server.ended.wait(0.02):
            client.sendall(b"x")

    server.respond = trickle
    with pytest.raises(TimedOut, match=r"in 0\.2 s"):
        server.url.request(0.2, max_bytes=500)


def test_the_deadline_covers_the_tls_handshake():
    with socket.create_server(("127.0.0.1", 0)) as silent, pytest.raises(TimedOut):
        Url(f"https://127.0.0.1:{silent.getsockname()[1]}", "a test").request(0.2)


def test_a_cancelled_request_reads_no_more(server):
    cancelled = threading.Event()
    with Connection(5, cancelled) as connection:
        send_get(connection, server)
        cancelled.set()
        with pytest.raises(TimedOut, match="cancelled"):
            connection.read_response()
    assert connection.received_bytes == 0


def test_the_limit_on_wire_bytes_includes_the_headers(server):
    with Connection(5, max_wire_bytes=40) as connection:
        send_get(connection, server)
        connection.read_response()
        with pytest.raises(ByteLimitReached):
            connection.read_body(99)
    sent = len("GET / HTTP/1.1\r\nHost: a\r\n\r\n")
    assert (connection.sent_bytes, connection.header_bytes, connection.received_bytes) == (sent, 38, 40)


@pytest.mark.skipif(sys.platform != "linux", reason="needs kernel timestamps")
def test_times_are_those_of_arrival_and_not_of_reading(server):
    sent = threading.Event()
    server.respond = lambda client: (time.sleep(0.1), client.sendall(HEADERS + b"hello"), sent.set())
    with Connection(5) as connection:
        send_get(connection, server)
        sent.wait(5)
        time.sleep(0.1)
        reading_began = time.time()
        connection.read_response()
    assert connection.sent_at + 0.09 < connection.first_byte_at <= connection.last_byte_at < reading_began


def test_connect_refuses_a_name(server):
    with pytest.raises(RequestFailed), Connection(5) as connection:
        connection.connect("localhost", server.port)


def test_the_next_address_is_tried_when_one_refuses(server, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        found = [(socket.AF_INET, 0, 0, "", each) for each in (closed.getsockname(), server.server_address)]
        monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: list(found))
        assert server.url.request(5) == (200, b"")
        found.pop()
        with pytest.raises(RequestFailed, match="Connection refused"):
            server.url.request(5)


def test_redirects_and_proxy_variables_are_ignored(server, monkeypatch):
    server.respond = sending(b"HTTP/1.1 302 Found\r\nLocation: /b\r\n\r\n")
    with scripted_server(sending(b"")) as proxy:
        for name in ("http_proxy", "https_proxy", "all_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{proxy.port}")
        monkeypatch.setenv("no_proxy", "")
        assert server.url.request(5) == (302, b"")
    assert (len(server.requests), proxy.requests) == (1, [])


def test_slow_modules_are_imported_late():
    code = "import sys, cachetap.components.support.http_client; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert not {"h11", "ssl", "urllib.request"} & set(loaded.split())
