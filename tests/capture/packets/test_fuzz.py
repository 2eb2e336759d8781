"""Damaged files and packets must raise nothing, and must leave the books straight.

For a long run: CACHETAP_FUZZ_ROUNDS=100000 pytest tests/capture/test_fuzz_packets.py
"""

import math
import os
import random
from collections import Counter

from cachetap.capture.dispatch.extractor import Extractor
from cachetap.capture.files.pcap import scanner_for
from cachetap.capture.packets.decoder import Decoder
from cachetap.capture.tcp.reassembler import Reassembler
from cachetap.capture.tcp.stream_handler import Receiver
from cachetap.events import Frames
from cachetap.events.packets import SEGMENT_COLUMNS
from tests.capture.packets.test_decoder import IPV4, IPV6, exchange
from tests.capture.wrapping import FORMS, ethernet, extended, fragmented, with_data, wrapped
from tests.packets import Connection, pcap, pcapng

ROUNDS = int(os.environ.get("CACHETAP_FUZZ_ROUNDS", "200"))
EDGES = (0, 1, 4, 6, 0x11, 0x2B, 0x2C, 0x2F, 0x45, 0x60, 0x7F, 0x80, 0xFF)
PLAIN = [exchange(IPV4), exchange(IPV6)]


def rounds():
    for seed in range(ROUNDS):
        yield seed, random.Random(seed)


def damaged(data, chance, reach):
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 5))):
        at, size = chance.randrange(min(reach, len(data)) + 1), chance.choice((1, 1, 1, 2, 4))
        new = bytes([chance.choice(EDGES)] * size) if chance.random() < 0.6 else chance.randbytes(size)
        data[at : at + chance.choice((size, size, size, 0, 2 * size))] = new
    return bytes(data[: chance.randrange(len(data) + 1)] if chance.random() < 0.1 else data)


class Audit(Receiver):
    """Holds reassembly to its contract."""

    def __init__(self, books):
        self.books = books
        self.closed = set()
        books["open"] += 2

    def data(self, side, data, start, end, time, unseen):
        assert side not in self.closed
        assert 0 <= start < end <= len(data)
        assert unseen >= 0
        self.books["bytes"] += end - start

    def gap(self, side, length, time, snapped):
        assert side not in self.closed
        assert length > 0
        self.books["bytes"] += length

    def close(self, side, time, orderly):
        assert side not in self.closed
        self.closed.add(side)
        self.books["open"] -= 1


def see_through(blocks, seed, **limits):
    counters, books = Counter(), Counter()
    decoder = Decoder(counters)
    audited = Reassembler(lambda peers: Audit(books), counters, **limits)
    reassemblers = audited, Extractor(Counter(), **limits).reassembler
    for block in blocks:
        segments, datagrams = decoder.decode(block)
        assert all(len(each.payload) <= each.size for each in datagrams), seed
        for each in segments:
            cells = memoryview(each.table).cast("q")
            for row in range(0, len(cells), SEGMENT_COLUMNS):
                start, captured, length = cells[row + 7 : row + 10]
                assert 0 <= captured <= length, seed
                assert not captured or start + captured <= len(each.data), seed
        for reassembler in reassemblers:
            for each in segments:
                reassembler.feed(each)
            reassembler.advance(block.last_time)
        decoder.advance(block.last_time)
    decoder.advance(math.inf)
    for reassembler in reassemblers:
        reassembler.finish()
    assert (books["open"], books["bytes"]) == (0, counters["tcp_bytes"]), seed


def scanned(content, chance):
    scanner, rest = scanner_for(content), b""
    while scanner and content and not scanner.damage:
        size = chance.choice((7, 100, 10_000))
        data, content = rest + content[:size], content[size:]
        if block := scanner.scan(data):
            assert all(len(each.data) <= each.wire_length for each in block.unpack())
            assert all(0 <= each.time_ns < 2**63 for each in block.unpack())
            yield block
        assert 0 <= scanner.consumed <= len(data)
        rest = data[scanner.consumed :]


def test_damaged_files():
    frames = [each._replace(data=each.data[:120]) for each in PLAIN[0]]
    files = [pcap(frames), pcap(frames, ">", True), pcapng(frames), pcapng(frames, ">", 9, 1)]
    for seed, chance in rounds():
        content = damaged(chance.choice(files), chance, chance.choice((100, 10_000)))
        see_through(scanned(content, chance), seed)


def test_damaged_packets():
    for seed, chance in rounds():
        frames = chance.choice(PLAIN)
        if frames is PLAIN[1] and chance.random() < 0.5:
            kind, header = chance.choice((0, 43, 51, 60)), bytes([2, 4, 1]) + bytes(20)
            frames = [with_data(each, ethernet(extended(each.data[14:], kind, header))) for each in frames]
        if chance.random() < 0.3:
            frames = fragmented(frames, chance.choice((64, 512)))
        frames = wrapped(frames, chance.choice(list(FORMS)))
        for number in chance.choices(range(len(frames)), k=6):
            data = damaged(frames[number].data, chance, 120)
            wire_length = len(data) + chance.choice((0, 0, 0, 1, 70_000, 2**32 - 5000))
            frames.insert(number, frames[number]._replace(data=data, wire_length=wire_length))
        see_through([Frames.pack(frames)], seed)


def test_senseless_tcp():
    for seed, chance in rounds():
        flows = [Connection(client_port=port, numbers=(2**32 - 9, 5)) for port in (1, 2, 3)]
        frames, time = [], 100.0
        for _ in range(chance.randrange(40)):
            tcp = chance.choice(flows[: 1 + seed % 3])
            end = chance.choice((tcp.client, tcp.server))
            time += chance.choice((0, 0, 0, 0.01, 0.01, 0.3, 11, -0.2))
            offset, acked = (
                chance.choice((sent, sent, sent + chance.randrange(-9, 9), -1, chance.randrange(40)))
                + (chance.choice((2**27, 2**28, 2**31)) if chance.random() < 0.02 else 0)
                for sent in (end.sent, end.other.sent)
            )
            flags = chance.choice((0x10,) * 8 + (0x02, 0x12, 0x11, 0x04, 0, chance.randrange(256)))
            data = chance.choice((b"", b"x", b"12345", b"GET / HTTP/1.1\r\n\r\n", b"HTTP/1.1 200 OK\r\n\r\n"))
            end.segment(time, offset, data, flags=flags, acked=acked)
            frame = tcp.frames[-1]
            frames.append(frame._replace(data=frame.data[: chance.choice((56, 999, 999, 999))]))
        limits = chance.choice(({}, {"max_flows": 1}, {"max_held_bytes": 700}, {"max_flow_held_bytes": 700}))
        see_through([Frames.pack([each]) for each in frames], seed, **limits)
