import random
from collections import Counter

import pytest
from dpkt.tcp import TH_SYN

from cachetap.capture.tcp.reassembler import Reassembler
from cachetap.capture.tcp.stream_handler import StreamHandler
from tests.capture.running import feed
from tests.packets import Connection, delayed, merge, truncated


class Transcript(StreamHandler):
    """Records a connection: ">" and "<" are directions, "?" a missing byte, "." a FIN, "!" an abort."""

    def __init__(self, endpoints):
        self.endpoints = endpoints
        self.text = ""
        self.side = None

    def write(self, side, text):
        self.text += text if side == self.side else "><"[side] + text
        self.side = side

    def data(self, side, data, start, end, time, unacked):
        self.write(side, data[start:end].decode())

    def gap(self, side, length, time, truncated):
        self.write(side, "?" * length)

    def close(self, side, time, graceful):
        self.write(side, "." if graceful else "!")


class Tap:
    def __init__(self, frames, **limits):
        self.counters = Counter()
        self.connections = []
        self.reassembler = Reassembler(self.accept, self.counters, **limits)
        feed(self.reassembler, frames, self.counters)

    def accept(self, endpoints):
        self.connections.append(Transcript(endpoints))
        return self.connections[-1]

    def at(self, time):
        self.reassembler.advance(time)
        return [each.text for each in self.connections]


def request_and_response(time=1.0, handshake=True, **ends):
    tcp = Connection(**ends).open(time) if handshake else Connection(**ends)
    tcp.client.send(time + 0.01, b"abcdef", mss=3)
    tcp.server.send(time + 0.02, b"ghijkl", mss=3)
    return tcp.close(time + 0.03).frames


WHOLE = ">abcdef<ghijkl>.<."


@pytest.mark.parametrize(
    ("segments", "stream"),
    [
        (["abc", "   def"], "abcdef"),
        (["   def", "abc"], "abcdef"),
        (["    ef", "  cd", "ab"], "abcdef"),
        (["abc", "ABC"], "abc"),
        (["abcdef", "  CD"], "abcdef"),
        (["abcd", "  CDEF"], "abcdEF"),
        (["ab", "ABCD"], "abCD"),
        (["  cdef", "ABCD"], "ABCDef"),
        (["  cd", "ABCDEF"], "ABCDEF"),
        (["  cd", "  CDEF", "ab"], "abcdEF"),
        (["   def", "  CD", "ab"], "abCDef"),
        (["ab", "    ef"], "ab??ef"),
        (["  c", "    e"], "??c?e"),
    ],
)
def test_order_and_overlap(segments, stream):
    tcp = Connection().open(1.0)
    for drawn in segments:
        tcp.client.segment(2.0, drawn.count(" "), drawn.strip().encode())
    assert Tap(tcp.frames).at(20.0) == [">" + stream]


@pytest.mark.parametrize("before_wrap", range(1, 9))
def test_numbers_wrap_around_at_any_byte(before_wrap):
    frames = request_and_response(numbers=(2**32 - before_wrap, 2**32 - before_wrap))
    frames[3], frames[4] = frames[4], frames[3]
    assert Tap(frames).at(1.1) == [WHOLE]


@pytest.mark.parametrize("first", range(9))
def test_any_two_neighbours_may_swap(first):
    frames = request_and_response()
    frames[first], frames[first + 1] = frames[first + 1], frames[first]
    [text] = Tap(frames).at(2.0)
    assert text.replace("<ghijkl>.<.", "<ghijkl.>.") == ">abcdef<ghijkl.>."


def test_mirrored_duplicates_are_distinguished_from_retransmissions():
    tcp = Connection().open(1.0)
    tcp.client.send(2.0, b"abc")
    tcp.client.segment(2.3, 0, b"abc")
    tap = Tap(merge(tcp.close(3.0).frames, [delayed(each, 0.0001) for each in tcp.frames]))
    assert tap.at(4.0) == [">abc.<."]
    assert (tap.counters["retransmissions"], tap.counters["mirror_duplicates"]) == (1, 2)
    assert (tap.counters["connections"], tap.counters["tcp_bytes"]) == (1, 3)


def test_a_hole_that_the_receiver_also_lacks_waits_for_its_retransmission():
    tcp = Connection().open(1.0)
    tcp.server.segment(2.0, 3, b"def")
    tcp.client.ack(2.1, acked=0)
    tcp.server.segment(5.0, 0, b"abc")
    assert Tap(tcp.frames).at(5.0) == ["<abcdef"]


def test_a_hole_that_was_acknowledged_is_soon_declared_lost():
    tcp = Connection().open(1.0)
    tcp.server.send(2.0, b"abc", lost=True)
    tcp.server.send(2.0, b"def")
    tcp.server.send(2.0, b"gh", lost=True)
    tcp.client.ack(2.1)
    tap = Tap(tcp.frames)
    assert tap.at(2.2) == [""]
    assert tap.at(2.4) == ["<???def??"]
    assert (tap.counters["tcp_bytes"], tap.counters["lost_bytes"]) == (8, 5)


@pytest.mark.parametrize(
    ("lost", "text"),
    [
        ({0}, WHOLE),
        ({1}, WHOLE),
        ({0, 1, 2}, WHOLE),
        ({3}, ">???def<ghijkl>.<."),
        ({4}, ">abc???<ghijkl>.<."),
        ({4, 5}, ">abc???<???jkl>.<."),
        ({6}, ">abcdef<ghi???>.<."),
        ({7}, ">abcdef<ghijkl.>."),
    ],
)
def test_gaps_are_delivered_in_order(lost, text):
    frames = [each for number, each in enumerate(request_and_response()) if number not in lost]
    [found] = Tap(frames).at(2.0)
    assert found in (text, text.replace(">abc???<???", ">abc<???>???<"))  # two holes in a row have no order


def test_one_lost_byte_is_not_taken_for_a_fin_when_data_follows():
    tcp = Connection().open(1.0)
    tcp.client.send(2.0, b"a", lost=True)
    tcp.server.send(2.01, b"b")
    tcp.client.send(2.02, b"c")
    assert Tap(tcp.frames).at(3.0) == [">?<b>c"]


def test_the_tail_of_a_truncated_packet_is_a_gap_but_no_loss():
    tap = Tap(truncated(request_and_response(), 56))
    assert tap.at(2.0) == [">ab?de?<gh?jk?>.<."]
    assert tap.counters["lost_bytes"] == 0


@pytest.mark.parametrize("handshake", [True, False])
def test_from_start_needs_a_handshake(handshake):
    tap = Tap(request_and_response(handshake=handshake))
    assert tap.at(2.0) == [WHOLE]
    assert tap.connections[0].endpoints.from_start == handshake


@pytest.mark.parametrize(("lost", "connect_time"), [(None, 0.25), (0, None), (1, 0.25), (2, 0.25)])
def test_the_handshake_is_timed_without_the_wait_for_the_first_request(lost, connect_time):
    tcp = Connection().open(1.0, rtt=0.25)
    tcp.client.send(5.0, b"abc")
    tap = Tap([each for number, each in enumerate(tcp.frames) if number != lost])
    assert tap.connections[0].endpoints.connect_time == connect_time


@pytest.mark.parametrize("step", [1000, -1000, 2**31])
@pytest.mark.parametrize("first_seen", [slice(None), slice(7), slice(3, 7)], ids=["closed", "open", "joined"])
def test_ports_may_be_used_again(first_seen, step):
    first = request_and_response(1.0, numbers=(5000, 9000))[first_seen]
    second = request_and_response(2.0, numbers=(5000 + step, 9000 + step))
    texts = Tap(first + second).at(3.0)
    assert [text[:14] for text in texts] == [WHOLE[:14]] * 2
    assert texts[1] == WHOLE


def test_ports_used_again_are_noticed_without_the_handshake():
    second = request_and_response(2.0, handshake=False, numbers=(6000, 9500))
    assert Tap(request_and_response(1.0, numbers=(5000, 9000)) + second).at(3.0) == [WHOLE] * 2


def test_a_refused_syn_may_be_tried_again():
    refused = Connection()
    refused.server.reset(1.0)
    frames = [Connection().open(1.0).frames[0], *refused.frames, *request_and_response(1.5)]
    tap = Tap(frames)
    assert tap.at(2.0) == [WHOLE]
    assert tap.connections[0].endpoints.from_start


def test_a_reset_ends_both_sides_but_lets_in_what_was_in_flight():
    tcp = Connection().open(1.0)
    tcp.server.send(2.0, b"abc")
    tcp.client.reset(2.01)
    tcp.server.send(2.02, b"def")
    assert Tap(tcp.frames).at(3.0) == ["<abcdef>!<!"]


def test_a_connection_that_outlives_a_reset_is_picked_up_again():
    tcp = Connection().open(1.0)
    tcp.client.send(2.0, b"abc")
    tcp.server.reset(2.0)
    tcp.client.send(4.0, b"def")
    assert Tap(tcp.frames).at(5.0) == [">abc!<!", ">def"]


def test_an_idle_connection_times_out():
    tap = Tap(request_and_response()[:5], idle_seconds=60)
    assert tap.at(55.0) == [">abcdef"]
    assert tap.at(65.0) == [">abcdef!<!"]


@pytest.mark.parametrize("limit", ["max_flow_held_bytes", "max_held_bytes"])
def test_too_much_behind_a_hole_ends_the_wait(limit):
    tcp = Connection().open(1.0)
    tcp.client.segment(2.0, 1, b"x" * 600)
    tcp.client.segment(2.0, 601, b"y" * 600)
    tap = Tap(tcp.frames, **{limit: 1000})
    assert tap.at(2.0) == [">?" + "x" * 600 + "y" * 600]
    assert tap.counters["dropped.out_of_order_limit"] == 1


def test_a_flood_of_syns_evicts_no_connection_in_use():
    frames = request_and_response()
    flood = [Connection(client_port=port).open(1.015).frames[0] for port in range(1, 101)]
    tap = Tap(merge(frames, flood), max_flows=8)
    assert tap.at(2.0) == [WHOLE]
    assert tap.counters["evicted.handshake"] >= 100 - 7
    assert tap.counters["evicted.connection"] == 0


def test_a_full_table_evicts_the_longest_idle():
    flows = [request_and_response(1.0 + port, client_port=port)[:4] for port in range(1, 5)]
    tap = Tap(merge(*flows), max_flows=3)
    assert tap.at(6.0) == [">abc!<!", ">abc", ">abc", ">abc"]
    assert tap.counters["evicted.connection"] == 1


@pytest.mark.parametrize("data", [b"", b"x"])
def test_a_flood_of_syns_evicts_nothing_from_a_table_that_is_full(data):
    flows = [request_and_response(client_port=port) for port in range(1, 8)]
    silent = Connection(client_port=8).open(1.0, rtt=0.001)
    silent.client.send(1.5, b"late")
    flood = [Connection(client_port=port) for port in range(100, 200)]
    for each in flood:
        each.client.segment(1.015, -1, data, flags=TH_SYN)
    tap = Tap(merge(*flows, silent.frames, *(each.frames for each in flood)), max_flows=8)
    assert tap.at(2.0).count(WHOLE) == 7
    assert tap.connections[-1].endpoints.connect_time == pytest.approx(0.001)


def test_a_flood_of_stray_segments_evicts_only_its_own_kind():
    flood = [request_and_response(1.005, handshake=False, client_port=port)[0] for port in range(1, 101)]
    assert Tap(merge(request_and_response(), flood), max_flows=8).at(2.0)[0] == WHOLE


def test_the_flow_that_holds_most_is_flushed_at_the_total_limit():
    large, small = Connection(client_port=1).open(1.0), Connection(client_port=2).open(1.0)
    large.client.segment(2.0, 1, b"x" * 1400)
    small.client.segment(2.01, 3, b"def")
    small.client.segment(2.02, 0, b"abc")
    tap = Tap(merge(large.frames, small.frames), max_held_bytes=1800)
    assert tap.at(2.02) == [">?" + "x" * 1400, ">abcdef"]
    assert tap.counters["dropped.out_of_order_limit"] == 1


@pytest.mark.parametrize("rate", [0.0, 0.01, 0.05, 0.2])
def test_the_estimate_of_loss_is_what_was_lost(rate):
    rng, frames = random.Random(1), []
    for port in range(1, 21):
        tcp = Connection(client_port=port).open(1.0)
        for index in range(10):
            tcp.client.send(2.0 + index, b"q" * 200)
            tcp.server.send(2.1 + index, b"a" * rng.randrange(1, 9000))
            tcp.client.ack(2.2 + index)
        frames += tcp.close(20.0).frames
    kept = [each for each in merge(frames) if rng.random() >= rate]
    sent, seen = (sum(len(each.data) - 54 for each in some) for some in (frames, kept))
    tap = Tap(kept)
    tap.reassembler.finish()
    assert tap.counters["lost_bytes"] == pytest.approx(sent - seen, rel=0.01)
    assert tap.counters["tcp_bytes"] == pytest.approx(sent, rel=0.002)


def test_a_stray_fin_after_a_refusal_opens_nothing():
    tcp = Connection()
    tcp.client.segment(1.0, -1, flags=TH_SYN)
    tcp.server.reset(1.0)
    tcp.client.fin(2.0)
    assert Tap(tcp.frames).at(3.0) == []
