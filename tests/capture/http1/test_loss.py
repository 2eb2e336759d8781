"""HTTP/1 connections with packet loss. An "x" marks data that the tap missed."""

from collections import Counter

import pytest

from cachetap.capture.dispatch.extractor import Extractor
from tests.capture.running import extract, feed, tcp_frames
from tests.packets import Connection, chunked, request, response, truncated

REQ1, REQ2, REQ3 = request("/1"), request("/2"), request("/3")
RESP1, RESP2, RESP3 = (response(status, b"x" * 40) for status in (200, 201, 202))
CHUNKS = response(body=chunked(b"x" * 40, b"y" * 40), transfer_encoding="chunked")
UPLOAD = request("/1", "POST", expect="100-continue", content_length=4)


def with_hole(arrow, data, start, stop=None):
    stop = len(data) if stop is None else stop
    return (arrow, data[:start]), (arrow + "x", data[start:stop]), (arrow, data[stop:])


@pytest.mark.parametrize(
    ("response_data", "start", "stop", "complete"),
    [
        (RESP1, -30, -10, True),
        (RESP1, -30, None, True),
        (CHUNKS, -30, -10, True),
        (CHUNKS, -60, -30, False),
        (RESP1, 20, 30, False),
    ],
    ids=["in a body", "at its end", "in a chunk", "over a chunk's size", "in the headers"],
)
def test_a_hole_in_a_response_keeps_its_size_and_does_not_affect_the_next(
    response_data, start, stop, complete
):
    found = extract(
        tcp_frames((">", REQ1), *with_hole("<", response_data, start, stop), (">", REQ2), ("<", RESP2))
    )
    first = found.transactions[0]
    assert (found.pairs, found.gaps) == ([("/1", 200), ("/2", 201)], [])
    assert (first.response_bytes, first.complete) == (len(response_data), complete)
    assert first.lost_bytes == len(response_data[start:stop])


# name: (steps, pairs, whether a whole transaction may have been missed)
CONVERSATIONS = {
    "request": ([(">x", REQ1), ("<", RESP1), (">", REQ2), ("<", RESP2)], [(None, 200), ("/2", 201)], False),
    "response": ([(">", REQ1), ("<x", RESP1), (">", REQ2), ("<", RESP2)], [("/1", None), ("/2", 201)], False),
    "end of a request": (
        [*with_hole(">", REQ1, 20), ("<", RESP1), (">", REQ2), ("<", RESP2)],
        [("/1", 200), ("/2", 201)],
        False,
    ),
    "first exchange": ([(">x", REQ1), ("<x", RESP1), (">", REQ2), ("<", RESP2)], [("/2", 201)], True),
    "only exchange": ([(">x", REQ1), ("<x", RESP1)], [], True),
    "only request": ([(">x", REQ1)], [], True),
    "later exchange": (
        [(">", REQ1), ("<", RESP1), (">x", REQ2), ("<x", RESP2), (">", REQ3), ("<", RESP3)],
        [("/1", 200), ("/3", 202)],
        True,
    ),
    "a response and the next request": (
        [(">", REQ1), ("<x", RESP1), (">x", REQ2), ("<", RESP2), (">", REQ3), ("<", RESP3)],
        [("/1", None), (None, 201), ("/3", 202)],
        True,
    ),
    "from inside one request to the end of the next": (
        [*with_hole(">", REQ1, 20), ("<x", RESP1), (">x", REQ2), ("<", RESP2)],
        [("/1", None), (None, 201)],
        True,
    ),
    "100 Continue": (
        [(">", UPLOAD), ("<x", response(100)), (">", b"body"), ("<", RESP1)],
        [("/1", 200)],
        False,
    ),
    "HEAD": (
        [(">x", request(method="HEAD")), ("<", response(content_length=999)), (">", REQ2), ("<", RESP2)],
        [(None, 200), ("/2", 201)],
        False,
    ),
    "pipelined responses, and the end of their last request": (
        [(">", REQ1 + REQ2[:20]), ("<x", RESP1), (">x", REQ2[20:]), ("<x", RESP2), (">", REQ3), ("<", RESP3)],
        [("/1", None), ("/2", None), ("/3", None), (None, 202)],
        True,
    ),
    "the first of a burst, after a lost response": (
        [(">", REQ1), ("<x", RESP1), (">x", REQ2), (">", REQ3), ("<", RESP2 + RESP3)],
        [("/1", None), ("/3", None), (None, 201), (None, 202)],
        True,
    ),
    "an exchange, and the start of a burst": (
        [(">x", REQ1 + REQ2[:5]), ("<x", RESP1), (">", REQ2[5:]), (">", REQ3), ("<", RESP2 + RESP3)],
        [("/3", None), (None, 201), (None, 202)],
        True,
    ),
    "pipelined body": (
        [(">", REQ1 + REQ2), *with_hole("<", RESP1 + RESP2, 50, 60)],
        [("/1", 200), ("/2", 201)],
        False,
    ),
    "pipelined response": (
        [(">", REQ1 + REQ2 + REQ3), ("<", RESP1), ("<x", RESP2), ("<", RESP3)],
        [("/1", 200), ("/2", None), ("/3", None), (None, 202)],
        False,
    ),
    "pipelined request": (
        [(">", REQ1), (">x", REQ2), (">", REQ3), ("<", RESP1 + RESP2 + RESP3)],
        [("/3", None), ("/1", 200), (None, 201), (None, 202)],
        False,
    ),
    "pipelined request, hidden in the hole of another": (
        [*with_hole(">", REQ1 + REQ2, 20), (">", REQ3), ("<", RESP1 + RESP2 + RESP3)],
        [("/3", None), ("/1", 200), (None, 201), (None, 202)],
        False,
    ),
}


@pytest.mark.parametrize(("steps", "pairs", "has_gap"), CONVERSATIONS.values(), ids=CONVERSATIONS)
def test_pairs_and_gaps_when_this_is_lost(steps, pairs, has_gap):
    found = extract(tcp_frames(*steps))
    assert (found.pairs, bool(found.gaps)) == (pairs, has_gap)


def unfinished(*steps):
    extractor = Extractor(Counter())
    feed(extractor.reassembler, tcp_frames(*steps, closed=False), Counter())
    extractor.reassembler.advance(len(steps) + 2)
    return extractor


@pytest.mark.parametrize("before", [[], [(">", REQ1), ("<", RESP1)]], ids=["first", "later"])
def test_an_unseen_exchange_is_reported_while_its_connection_stays_open(before):
    [gap] = unfinished(*before, (">x", REQ2), *with_hole("<", RESP2, 0, 50)).take()[1]
    assert gap.ts < len(before) + 2 <= gap.end
    assert (gap.client, gap.server, gap.server_port) == ("10.0.0.1", "10.0.0.2", 80)


def test_a_response_with_no_request_is_recorded_as_soon_as_it_ends():
    [found], _ = unfinished((">x", REQ1), ("<", RESP1)).take()
    assert (found.method, found.status, found.complete, found.rtt) == (None, 200, True, None)
    assert (found.request_bytes, found.response_bytes) == (len(REQ1), len(RESP1))


def test_a_slow_response_with_no_request_is_announced_as_a_gap():
    extractor = unfinished((">x", REQ1), ("<", RESP1[:-1]))
    assert extractor.recorder.take_in_flight(9.0) == []
    transactions, [gap] = extractor.take()
    assert (transactions, gap.ts, gap.end) == ([], 1.0, 3.0)


def test_joining_midstream_does_not_pair_the_first_response_with_the_next_request():
    found = extract(tcp_frames(("<", RESP1), (">", REQ2), ("<", RESP2), handshake=False))
    assert found.pairs == [(None, 200), ("/2", 201)]


def test_joining_a_pipeline_midstream_pairs_nothing():
    tcp = Connection()
    tcp.client.send(1.0, REQ1 + REQ2, lost=True)
    tcp.client.send(2.0, REQ3)
    tcp.server.send(2.1, RESP1, acked=len(REQ1 + REQ2))
    tcp.server.send(2.2, RESP2 + RESP3)
    found = extract(tcp.frames)
    assert found.pairs == [("/3", None), (None, 200), (None, 201), (None, 202)]
    assert found.counters["skipped.pairing_after_loss"] == 1


@pytest.mark.parametrize(
    ("arrow", "pairs"), [(">", [("/1", None), ("/2", None)]), ("<", [(None, 200), (None, 201)])]
)
def test_a_tap_that_sees_one_direction(arrow, pairs):
    frames = tcp_frames((">", REQ1), ("<", RESP1), (">", REQ2), ("<", RESP2))
    source = bytes([10, 0, 0, 1 if arrow == ">" else 2])
    assert extract([each for each in frames if each.data[26:30] == source]).pairs == pairs


def test_a_short_snap_length_keeps_pairs_and_sizes():
    found = extract(truncated(tcp_frames((">", REQ1), ("<", CHUNKS), (">", REQ2), ("<", RESP2)), 54 + 24))
    assert (found.pairs, found.gaps) == ([("/1", 200), ("/2", 201)], [])
    sizes = [(each.request_bytes, each.response_bytes, each.lost_bytes) for each in found.transactions]
    assert sizes == [(len(REQ1), len(CHUNKS), 0), (len(REQ2), len(RESP2), 0)]
