import shutil
import subprocess

import pytest

from cachetap.capture.packets.decoder import Decoder
from cachetap.capture.udp.icp import parse_icp
from cachetap.capture.udp.peer_queries import PeerQueries
from cachetap.events import Frames
from tests.capture.packets.test_decoder import IPV4, IPV6, decode, exchange, patched
from tests.capture.running import extract
from tests.capture.wrapping import (  # fmt: skip
    FORMS,
    MACS,
    ethernet,
    extended,
    h,
    in_ip,
    over_ip,
    over_udp,
    wifi,
    with_data,
    wrapped,
)
from tests.packets import Connection, delayed, icp, merge, pcapng, request, response, udp


def left_out(counters):
    return {name: count for name, count in counters.items() if name.startswith(("skipped.", "dropped."))}


@pytest.mark.parametrize("name", FORMS)
def test_every_form_gives_the_plain_result(name):
    for addresses in (IPV4, IPV6):
        frames = exchange(addresses)
        seen = extract(wrapped(frames, name), in_one_block=True)
        assert (seen.only, left_out(seen.counters)) == (extract(frames).only, {})
        datagram = [udp(1.0, (addresses[0], 3130), (addresses[1], 3130), icp(1, 1, "http://a/"))]
        if name != "ip in udp":  # without a tunnel header, only TCP is detected
            assert decode(wrapped(datagram, name))[1] == decode(datagram)[1]


@pytest.mark.parametrize("name", FORMS)
def test_a_form_truncated_at_any_byte_is_counted_and_never_reads_into_the_next_packet(name):
    [whole] = wrapped(exchange()[:1], name)
    tcp_end = whole.data.index(exchange()[0].data[14:]) + 40
    frames = [whole._replace(data=whole.data[:size]) for size in range(tcp_end)]
    segments, datagrams, counters = decode(frames)
    assert segments == []
    assert counters["skipped.headers_cut_off"] + len(datagrams) == len(frames)
    assert not datagrams or name in ("vxlan on any port", "ip in udp")


@pytest.mark.skipif(not shutil.which("tshark"), reason="needs tshark")
def test_wireshark_reads_our_forms_as_we_do(tmp_path):
    # tshark cannot decode these, or depends on a MAC address's vendor or the file's byte order.
    guessed = {"vxlan on any port", "ip in udp", "vxlan of linux", "big-endian nflog", "erspan iii of ip"}
    names = [name for name in FORMS if name not in guessed and not name.startswith("pseudowire")]
    (tmp_path / "forms").write_bytes(pcapng([wrapped(exchange()[:1], name)[0] for name in names]))
    command = ["tshark", "-n", "-r", tmp_path / "forms", "-T", "fields", "-e", "tcp.srcport"]
    ports = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert [name for name, port in zip(names, ports, strict=True) if port != "40000"] == []


@pytest.mark.parametrize(
    ("kind", "header"),
    [
        (0, h("00 0104 00000000")),
        (60, h("01 010c") + bytes(12)),
        (43, h("02 04 00 00000000") + bytes(16)),  # a routing header with no segments left
        (44, h("00 0000 00000001")),  # the only fragment
        (51, h("04 0000") + bytes(20)),
    ],
)
def test_ipv6_extension_headers_are_skipped(kind, header):
    frames = exchange(IPV6)
    twice = [extended(extended(each.data[14:], kind, header), 0, bytes(7)) for each in frames]
    changed = [with_data(each, ethernet(packet)) for each, packet in zip(frames, twice, strict=True)]
    assert extract(changed).only == extract(frames).only


@pytest.mark.parametrize("route_type", [0, 4])
def test_a_routed_packet_belongs_to_its_final_destination(route_type):
    def routed(frame):
        packet, stop = frame.data[14:], bytes(range(16))
        stops = packet[24:40] + stop if route_type == 4 else stop + packet[24:40]
        packet = extended(packet[:24] + stop + packet[40:], 43, bytes([4, route_type, 1, 1, 0, 0, 0]) + stops)
        return with_data(frame, ethernet(packet))

    frames = exchange(IPV6)
    assert extract([routed(each) for each in frames], in_one_block=True).only == extract(frames).only


@pytest.mark.parametrize("form", ["zero length", "overflowed length", "ipv6", "ipv6 jumbo option"])
def test_big_tcp(form):
    size = 200_000
    tcp = Connection(*(IPV6 if "ipv6" in form else IPV4)).open(1.0)
    tcp.client.send(2.0, request())
    response_data = response(body=bytes(size))
    tcp.server.send(3.0, response_data[:100])
    packet = tcp.frames[-1].data[14:]
    if "jumbo" in form:
        packet = extended(packet, 0, h("00 c204") + (len(response_data) + 28).to_bytes(4, "big"))
    packet += response_data[100:]
    length = (len(packet) % 65536 if "overflowed" in form else 0).to_bytes(2, "big")
    big = patched(with_data(tcp.frames[-1], ethernet(packet)), 18 if "ipv6" in form else 16, length)
    seen = extract([*tcp.frames[:-1], big]).only
    assert (seen.response_bytes, seen.complete, seen.lost_bytes) == (len(response_data), True, 0)


def test_wrong_checksums_change_nothing():
    frames = exchange()
    wrong = [patched(patched(each, 24, b"\xba\xad"), 50, b"\xba\xad") for each in frames]
    assert extract(wrong).only == extract(frames).only


def test_a_mirror_that_truncates_counts_like_a_short_snap_length():
    frames = exchange()
    seen = extract(wrapped([each._replace(data=each.data[:160]) for each in frames], "erspan ii")).only
    assert (seen.status, seen.response_bytes) == (200, extract(frames).only.response_bytes)


@pytest.mark.parametrize("port", [4789, 4790, 8472, 6081, 2152, 4754, 6635, 37008])
def test_a_dns_response_to_a_tunnels_port_is_no_tunnel(port):
    for first in range(256):
        _, [datagram], _ = decode([udp(1.0, (IPV4[0], 53), (IPV4[1], port), bytes([first]) * 60)])
        assert datagram.destination_port == port


def test_tunnels_nest_as_deep_as_the_limit():
    frames = exchange()
    for _ in range(8):
        frames = [with_data(each, ethernet(in_ip(each.data[14:]))) for each in frames]
    deeper = [with_data(each, ethernet(in_ip(each.data[14:]))) for each in frames]
    seen = extract(merge(frames, deeper))
    assert (seen.only.status, left_out(seen.counters)) == (200, {"skipped.tunnel_depth": len(deeper)})


@pytest.mark.parametrize(
    ("link_type", "data", "reason", "sender"),
    [
        (147, bytes(60), "unknown_link_type", None),
        (1, MACS + h("8100 0001") * 100, "tunnel_depth", None),
        (1, MACS + h("88e5") + bytes(60), "encrypted_packet", None),
        (105, wifi(bytes(40), "0841"), "encrypted_packet", None),
        (105, wifi(bytes(40), "8801", "8000"), "unsupported_encapsulation", None),
        (127, h("0000 0900 02000000 40") + wifi(bytes(40)), "malformed_packet", None),
        (1, over_ip(50, bytes(60)), "encrypted_packet", "192.0.2.1"),
        (1, over_ip(6, bytes(60)), "malformed_packet", "192.0.2.1"),
        (1, over_ip(47, h("0000 8200") + bytes(60)), "unsupported_encapsulation", None),
        (1, over_udp(2152, h("34ff 0040 00000001 00000085") + bytes(60)), "malformed_packet", None),
    ],
)
def test_an_undecodable_packet_is_counted_and_leaves_a_gap(link_type, data, reason, sender):
    counters = decode([])[2]
    decoder = Decoder(counters)
    decoder.decode(Frames.pack([with_data(exchange()[0], data, link_type)]))
    assert left_out(counters) == {f"skipped.{reason}": 1}
    assert [(gap.ts, gap.end, gap.client) for gap in decoder.advance(1.0)] == [(1.0, 1.0, sender)]


@pytest.mark.parametrize(
    "data",
    [
        MACS + h("0806") + bytes(46),
        MACS + h("0026 424203") + bytes(43),  # spanning tree
        MACS + h("8864 1100 0001 000a c021") + bytes(38),  # LCP
        over_ip(1, bytes(60)),
        over_ip(47, h("0000 0000")),
    ],
)
def test_network_control_traffic_leaves_no_gap(data):
    counters = decode([])[2]
    decoder = Decoder(counters)
    decoder.decode(Frames.pack([with_data(exchange()[0], data)]))
    assert (counters["not_ip"] + counters["not_tcp_or_udp"], decoder.advance(1.0)) == (1, [])


def test_an_unknown_link_type_is_named_once():
    decoder = Decoder(decode([])[2])
    decoder.decode(Frames.pack([each._replace(link_type=189) for each in exchange()]))
    [notice] = decoder.take_notices()
    assert "link type 189 (USB_LINUX)" in notice


DUPLICATES = {
    "vlan": lambda frame: patched(frame, 12, h("8100 0014"), replacing=0),
    "mac": lambda frame: patched(frame, 0, MACS),
    "ttl": lambda frame: patched(frame, 21 if frame.data[12] == 0x86 else 22, b"\x3f"),
    "tunnel": lambda frame: wrapped([frame], "vxlan")[0],
}


@pytest.mark.parametrize("addresses", [IPV4, IPV6])
@pytest.mark.parametrize("difference", DUPLICATES)
def test_mirrored_duplicates_change_nothing(difference, addresses):
    def doubled(frames):
        return merge(frames, [delayed(DUPLICATES[difference](each), 0.00004) for each in frames])

    frames = exchange(addresses)
    seen = extract(doubled(frames))
    assert seen.only == extract(frames).only
    assert (seen.counters["mirror_duplicates"], seen.counters["retransmissions"]) == (3, 0)

    requester, peer = (addresses[0], 3130), (addresses[1], 3130)
    exchanged = [
        udp(1.0, requester, peer, icp(1, 1, "http://a/")),
        udp(1.1, peer, requester, icp(2, 1, "http://a/")),
    ]
    _, datagrams, counters = decode(doubled(exchanged))
    queries = PeerQueries(parse_icp, counters, 3.0, 100)
    assert [query.result for query in map(queries.read, datagrams) if query] == ["hit"]
    assert (counters["mirror_duplicates"], queries.pending.expire(99.0)) == (2, [])


def test_a_duplicate_with_another_checksum_is_still_a_duplicate():
    frames = exchange()
    counters = extract(merge(frames, [patched(each, 50, b"\xba\xad") for each in frames])).counters
    assert (counters["mirror_duplicates"], counters["retransmissions"]) == (3, 0)


def test_a_fast_retransmission_with_no_ip_identifier_is_detected_by_its_timestamp():
    def stamped(frame, clock):
        frame = patched(patched(frame, 66, b"\x80"), 74, h("0101080a") + bytes([0, 0, 0, clock] * 2), 0)
        return patched(frame, 18, (len(frame.data) - 54).to_bytes(2, "big"))

    *handshake, exchanged = exchange(IPV6)[:4]
    counters = extract([*handshake, stamped(exchanged, 1), delayed(stamped(exchanged, 3), 0.002)]).counters
    assert (counters["mirror_duplicates"], counters["retransmissions"]) == (0, 1)


@pytest.mark.parametrize("form", ["qinq", "mpls", "gtp-u"])
def test_one_direction_alone_may_be_tagged_or_tunnelled(form):
    frames = exchange()
    mixed = [wrapped([each], form)[0] if each.data[29] == 1 else each for each in frames]
    assert extract(mixed).only == extract(frames).only


def test_spoofed_senders_widen_the_gap_instead_of_filling_a_table():
    broken = with_data(exchange()[0], over_ip(6, bytes(60)))
    decoder = Decoder(decode([])[2])
    decoder.decode(Frames.pack([patched(broken, 28, number.to_bytes(2, "big")) for number in range(1000)]))
    senders = [gap.client for gap in decoder.advance(1.0)]
    assert (len(senders), senders[-1]) == (257, None)
