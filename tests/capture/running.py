"""Drives the capture layers as a stack would."""

from collections import Counter
from typing import NamedTuple

from hypothesis import HealthCheck, settings

from cachetap.capture.dispatch.extractor import Extractor
from cachetap.capture.packets.decoder import Decoder
from cachetap.events import Frames
from tests.packets import Connection


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=HealthCheck,
    )


def feed(reassembler, frames, counters):
    """Feed the frames one at a time, advancing the clock after each."""
    decoder = Decoder(counters)
    for frame in frames:
        for segments in decoder.decode(Frames.pack([frame]))[0]:
            reassembler.feed(segments)
        reassembler.advance(frame.time_ns / 1e9)


class Extracted(NamedTuple):
    transactions: list
    gaps: list
    counters: Counter

    @property
    def pairs(self):
        return [(each.target, each.status) for each in self.transactions]

    @property
    def only(self):
        [transaction] = self.transactions
        return transaction


def extract(frames, *, in_one_block=False, **limits):
    counters = Counter()
    extractor = Extractor(counters, **limits)
    if in_one_block:
        for segments in Decoder(counters).decode(Frames.pack(frames))[0]:
            extractor.feed(segments)
    else:
        feed(extractor.reassembler, frames, counters)
    extractor.reassembler.finish()
    return Extracted(*extractor.take(), counters)


def tcp_frames(*steps, mss=1460, handshake=True, closed=True):
    """The frames of steps such as (">", data), a second apart from time 2.

    ">" is from the client and "<" from the server. With an "x" after it, the tap misses the data.
    """
    tcp = Connection().open(1.0) if handshake else Connection()
    for time, (arrow, data) in enumerate(steps, 2):
        sender = tcp.client if arrow[0] == ">" else tcp.server
        sender.send(time, data, mss=mss, lost=arrow.endswith("x"))
        sender.other.ack(time)
    return (tcp.close(len(steps) + 2) if closed else tcp).frames
