"""Corrupt files and packets must raise nothing, and must leave the byte counts consistent.

For a long run: CACHETAP_FUZZ_ROUNDS=100000 pytest tests/capture/packets/test_fuzz.py
"""

import math
import os
import random
from collections import Counter

from cachetap.capture.dispatch.extractor import Extractor
from cachetap.capture.files.pcap import scanner_for
from cachetap.capture.packets.decoder import Decoder
from cachetap.capture.tcp.reassembler import Reassembler
from cachetap.capture.tcp.stream_handler import StreamHandler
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


def corrupted(data, rng, reach):
    data = bytearray(data)
    for _ in range(rng.choice((1, 1, 2, 5))):
        at, size = rng.randrange(min(reach, len(data)) + 1), rng.choice((1, 1, 1, 2, 4))
        new = bytes([rng.choice(EDGES)] * size) if rng.random() < 0.6 else rng.randbytes(size)
        data[at : at + rng.choice((size, size, size, 0, 2 * size))] = new
    return bytes(data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data)


class ContractChecker(StreamHandler):
    """Asserts that reassembly keeps the contract of `StreamHandler`."""

    def __init__(self, totals):
        self.totals = totals
        self.closed = set()
        totals["open"] += 2

    def data(self, side, data, start, end, time, unacked):
        assert side not in self.closed
        assert 0 <= start < end <= len(data)
        assert unacked >= 0
        self.totals["bytes"] += end - start

    def gap(self, side, length, time, truncated):
        assert side not in self.closed
        assert length > 0
        self.totals["bytes"] += length

    def close(self, side, time, graceful):
        assert side not in self.closed
        self.closed.add(side)
        self.totals["open"] -= 1


def run_pipeline(blocks, seed, **limits):
    counters, totals = Counter(), Counter()
    decoder = Decoder(counters)
    checked = Reassembler(lambda endpoints: ContractChecker(totals), counters, **limits)
    reassemblers = checked, Extractor(Counter(), **limits).reassembler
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
    assert (totals["open"], totals["bytes"]) == (0, counters["tcp_bytes"]), seed


def scanned(content, rng):
    scanner, rest = scanner_for(content), b""
    while scanner and content and not scanner.corruption:
        size = rng.choice((7, 100, 10_000))
        data, content = rest + content[:size], content[size:]
        if block := scanner.scan(data):
            assert all(len(each.data) <= each.wire_length for each in block.unpack())
            assert all(0 <= each.time_ns < 2**63 for each in block.unpack())
            yield block
        assert 0 <= scanner.consumed <= len(data)
        rest = data[scanner.consumed :]


def test_corrupt_files():
    frames = [each._replace(data=each.data[:120]) for each in PLAIN[0]]
    files = [pcap(frames), pcap(frames, ">", True), pcapng(frames), pcapng(frames, ">", 9, 1)]
    for seed, rng in rounds():
        content = corrupted(rng.choice(files), rng, rng.choice((100, 10_000)))
        run_pipeline(scanned(content, rng), seed)


def test_corrupt_packets():
    for seed, rng in rounds():
        frames = rng.choice(PLAIN)
        if frames is PLAIN[1] and rng.random() < 0.5:
            kind, header = rng.choice((0, 43, 51, 60)), bytes([2, 4, 1]) + bytes(20)
            frames = [with_data(each, ethernet(extended(each.data[14:], kind, header))) for each in frames]
        if rng.random() < 0.3:
            frames = fragmented(frames, rng.choice((64, 512)))
        frames = wrapped(frames, rng.choice(list(FORMS)))
        for number in rng.choices(range(len(frames)), k=6):
            data = corrupted(frames[number].data, rng, 120)
            wire_length = len(data) + rng.choice((0, 0, 0, 1, 70_000, 2**32 - 5000))
            frames.insert(number, frames[number]._replace(data=data, wire_length=wire_length))
        run_pipeline([Frames.pack(frames)], seed)


def test_random_tcp_segments():
    for seed, rng in rounds():
        flows = [Connection(client_port=port, numbers=(2**32 - 9, 5)) for port in (1, 2, 3)]
        frames, time = [], 100.0
        for _ in range(rng.randrange(40)):
            tcp = rng.choice(flows[: 1 + seed % 3])
            end = rng.choice((tcp.client, tcp.server))
            time += rng.choice((0, 0, 0, 0.01, 0.01, 0.3, 11, -0.2))
            offset, acked = (
                rng.choice((sent, sent, sent + rng.randrange(-9, 9), -1, rng.randrange(40)))
                + (rng.choice((2**27, 2**28, 2**31)) if rng.random() < 0.02 else 0)
                for sent in (end.sent, end.other.sent)
            )
            flags = rng.choice((0x10,) * 8 + (0x02, 0x12, 0x11, 0x04, 0, rng.randrange(256)))
            data = rng.choice((b"", b"x", b"12345", b"GET / HTTP/1.1\r\n\r\n", b"HTTP/1.1 200 OK\r\n\r\n"))
            end.segment(time, offset, data, flags=flags, acked=acked)
            frame = tcp.frames[-1]
            frames.append(frame._replace(data=frame.data[: rng.choice((56, 999, 999, 999))]))
        limits = rng.choice(({}, {"max_flows": 1}, {"max_held_bytes": 700}, {"max_flow_held_bytes": 700}))
        run_pipeline([Frames.pack([each]) for each in frames], seed, **limits)
