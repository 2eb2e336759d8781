import math
import random
from collections import Counter

import pytest

from cachetap.capture.packets import ip_fragments as limits
from cachetap.capture.packets.decoder import Decoder
from cachetap.events import Frames
from tests.capture.packets.test_decoder import IPV4, IPV6, exchange, patched
from tests.capture.packets.test_link_layers import left_out
from tests.capture.running import extract
from tests.capture.wrapping import fragment, fragmented, fragments, wrapped
from tests.packets import delayed, truncated, udp

PAYLOAD = bytes(range(200))


def datagram(addresses=IPV4, payload=PAYLOAD, time=1.0):
    return udp(time, (addresses[0], 53), (addresses[1], 5000), payload)


def read(frames):
    counters = Counter()
    decoder = Decoder(counters)
    payloads = [each.payload for each in decoder.decode(Frames.pack(frames))[1]]
    gaps = decoder.advance(math.inf)
    return payloads, left_out(counters), gaps


@pytest.mark.parametrize("addresses", [IPV4, IPV6])
@pytest.mark.parametrize("size", [8, 24, 512])
@pytest.mark.parametrize("in_one_block", [True, False])
def test_fragments_in_any_order_and_twice_give_the_plain_result(addresses, size, in_one_block):
    frames, shuffled = exchange(addresses), []
    for number, each in enumerate(frames):
        parts = fragments(each, size, number) * 2
        shuffled += random.Random(number).sample(parts, len(parts))
    seen = extract(shuffled, in_one_block=in_one_block)
    assert seen.only == extract(frames).only
    assert read(shuffled) == ([], {}, [])


@pytest.mark.parametrize("form", ["gtp-u", "erspan ii", "vxlan", "ip in ipv6"])
def test_a_tunnel_and_its_content_may_both_be_fragmented(form):
    frames = exchange()
    twice = fragmented(wrapped(fragmented(frames, 400), form), 128)
    assert extract(twice, in_one_block=True).only == extract(frames).only


def test_truncated_fragments_keep_their_lengths():
    frames = exchange()
    seen = extract(truncated(fragmented(frames, 512), 200)).only
    assert (seen.status, seen.response_bytes) == (200, extract(frames).only.response_bytes)


def test_overlaps_that_agree_are_used():
    parts = [fragment(datagram(), *span) for span in [(0, 96), (160, 208), (48, 176)]]
    assert read(parts) == ([PAYLOAD], {}, [])


@pytest.mark.parametrize("stale", [(0, 104), (48, 112), (104, 400)])
def test_fragments_that_conflict_with_a_later_one_are_discarded(stale):
    older = fragment(datagram(payload=bytes(300)), *stale)
    parts = [fragment(datagram(), *span) for span in [(0, 160), (160, 208)]]
    assert read([older, *parts])[:2] == ([PAYLOAD], {"skipped.conflicting_fragment": 1})


def test_an_identifier_may_be_used_again_at_once():
    again = fragments(datagram(payload=PAYLOAD[::-1]), 104)
    assert read(fragments(datagram(), 104) + again) == ([PAYLOAD, PAYLOAD[::-1]], {}, [])


@pytest.mark.parametrize(("wait", "payloads", "count"), [(29, [PAYLOAD], 0), (31, [], 2)])
def test_fragments_time_out(wait, payloads, count):
    first, last = fragments(datagram(), 104)
    found, counters, _ = read([first, delayed(last, wait)])
    assert (found, counters.get("skipped.incomplete_fragment", 0)) == (payloads, count)


def test_a_fragment_does_not_wait_until_its_identifier_wraps(monkeypatch):
    monkeypatch.setattr(limits, "MAX_PACKET_DISTANCE", 10)
    stale = fragments(datagram(payload=bytes(200)), 104)[1]
    frames = [stale, *exchange()[:1] * 10, *fragments(datagram(), 104)]
    assert read(frames)[:2] == ([PAYLOAD], {"skipped.incomplete_fragment": 1})


def test_a_gap_is_known_long_before_the_timeout():
    decoder = Decoder(Counter())
    decoder.decode(Frames.pack(fragments(exchange()[3], 24)[1:]))
    assert decoder.advance(2.2) == []
    assert [(gap.ts, gap.client) for gap in decoder.advance(2.3)] == [(2.0, IPV4[0])]


def test_only_what_could_hide_a_fetch_leaves_a_gap():
    assert read(fragments(datagram(), 104)[:1])[2] == []
    [tunnelled] = wrapped(exchange()[3:4], "vxlan")
    for part in fragments(tunnelled, 64):
        assert [gap.client for gap in read([part])[2]] == [None]


def test_a_flood_is_bounded_and_other_packets_go_on(monkeypatch):
    monkeypatch.setattr(limits, "MAX_HELD_BYTES", 20_000)
    flood = [fragment(datagram(), 0, 104, number) for number in range(100, 200)]
    payloads, counters, _ = read(flood + fragments(datagram(), 104))
    assert payloads == [PAYLOAD]
    assert counters["dropped.fragment_limit"] >= 85
    assert sum(counters.values()) == len(flood)


def test_too_many_fragments_and_too_large_a_packet_are_refused():
    assert read(fragments(datagram(payload=bytes(2048)), 8))[1]["dropped.fragment_limit"] == 256
    beyond = patched(fragment(datagram(), 8, 104), 20, b"\x1f\xff")
    assert read([beyond])[1] == {"skipped.malformed_packet": 1}
