"""The time on a client's link, from scripted ACKs. A response is whole segments of 1,000 bytes."""

import math
import random
from collections import Counter

import pytest
from dpkt.tcp import TH_ACK, TH_PUSH

from cachetap.capture.dispatch.extractor import Extractor
from cachetap.capture.packets.decoder import Decoder
from cachetap.capture.tcp.delivery import DeliveryQueue
from cachetap.events import Frames
from tests.packets import Connection, merge, request, response

SEGMENT = 1000


class Script:
    """One connection, with a tap beside the server."""

    def __init__(self, rtt=0.0):
        self.tcp = tcp = Connection()
        tcp.client.segment(1.0, -1, flags=2)
        tcp.server.segment(1.0, -1, flags=2 | TH_ACK)
        tcp.client.ack(1.0 + rtt)
        self.unsent = b""

    def get(self, time, segments, less=0):
        self.tcp.client.send(time, request())
        size = segments * SEGMENT - less
        head = len(response(body=bytes(size))) - size
        self.unsent = next(
            message for cut in (head, head - 1) if len(message := response(body=bytes(size - cut))) == size
        )
        self.start = self.tcp.server.sent
        return self

    def send(self, time, segments, spacing=0.0, less=0):
        """One write: its last segment is pushed."""
        server = self.tcp.server
        for number in range(segments):
            is_last = number == segments - 1
            size = SEGMENT - less * is_last
            data, self.unsent = self.unsent[:size], self.unsent[size:]
            server.segment(time + number * spacing, server.sent, data, flags=TH_ACK | TH_PUSH * is_last)
        return self

    def ack(self, time, segments):
        self.tcp.client.ack(time, acked=min(self.start + segments * SEGMENT, self.tcp.server.sent))
        return self

    def run(self, block=1):
        counters = Counter()
        extractor, decoder = Extractor(counters), Decoder(counters)
        self.links = extractor.reassembler.slow_links
        queue, frames, due = DeliveryQueue(self.links), merge(self.tcp.frames), []
        for at in range(0, len(frames), block):
            for segments in decoder.decode(Frames.pack(frames[at : at + block]))[0]:
                extractor.feed(segments)
            now = frames[at : at + block][-1].time_ns / 1e9
            due += queue.exchange(([], *extractor.take(), [], now), now)
        due += queue.exchange(([], *extractor.take(), [], math.inf), math.inf)
        return [each.delivery for output in due for each in output[1]]

    def times(self):
        delivery = self.run()[-1]
        return delivery and pytest.approx(
            (delivery.first_byte, delivery.last_byte, delivery.transfer), abs=1e-4
        )


def test_a_near_client_has_none():
    assert Script().get(2, 5).send(2.1, 5).ack(2.1001, 5).times() is None


def test_a_slow_link_behind_the_tap_shows_in_the_acks():
    script = Script().get(2, 10).send(2.1, 10)
    for number in range(1, 11):
        script.ack(2.1 + number * 0.004, number)
    assert script.times() == (0.004, 0.040, 0)


def test_a_slow_link_before_the_tap_shows_in_the_spacing():
    script = Script().get(2, 10).send(2.1, 10, spacing=0.004)
    for number in range(10):
        script.ack(2.10001 + number * 0.004, number + 1)
    assert script.times() == (0, 0, 0.036)


def test_slow_start_is_the_links_time():
    script = Script(0.05).get(2, 12).send(2.1, 4).ack(2.15, 4).send(2.15005, 8).ack(2.20005, 12)
    assert script.times() == (0.05, 0.05, 0.05)


@pytest.mark.parametrize("rtt", [0.0001, 0.05])
def test_pauses_between_slices_are_not_the_links_time(rtt):
    script = Script(rtt).get(2, 12, less=3)
    for number in range(3):
        script.send(2.1 + number * 0.04, 4, less=1).ack(2.1 + number * 0.04 + rtt, 4 * number + 4)
    assert script.times() == (None if rtt < 0.001 else (rtt, rtt, 0))


def test_a_rate_limit_that_sends_only_whole_segments_is_not_the_links_time():
    script = Script().get(2, 12)
    for number in range(3):
        script.send(2.1 + number * 0.1, 4).ack(2.1001 + number * 0.1, 4 * number + 4)
    assert script.times() is None


def test_a_client_that_reads_slowly_opens_its_window_late():
    script = Script().get(2, 8).send(2.1, 4).ack(2.1001, 4).ack(2.4, 4).send(2.40005, 4).ack(2.4001, 8)
    assert script.times() == (0.0001, 0.00005, 0.3)


@pytest.mark.parametrize("delay", [0.04, 0.2, None])
def test_a_delayed_or_lost_last_ack_is_extrapolated(delay):
    script = Script().get(2, 5).send(2.1, 5).ack(2.108, 2).ack(2.116, 4)
    if delay:
        script.ack(2.12 + delay, 5)
    assert script.times() == (0.008, 0.020, 0)


@pytest.mark.parametrize(("rtt", "expected"), [(0.0, None), (0.03, (0.03, 0.03, 0))])
def test_a_delayed_ack_of_a_lone_segment_counts_as_one_round_trip(rtt, expected):
    assert Script(rtt).get(2, 1).send(2.1, 1).ack(2.14 + rtt, 1).times() == expected


def test_the_time_until_the_next_request_is_not_the_links():
    script = Script().get(2, 1).send(2.1, 1).get(2.12, 1).send(2.13, 1).ack(2.1301, 1)
    assert script.run() == [None, None]


def test_a_long_download_keeps_its_start_and_then_nothing():
    script = Script().get(2, 400).send(2.1, 400, spacing=0.03)
    for number in range(400):
        script.ack(2.10001 + number * 0.03, number + 1)
    assert script.times() == (0, 0, 399 * 0.03)
    script.get(30, 1).send(30, 1).ack(30, 1).ack(40, 1).run()
    assert (script.links.timers, script.links.burst_count) == ({}, 0)


@pytest.mark.parametrize("seed", range(10))
def test_any_acks_give_bounded_times_whatever_the_batches(seed):
    rng, script, time = random.Random(seed), Script(0.01), 2.0
    for _ in range(12):
        script.get(time, 6)
        for _ in range(3):
            time += rng.choice((0.0001, 0.003, 0.05, 0.7))
            script.send(time, 2, rng.choice((0, 0.00005)))
            script.ack(time + rng.choice((0.0001, 0.01, 0.06, 1.5)), rng.randint(0, 6))
        time += 1.6
    found = script.run()
    assert len(found) == 12
    assert found == script.run(block=7) == script.run(block=1000)
    assert all(each.transfer <= 1.401 and each.last_byte < 31 for each in found if each)
