"""Re-encapsulates plain Ethernet frames in other link layers and tunnels."""

import socket
import struct

import dpkt

MACS = bytes.fromhex("020000000002 020000000001")
OUTER_V4 = socket.inet_aton("192.0.2.1") + socket.inet_aton("192.0.2.2")
OUTER_V6 = b"".join(socket.inet_pton(socket.AF_INET6, f"2001:db8:f::{host}") for host in (1, 2))
SNAP = bytes.fromhex("aaaa03 000000")


def h(text):
    return bytes.fromhex(text)


def is_v6(packet):
    return packet[0] >> 4 == 6


def typed(packet):
    return (h("86dd") if is_v6(packet) else h("0800")) + packet


def ethernet(packet, macs=MACS):
    return macs + typed(packet)


def ipv4(protocol, payload, identifier=0):
    return struct.pack("!BxHH2xBB2x", 0x45, 20 + len(payload), identifier, 64, protocol) + OUTER_V4 + payload


def ipv6(protocol, payload):
    return struct.pack("!IHBB", 6 << 28, len(payload), protocol, 64) + OUTER_V6 + payload


def over_ip(protocol, payload):
    return ethernet(ipv4(protocol, payload))


def over_udp(port, payload, source=50000):
    return over_ip(17, struct.pack("!HHH2x", source, port, 8 + len(payload)) + payload)


def in_ip(packet):
    return ipv4(41 if is_v6(packet) else 4, packet)


def ppp(packet):
    return (h("0057") if is_v6(packet) else h("0021")) + packet


def pppoe(packet):
    return h("1100 0001") + struct.pack("!H", len(packet) + 2) + ppp(packet)


def gre(packet, flags="0000", fields=""):
    return h(flags) + typed(packet)[:2] + h(fields) + packet


def vxlan(packet):
    return h("08000000 00000700") + ethernet(packet)


def gtp(packet, flags="30", fields=""):
    return h(flags + "ff") + struct.pack("!HI", len(h(fields) + packet), 9) + h(fields) + packet


def nflog(packet, order):
    attributes = struct.pack(order + "HH4xHH3sxHH", 8, 1, 7, 10, b"ab", 4 + len(packet), 9)
    return bytes([10 if is_v6(packet) else 2, 0, 0, 0]) + attributes + packet + bytes(-len(packet) % 4)


def wifi(packet, control="0801", more=""):
    return h(control + "0000") + MACS + MACS[:6] + h("0000" + more) + SNAP + typed(packet)


LABELS = h("8847 000100ff 000111ff")

# name: (link type, a function from an IP packet to a frame)
FORMS = {
    "qinq": (1, lambda p: MACS + h("88a8 0001 8100 0002") + typed(p)),
    "old qinq": (1, lambda p: MACS + h("9100 0001 8100 0002") + typed(p)),
    "vn-tag": (1, lambda p: MACS + h("8926 00000000") + typed(p)),
    "802.1br": (1, lambda p: MACS + h("893f 000000000000") + typed(p)),
    "cisco metadata": (1, lambda p: MACS + h("8909 0101 0001 0005") + typed(p)),
    "802.1ah": (1, lambda p: MACS + h("88e7 00000001") + ethernet(p)),
    "fabricpath": (1, lambda p: MACS + h("8903 0060") + ethernet(p)),
    "snap": (1, lambda p: MACS + struct.pack("!H", len(p) + 8) + SNAP + typed(p)),
    "mpls": (1, lambda p: MACS + LABELS + p),
    "mpls with a trailer": (1, lambda p: MACS + LABELS + p + bytes(4)),
    "mpls in vlan": (1, lambda p: MACS + h("8100 0001") + LABELS + p),
    "pseudowire": (1, lambda p: MACS + LABELS + bytes(4) + ethernet(p)),
    "pseudowire, no control word": (1, lambda p: MACS + LABELS + ethernet(p)),
    "pseudowire, address like ipv4": (1, lambda p: MACS + LABELS + ethernet(p, b"\x46" + MACS[1:])),
    "pseudowire, address like ipv6": (1, lambda p: MACS + LABELS + ethernet(p, b"\x60" + MACS[1:])),
    "pppoe": (1, lambda p: MACS + h("8864") + pppoe(p)),
    "nsh": (1, lambda p: MACS + h("894f 0fc2 0203 000001ff") + ethernet(p)),
    "loopback": (0, lambda p: struct.pack("<I", 30 if is_v6(p) else 2) + p),
    "big-endian loopback": (108, lambda p: struct.pack("!I", 24 if is_v6(p) else 2) + p),
    "raw": (101, lambda p: p),
    "raw 12": (12, lambda p: p),
    "ppp": (9, ppp),
    "ppp, short protocol": (9, lambda p: ppp(p)[1:]),
    "ppp in hdlc": (50, lambda p: h("ff03") + ppp(p)),
    "bare pppoe": (51, pppoe),
    "cisco hdlc": (104, lambda p: h("0f00") + typed(p)),
    "nflog": (239, lambda p: nflog(p, "<")),
    "pflog": (117, lambda p: bytes([61, 24 if is_v6(p) else 2]) + bytes(62) + p),
    "ipnet": (226, lambda p: struct.pack("!BB2xI16x", 1, 26 if is_v6(p) else 2, len(p)) + p),
    "pktap": (258, lambda p: struct.pack("<III96x", 108, 1, 1) + ethernet(p)),
    "infiniband": (242, lambda p: bytes(40) + typed(p)[:2] + bytes(2) + p),
    "802.11": (105, wifi),
    "802.11 between stations": (105, lambda p: wifi(p, "8883", "020000000003 0000 00000000")),
    "radiotap": (127, lambda p: h("0000 0900 02000000 00") + wifi(p, "8801", "0000")),
    "radiotap, padded": (127, lambda p: h("0000 0900 02000000 20") + wifi(p, "8801", "0000 0000")),
    "ppi": (192, lambda p: h("0000 0800 69000000") + wifi(p)),
    "ip in ip": (1, lambda p: ethernet(in_ip(p))),
    "ip in ipv6": (1, lambda p: ethernet(ipv6(41 if is_v6(p) else 4, p))),
    "etherip": (1, lambda p: over_ip(97, h("3000") + ethernet(p))),
    "mpls in ip": (1, lambda p: over_ip(137, LABELS[2:] + p)),
    "gre": (1, lambda p: over_ip(47, gre(p))),
    "gre with every field": (1, lambda p: over_ip(47, gre(p, "b000", "00000000 00000007 00000001"))),
    "nvgre": (1, lambda p: over_ip(47, h("2000 6558 00000700") + ethernet(p))),
    "pptp": (1, lambda p: over_ip(47, h("3081 880b 00100001 00000001 00000001") + ppp(p))),
    "wccp": (1, lambda p: over_ip(47, h("0000 883e 00000000") + p)),
    "gre in udp": (1, lambda p: over_udp(4754, gre(p))),
    "erspan i": (1, lambda p: over_ip(47, h("0000 88be") + ethernet(p))),
    "erspan ii": (1, lambda p: over_ip(47, h("1000 88be 00000001 10010001 00000000") + ethernet(p))),
    "erspan iii": (1, lambda p: over_ip(47, h("1000 22eb 00000001 20010001" + "00" * 8) + ethernet(p))),
    "erspan iii with subheader": (
        1, lambda p: over_ip(47, h("0000 22eb 20010001 00000000 00000001" + "0c" * 8) + ethernet(p)),
    ),
    "erspan iii of ip": (1, lambda p: over_ip(47, h("0000 22eb 20010001 00000000 00000800") + p)),
    "vxlan": (1, lambda p: over_udp(4789, vxlan(p))),
    "vxlan of linux": (1, lambda p: over_udp(8472, vxlan(p))),
    "vxlan on any port": (1, lambda p: over_udp(9999, vxlan(p))),
    "vxlan-gpe": (1, lambda p: over_udp(4790, h(f"0c00000{1 + is_v6(p)} 00000700") + p)),
    "geneve": (1, lambda p: over_udp(6081, h("0200 6558 00000700 01080101 00000000") + ethernet(p))),
    "geneve of ip": (1, lambda p: over_udp(6081, gre(p, fields="00000700"))),
    "gtp-u": (1, lambda p: over_udp(2152, gtp(p))),
    "gtp-u with a number": (1, lambda p: over_udp(2152, gtp(p, "32", "0001 00 00"))),
    "gtp-u with extensions": (1, lambda p: over_udp(2152, gtp(p, "34", "0000 00 85 011001c0 01000100"))),
    "mpls in udp": (1, lambda p: over_udp(6635, LABELS[2:] + p)),
    "tzsp": (1, lambda p: over_udp(37008, h("0100 0001 00 0a01ff 01") + ethernet(p))),
    "ip in udp": (1, lambda p: over_udp(5555, p)),
    "vxlan in erspan": (1, lambda p: over_ip(47, h("0000 88be") + over_udp(4789, vxlan(p)))),
    "big-endian nflog": (239, lambda p: nflog(p, ">")),
}  # fmt: skip


def with_data(frame, data, link_type=1):
    return frame._replace(data=data, wire_length=len(data), link_type=link_type)


def wrapped(frames, name):
    link_type, wrap = FORMS[name]
    return [with_data(each, wrap(each.data[14:]), link_type) for each in frames]


def extended(packet, kind, header):
    """An IPv6 packet with one more extension header in front. `header` lacks its first byte."""
    length = struct.pack("!H", len(packet) - 40 + 1 + len(header))
    return packet[:4] + length + bytes([kind]) + packet[7:40] + packet[6:7] + header + packet[40:]


def fragment(frame, start, end, identifier=7):
    """Part of the IP payload of an Ethernet frame, as a fragment."""
    packet = frame.data[14:]
    size = 40 if is_v6(packet) else 20
    part, more = packet[size + start : size + end], size + end < len(packet)
    if is_v6(packet):
        packet = extended(packet[:40] + part, 44, struct.pack("!xHI", start | more, identifier))
    else:
        fields = struct.pack("!HHH", 20 + len(part), identifier, start // 8 | more * dpkt.ip.IP_MF)
        packet = packet[:2] + fields + packet[8:20] + part
    return with_data(frame, ethernet(packet))


def fragments(frame, size, identifier=7):
    total = len(frame.data) - 14 - (40 if is_v6(frame.data[14:]) else 20)
    return [fragment(frame, start, start + size, identifier) for start in range(0, total, size)]


def fragmented(frames, size):
    return [part for number, each in enumerate(frames) for part in fragments(each, size, number)]
