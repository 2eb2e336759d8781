"""Detection of PROXY headers and of the ClientHello at the start of a connection."""

import pytest

from cachetap.capture.dispatch import tls_sni
from tests.capture.openings import PROXY_V1, client_hello, proxy_v2
from tests.capture.running import extract, tcp_frames
from tests.packets import Connection, request, response, truncated

GET, OK = request("/a"), response()
OVER_TLS = b"\x01\0\x02h2" + b"\x20\0\x05\x01\0\0\0\0"
any_segment_size = pytest.mark.parametrize("mss", [1460, 13, 1])


def tls_counters(found):
    return {name: count for name, count in found.counters.items() if name.startswith("tls_bytes")}


@any_segment_size
@pytest.mark.parametrize(
    ("header", "client", "scheme"),
    [
        (PROXY_V1, "192.0.2.7", "http"),
        (b"PROXY TCP6 2001:DB8:0::7 ::1 5555 443\r\n", "2001:db8::7", "https"),
        (b"PROXY UNKNOWN\r\n", None, "http"),
        (b"PROXY UNKNOWN ::1 ::1 1 2\r\n", None, "http"),
        (proxy_v2(), "192.0.2.7", "http"),
        (proxy_v2("2001:db8::7"), "2001:db8::7", "http"),
        (proxy_v2("::ffff:192.0.2.7"), "192.0.2.7", "http"),
        (proxy_v2(tlvs=OVER_TLS), "192.0.2.7", "https"),
        (proxy_v2(tlvs=b"\x20\0\x05" + bytes(5)), "192.0.2.7", "http"),
        (proxy_v2(command=0x20), None, "http"),
        (proxy_v2(family=0), None, "http"),
        (proxy_v2("10.9.9.9") + PROXY_V1, "192.0.2.7", "http"),
    ],
    ids=str,
)
def test_a_proxy_header_names_the_client_of_every_request(header, client, scheme, mss):
    found = extract(tcp_frames((">", header + GET), ("<", OK), (">", GET), ("<", OK), mss=mss))
    expected = (client, client and 5555, f"{scheme}://example.org/a", len(GET), 200)
    assert [
        (t.proxied_client, t.proxied_port, t.url, t.request_bytes, t.status) for t in found.transactions
    ] == [expected] * 2


def test_a_request_starts_after_its_proxy_header():
    assert extract(tcp_frames((">", PROXY_V1[:9]), (">", PROXY_V1[9:]), (">", GET))).only.ts == 4


def test_a_binary_proxy_header_may_lose_its_tlvs():
    found = extract(truncated(tcp_frames((">", proxy_v2(tlvs=bytes(300))), (">", GET), ("<", OK)), 128))
    assert (found.only.proxied_client, found.pairs, found.gaps) == ("192.0.2.7", [("/a", 200)], [])


@pytest.mark.parametrize(
    "header",
    [
        PROXY_V1.replace(b".7", b".777"),
        PROXY_V1.replace(b"5555", b"99999"),
        b"PROXY " + b"x" * 200,
        proxy_v2(command=0x31),
        proxy_v2(family=0x21),
    ],
    ids=["address", "port", "endless", "version", "too short"],
)
def test_a_bad_proxy_header_is_counted_and_sets_no_client(header):
    found = extract(tcp_frames((">", header), (">", GET), ("<", OK)))
    assert (found.only.proxied_client, found.counters["skipped.invalid_proxy_header"]) == (None, 1)


@any_segment_size
@pytest.mark.parametrize("header", [b"", PROXY_V1, proxy_v2()], ids=["bare", "v1", "v2"])
def test_tls_is_counted_by_server_name(header, mss):
    hello = client_hello("Shop.Example")
    found = extract(tcp_frames((">", header + hello), ("<", bytes(50)), ("<x", bytes(7)), mss=mss))
    assert tls_counters(found) == dict.fromkeys(["tls_bytes", "tls_bytes.shop.example"], len(hello) + 57)


def test_a_hello_may_span_records():
    message = client_hello("shop.example")[5:]
    parts = [message[at : at + 50] for at in range(0, len(message), 50)]
    records = b"".join(b"\x16\x03\x01\0%c%s" % (len(part), part) for part in parts)
    assert extract(tcp_frames((">", records), mss=40)).counters["tls_bytes.shop.example"] == len(records)


@pytest.mark.parametrize(
    "name", [None, b"a<b>.example", b"a\x1b[mb.exampl", b"a..b.example", b"abc.example\n"]
)
def test_with_no_valid_name_only_the_total_is_counted(name):
    hello = client_hello("shop.example").replace(b"shop.example", name) if name else client_hello(None)
    found = extract(tcp_frames((">", hello)))
    assert tls_counters(found) == {"tls_bytes": len(hello)}
    assert found.counters["skipped.invalid_server_name"] == bool(name)


def test_a_truncated_server_name_is_ignored():
    hello = client_hello("shop.example")
    found = extract(truncated(tcp_frames((">", hello)), 54 + hello.index(b".example")))
    assert tls_counters(found) == {"tls_bytes": len(hello)}


def test_names_are_capped(monkeypatch):
    monkeypatch.setattr(tls_sni, "MAX_NAMES", 2)
    frames = []
    for port, name in enumerate("abca", 1):
        tcp = Connection(client_port=port).open(port)
        tcp.client.send(port, client_hello(name))
        frames += tcp.frames
    found = extract(frames)
    assert set(tls_counters(found)) == {"tls_bytes", "tls_bytes.a", "tls_bytes.b"}
    assert found.counters["skipped.server_name_limit"] == 1
