from collections import Counter

import pytest

from cachetap.capture.packets.decoder import Decoder
from cachetap.events import Datagram, Frames
from tests.capture.running import extract
from tests.packets import ETHERNET, SLL, SLL2, Connection, request, response, truncated, udp

IPV4, IPV6 = ("10.0.0.1", "10.0.0.2"), ("2001:db8::1", "2001:db8::2")
IP_AT, TCP_AT = 14, 34


def decode(frames):
    counters = Counter()
    return *Decoder(counters).decode(Frames.pack(frames)), counters


def exchange(addresses=IPV4, **framing):
    tcp = Connection(*addresses, **framing).open(1.0)
    tcp.client.send(2.0, request("/a"))
    tcp.server.send(3.0, response(body=b"x" * 2000))
    return tcp.close(4.0).frames


def patched(frame, at, new, replacing=None):
    data = frame.data[:at] + new + frame.data[at + (len(new) if replacing is None else replacing) :]
    return frame._replace(data=data, wire_length=len(data))


@pytest.mark.parametrize("addresses", [IPV4, IPV6])
@pytest.mark.parametrize("vlans", [(), (7,), (7, 8)])
@pytest.mark.parametrize("link", [ETHERNET, SLL, SLL2])
def test_every_link_carries_tcp_and_udp(link, vlans, addresses):
    seen = extract(exchange(addresses, link=link, vlans=vlans)).only
    assert (seen.client, seen.server, seen.target, seen.complete) == (*addresses, "/a", True)

    source, destination = (addresses[0], 5), (addresses[1], 6)
    _, datagrams, _ = decode([udp(1.5, source, destination, b"hi", link=link, vlans=vlans)])
    assert datagrams == [Datagram(1.5, *source, *destination, b"hi", 2)]


def padded(frame):
    return patched(frame, len(frame.data), b"\xee" * 10)


def with_ip_options(frame):
    length = (len(frame.data) - IP_AT + 4).to_bytes(2, "big")
    return patched(patched(frame, IP_AT, b"\x46\0" + length), TCP_AT, b"\x01" * 4, replacing=0)


def with_tcp_options(frame):
    frame = patched(frame, IP_AT + 2, (len(frame.data) - IP_AT + 4).to_bytes(2, "big"))
    return patched(patched(frame, TCP_AT + 12, b"\x60"), TCP_AT + 20, b"\x01" * 4, replacing=0)


def offloaded(frame):
    return patched(frame, IP_AT + 2, b"\0\0")


@pytest.mark.parametrize(
    ("addresses", "change"),
    [(IPV4, padded), (IPV6, padded), (IPV4, with_ip_options), (IPV4, with_tcp_options), (IPV4, offloaded)],
)
def test_what_surrounds_the_payload_changes_nothing(addresses, change):
    frames = exchange(addresses)
    assert extract([change(each) for each in frames]).only == extract(frames).only


def test_a_truncated_datagram_keeps_its_size():
    _, [datagram], _ = decode(truncated([udp(1.0, (IPV4[0], 5), (IPV4[1], 6), b"x" * 100)], 50))
    assert (datagram.payload, datagram.size) == (b"x" * 8, 100)


@pytest.mark.parametrize(
    ("at", "new", "reason"),
    [
        (12, b"\x08\x06", "not_ip"),
        (IP_AT + 9, b"\x01", "not_tcp_or_udp"),
        (IP_AT, b"\x44", "skipped.malformed_packet"),
        (IP_AT + 2, b"\0\x10", "skipped.malformed_packet"),
        (IP_AT + 6, b"\x20\0", "skipped.malformed_packet"),
        (TCP_AT + 12, b"\x40", "skipped.malformed_packet"),
        (TCP_AT + 12, b"\xf0", "skipped.malformed_packet"),
    ],
)
def test_a_packet_that_is_skipped_is_counted_with_its_reason(at, new, reason):
    syn = exchange()[0]
    assert decode([patched(syn, at, new)]) == ([], [], {"packets": 1, "packet_bytes": 54, reason: 1})


def test_an_unknown_link_type_is_counted():
    assert decode([exchange()[0]._replace(link_type=147)])[2]["skipped.unknown_link_type"] == 1


@pytest.mark.parametrize("addresses", [IPV4, IPV6])
def test_headers_truncated_at_any_byte_are_never_read_from_the_next_packet(addresses):
    syn = exchange(addresses, vlans=(7,))[0]
    frames = [syn._replace(data=syn.data[:size]) for size in range(len(syn.data))]
    segments, _, counters = decode(frames)
    assert (segments, counters["skipped.headers_cut_off"]) == ([], len(frames))
