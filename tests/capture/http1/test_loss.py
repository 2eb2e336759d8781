"""Dialogues of which the tap missed a part. An "x" marks what it missed."""

from collections import Counter

import pytest

from cachetap.capture.dispatch.extractor import Extractor
from tests.capture.running import dialogue, extract, feed
from tests.packets import Connection, chunked, request, response, snapped

Q1, Q2, Q3 = request("/1"), request("/2"), request("/3")
A1, A2, A3 = (response(status, b"x" * 40) for status in (200, 201, 202))
CHUNKS = response(body=chunked(b"x" * 40, b"y" * 40), transfer_encoding="chunked")
UPLOAD = request("/1", "POST", expect="100-continue", content_length=4)


def holed(arrow, data, start, stop=None):
    stop = len(data) if stop is None else stop
    return (arrow, data[:start]), (arrow + "x", data[start:stop]), (arrow, data[stop:])


@pytest.mark.parametrize(
    ("answer", "start", "stop", "complete"),
    [
        (A1, -30, -10, True),
        (A1, -30, None, True),
        (CHUNKS, -30, -10, True),
        (CHUNKS, -60, -30, False),
        (A1, 20, 30, False),
    ],
    ids=["in a body", "at its end", "in a chunk", "over a chunk's size", "in a head"],
)
def test_a_hole_in_a_response_keeps_its_size_and_spares_the_next(answer, start, stop, complete):
    found = extract(dialogue((">", Q1), *holed("<", answer, start, stop), (">", Q2), ("<", A2)))
    first = found.transactions[0]
    assert (found.pairs, found.gaps) == ([("/1", 200), ("/2", 201)], [])
    assert (first.response_bytes, first.complete) == (len(answer), complete)
    assert first.lost_bytes == len(answer[start:stop])


# name: (steps, pairs, whether a transaction may have passed unseen)
DIALOGUES = {
    "request": ([(">x", Q1), ("<", A1), (">", Q2), ("<", A2)], [(None, 200), ("/2", 201)], False),
    "response": ([(">", Q1), ("<x", A1), (">", Q2), ("<", A2)], [("/1", None), ("/2", 201)], False),
    "end of a request": (
        [*holed(">", Q1, 20), ("<", A1), (">", Q2), ("<", A2)],
        [("/1", 200), ("/2", 201)],
        False,
    ),
    "first exchange": ([(">x", Q1), ("<x", A1), (">", Q2), ("<", A2)], [("/2", 201)], True),
    "only exchange": ([(">x", Q1), ("<x", A1)], [], True),
    "only request": ([(">x", Q1)], [], True),
    "later exchange": (
        [(">", Q1), ("<", A1), (">x", Q2), ("<x", A2), (">", Q3), ("<", A3)],
        [("/1", 200), ("/3", 202)],
        True,
    ),
    "a response and the next request": (
        [(">", Q1), ("<x", A1), (">x", Q2), ("<", A2), (">", Q3), ("<", A3)],
        [("/1", None), (None, 201), ("/3", 202)],
        True,
    ),
    "from inside one request to the end of the next": (
        [*holed(">", Q1, 20), ("<x", A1), (">x", Q2), ("<", A2)],
        [("/1", None), (None, 201)],
        True,
    ),
    "100 Continue": ([(">", UPLOAD), ("<x", response(100)), (">", b"body"), ("<", A1)], [("/1", 200)], False),
    "HEAD": (
        [(">x", request(method="HEAD")), ("<", response(content_length=999)), (">", Q2), ("<", A2)],
        [(None, 200), ("/2", 201)],
        False,
    ),
    "pipelined responses, and the end of their last request": (
        [(">", Q1 + Q2[:20]), ("<x", A1), (">x", Q2[20:]), ("<x", A2), (">", Q3), ("<", A3)],
        [("/1", None), ("/2", None), ("/3", None), (None, 202)],
        True,
    ),
    "the first of a burst, after a lost response": (
        [(">", Q1), ("<x", A1), (">x", Q2), (">", Q3), ("<", A2 + A3)],
        [("/1", None), ("/3", None), (None, 201), (None, 202)],
        True,
    ),
    "an exchange, and the start of a burst": (
        [(">x", Q1 + Q2[:5]), ("<x", A1), (">", Q2[5:]), (">", Q3), ("<", A2 + A3)],
        [("/3", None), (None, 201), (None, 202)],
        True,
    ),
    "pipelined body": (
        [(">", Q1 + Q2), *holed("<", A1 + A2, 50, 60)],
        [("/1", 200), ("/2", 201)],
        False,
    ),
    "pipelined response": (
        [(">", Q1 + Q2 + Q3), ("<", A1), ("<x", A2), ("<", A3)],
        [("/1", 200), ("/2", None), ("/3", None), (None, 202)],
        False,
    ),
    "pipelined request": (
        [(">", Q1), (">x", Q2), (">", Q3), ("<", A1 + A2 + A3)],
        [("/3", None), ("/1", 200), (None, 201), (None, 202)],
        False,
    ),
    "pipelined request, hidden in the hole of another": (
        [*holed(">", Q1 + Q2, 20), (">", Q3), ("<", A1 + A2 + A3)],
        [("/3", None), ("/1", 200), (None, 201), (None, 202)],
        False,
    ),
}


@pytest.mark.parametrize(("steps", "pairs", "has_gap"), DIALOGUES.values(), ids=DIALOGUES)
def test_when_this_is_lost(steps, pairs, has_gap):
    found = extract(dialogue(*steps))
    assert (found.pairs, bool(found.gaps)) == (pairs, has_gap)


def unfinished(*steps):
    extractor = Extractor(Counter())
    feed(extractor.reassembler, dialogue(*steps, closed=False), Counter())
    extractor.reassembler.advance(len(steps) + 2)
    return extractor


@pytest.mark.parametrize("before", [[], [(">", Q1), ("<", A1)]], ids=["first", "later"])
def test_an_unseen_exchange_is_reported_while_its_connection_stays_open(before):
    [gap] = unfinished(*before, (">x", Q2), *holed("<", A2, 0, 50)).take()[1]
    assert gap.ts < len(before) + 2 <= gap.end
    assert (gap.client, gap.server, gap.server_port) == ("10.0.0.1", "10.0.0.2", 80)


def test_a_response_with_no_request_is_given_as_soon_as_it_ends():
    [found], _ = unfinished((">x", Q1), ("<", A1)).take()
    assert (found.method, found.status, found.complete, found.rtt) == (None, 200, True, None)
    assert (found.request_bytes, found.response_bytes) == (len(Q1), len(A1))


def test_a_slow_response_with_no_request_is_announced_as_a_gap():
    extractor = unfinished((">x", Q1), ("<", A1[:-1]))
    assert extractor.recorder.take_underway(9.0) == []
    transactions, [gap] = extractor.take()
    assert (transactions, gap.ts, gap.end) == ([], 1.0, 3.0)


def test_joining_late_keeps_the_first_answer_from_the_next_request():
    found = extract(dialogue(("<", A1), (">", Q2), ("<", A2), handshake=False))
    assert found.pairs == [(None, 200), ("/2", 201)]


def test_joining_a_pipeline_late_pairs_nothing():
    tcp = Connection()
    tcp.client.send(1.0, Q1 + Q2, lost=True)
    tcp.client.send(2.0, Q3)
    tcp.server.send(2.1, A1, acked=len(Q1 + Q2))
    tcp.server.send(2.2, A2 + A3)
    found = extract(tcp.frames)
    assert found.pairs == [("/3", None), (None, 200), (None, 201), (None, 202)]
    assert found.counters["skipped.pairing_after_loss"] == 1


@pytest.mark.parametrize(
    ("arrow", "pairs"), [(">", [("/1", None), ("/2", None)]), ("<", [(None, 200), (None, 201)])]
)
def test_a_tap_that_sees_one_direction(arrow, pairs):
    frames = dialogue((">", Q1), ("<", A1), (">", Q2), ("<", A2))
    source = bytes([10, 0, 0, 1 if arrow == ">" else 2])
    assert extract([each for each in frames if each.data[26:30] == source]).pairs == pairs


def test_a_short_snap_length_keeps_pairs_and_sizes():
    found = extract(snapped(dialogue((">", Q1), ("<", CHUNKS), (">", Q2), ("<", A2)), 54 + 24))
    assert (found.pairs, found.gaps) == ([("/1", 200), ("/2", 201)], [])
    sizes = [(each.request_bytes, each.response_bytes, each.lost_bytes) for each in found.transactions]
    assert sizes == [(len(Q1), len(CHUNKS), 0), (len(Q2), len(A2), 0)]
