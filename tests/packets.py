"""Builds traffic for tests, and writes it as capture files. Times are in seconds, and always explicit.

    tcp = Connection(client="10.0.0.1", server="10.0.0.2").open(1.0)
    tcp.client.send(1.1, request("/a"))
    tcp.server.send(1.3, response(body=b"hello"))
    tcp.close(1.4)
    path.write_bytes(pcap(merge(tcp.frames, [udp(1.2, ("10.0.0.1", 5353), ("10.0.0.9", 53), payload)])))

Frames are plain lists, so a test can drop, repeat or reorder packets with list operations.
"""

import socket
import struct
from http import HTTPStatus
from itertools import chain

import dpkt
from dpkt.tcp import TH_ACK, TH_FIN, TH_RST, TH_SYN

from cachetap.events import Frame

ETHERNET, SLL, SLL2 = 1, 113, 276


def ip_packet(source, destination, transport, identifier=0):
    """An IPv4 or IPv6 packet, depending on the addresses, around a dpkt TCP or UDP object."""
    protocol = dpkt.ip.IP_PROTO_TCP if isinstance(transport, dpkt.tcp.TCP) else dpkt.ip.IP_PROTO_UDP
    family = socket.AF_INET6 if ":" in source else socket.AF_INET
    ends = {"src": socket.inet_pton(family, source), "dst": socket.inet_pton(family, destination)}
    if family == socket.AF_INET6:
        return bytes(dpkt.ip6.IP6(nxt=protocol, hlim=64, plen=len(transport), data=transport, **ends))
    return bytes(dpkt.ip.IP(p=protocol, id=identifier % 2**16, data=transport, **ends))


def frame(time, packet, link=ETHERNET, vlans=()):
    """An IP packet behind a link-layer header and any VLAN tags."""
    kinds = [0x8100] * len(vlans) + [0x86DD if packet[0] >> 4 == 6 else 0x0800]
    header = {
        ETHERNET: dpkt.ethernet.Ethernet(type=kinds[0]),
        SLL: dpkt.sll.SLL(ethtype=kinds[0]),
        SLL2: dpkt.sll2.SLL2(ethtype=kinds[0]),
    }[link]
    tags = b"".join(struct.pack("!HH", vlan, kind) for vlan, kind in zip(vlans, kinds[1:], strict=True))
    data = dpkt.Packet.pack_hdr(header) + tags + packet
    return Frame(round(time * 1e6) * 1000, data, len(data), link)


def udp(time, source, destination, payload, **framing):
    """One datagram between two (address, port) pairs."""
    datagram = dpkt.udp.UDP(sport=source[1], dport=destination[1], ulen=8 + len(payload), data=payload)
    return frame(time, ip_packet(source[0], destination[0], datagram), **framing)


def merge(*frame_lists):
    return sorted(chain(*frame_lists), key=lambda each: each.time_ns)


def delayed(original, seconds):
    return original._replace(time_ns=original.time_ns + round(seconds * 1e6) * 1000)


def truncated(frames, snap_length):
    """The frames as captured with this snap length."""
    return [each._replace(data=each.data[:snap_length]) for each in frames]


class Endpoint:
    """One endpoint of a connection. By default it acknowledges everything that the other has sent."""

    def __init__(self, connection, address, port, first_number):
        self.connection = connection
        self.address = address
        self.port = port
        self.first_number = first_number
        self.other = self
        self.sent = 0  # the offset of its next byte; a FIN counts as one
        self.packets = 0

    def send(self, time, data, *, mss=1460, spacing=0.0, lost=False, **fields):
        """Send the next bytes, in segments `spacing` seconds apart. The tap misses them if `lost`."""
        for number, start in enumerate(range(0, len(data), mss)):
            self.segment(time + number * spacing, self.sent, data[start : start + mss], lost=lost, **fields)

    def ack(self, time, **fields):
        self.segment(time, self.sent, **fields)

    def fin(self, time, data=b"", **fields):
        self.segment(time, self.sent, data, flags=TH_FIN | TH_ACK, **fields)

    def reset(self, time):
        self.segment(time, self.sent, flags=TH_RST)

    def segment(self, time, offset, data=b"", *, flags=TH_ACK, acked=None, lost=False):
        """Send bytes at any offset of the stream, having received `acked` bytes of the other's."""
        acked = self.other.sent if acked is None else acked
        tcp = dpkt.tcp.TCP(sport=self.port, dport=self.other.port, flags=flags, data=data)
        tcp.seq = (self.first_number + 1 + offset) % 2**32
        tcp.ack = (self.other.first_number + 1 + acked) % 2**32 if flags & TH_ACK else 0
        self.sent = max(self.sent, offset + len(data) + bool(flags & (TH_FIN | TH_SYN)))
        self.packets += 1
        if not lost:
            packet = ip_packet(self.address, self.other.address, tcp, self.packets)
            self.connection.frames.append(frame(time, packet, **self.connection.framing))


class Connection:
    """A TCP connection. With no call to `open`, the tap joins it mid-stream. `framing` is as for `frame`."""

    def __init__(
        self, client="10.0.0.1", server="10.0.0.2", client_port=40000, server_port=80, numbers=None, **framing
    ):
        client_number, server_number = numbers or (1_000_000 + client_port, 3_000_000_000 + client_port)
        self.client = Endpoint(self, client, client_port, client_number)
        self.server = Endpoint(self, server, server_port, server_number)
        self.client.other, self.server.other = self.server, self.client
        self.framing = framing
        self.frames = []

    def open(self, time, rtt=0.0):
        self.client.segment(time, -1, flags=TH_SYN)
        self.server.segment(time + rtt, -1, flags=TH_SYN | TH_ACK)
        self.client.ack(time + rtt)
        return self

    def close(self, time):
        self.client.fin(time)
        self.server.fin(time)
        self.client.ack(time)
        return self


def request(target="/", method="GET", body=b"", **headers):
    """A request. `if_none_match="x"` adds If-None-Match, and None omits a default header."""
    defaults = {"host": "example.org", "content_length": len(body) or None}
    return _message(f"{method} {target} HTTP/1.1", defaults | headers, body)


def response(status=200, body=b"", **headers):
    defaults = {"content_length": None if status < 200 or "transfer_encoding" in headers else len(body)}
    return _message(f"HTTP/1.1 {status} {HTTPStatus(status).phrase}", defaults | headers, body)


def _message(first_line, headers, body):
    lines = [
        f"{key.replace('_', '-').title()}: {value}" for key, value in headers.items() if value is not None
    ]
    return "\r\n".join([first_line, *lines, "", ""]).encode() + body


def chunked(*chunks, trailers=b""):
    return b"".join(b"%x\r\n%s\r\n" % (len(each), each) for each in chunks) + b"0\r\n" + trailers + b"\r\n"


def icp(opcode, number, url):
    """An ICP message: opcode 1 is a query, 2 a hit and 3 a miss."""
    payload = (bytes(4) if opcode == 1 else b"") + url.encode() + b"\0"
    return struct.pack("!BBHI12x", opcode, 2, 20 + len(payload), number) + payload


def dns(number, name, addresses=None, kind=dpkt.dns.DNS_A):
    """A DNS query or, with `addresses`, its response."""
    message = dpkt.dns.DNS(id=number, qd=[dpkt.dns.DNS.Q(name=name, type=kind)])
    if addresses is not None:
        message.qr = dpkt.dns.DNS_R
        family = socket.AF_INET6 if kind == dpkt.dns.DNS_AAAA else socket.AF_INET
        packed = [socket.inet_pton(family, each) for each in addresses]
        message.an = [dpkt.dns.DNS.RR(name=name, type=kind, rdata=each) for each in packed]
    return bytes(message)


def pcap(frames, order="<", nanoseconds=False):
    """The bytes of a pcap file. `order` is "<" or ">"."""
    magic, tick_ns = (0xA1B23C4D, 1) if nanoseconds else (0xA1B2C3D4, 1000)
    parts = [struct.pack(order + "IHH8xII", magic, 2, 4, 262144, frames[0].link_type if frames else ETHERNET)]
    for time_ns, data, wire_length, _ in frames:
        seconds, rest = divmod(time_ns, 10**9)
        parts += [struct.pack(order + "IIII", seconds, rest // tick_ns, len(data), wire_length), data]
    return b"".join(parts)


def pcapng(frames, order="<", resolution=6, offset_seconds=0):
    """One pcapng section, with an interface for each link type. `resolution` is as in if_tsresol."""
    per_second = (2 if resolution & 0x80 else 10) ** (resolution & 0x7F)
    options = struct.pack(order + "HHB3xHHq4x", 9, 1, resolution, 14, 8, offset_seconds)
    links = list(dict.fromkeys(each.link_type for each in frames))
    parts = [pcapng_block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)]
    parts += [pcapng_block(1, struct.pack(order + "H2xI", link, 0) + options, order) for link in links]
    for time_ns, data, wire_length, link in frames:
        high, low = divmod((time_ns - offset_seconds * 10**9) * per_second // 10**9, 2**32)
        header = struct.pack(order + "IIIII", links.index(link), high, low, len(data), wire_length)
        parts.append(pcapng_block(6, header + data, order))
    return b"".join(parts)


def pcapng_block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length
