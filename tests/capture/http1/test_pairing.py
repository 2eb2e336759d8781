"""The rules for pairing requests with responses. An "x" marks data that the tap missed.

Expected values follow from RFC 9112, 9.3.2 (responses come in the order of their requests), and from the rule
that a response is left unpaired rather than paired with the wrong request. Step n happens at time n + 2.
"""

import pytest

from tests.capture.http1.test_loss import CHUNKS, REQ1, REQ2, REQ3, RESP1, RESP2, RESP3, with_hole
from tests.capture.running import extract, tcp_frames
from tests.packets import Connection, request, response, truncated

UNPAIRED = "skipped.pairing_after_loss"
PACKET_HEADER_BYTES = 54  # Ethernet, IP and TCP
CONTINUE = response(100)
REST = b"Accept: */*\r\n\r\ndata"  # follows `upload_start`


def upload_start(framing=b"Content-Length: 4"):
    """The first lines of a request, ending with the header that says whether it has a body."""
    return b"POST /1 HTTP/1.1\r\n%s\r\n" % framing


def run(*steps, **options):
    return extract(tcp_frames(*steps, **options))


def test_a_pipeline_captured_from_its_handshake_is_paired_in_order():
    found = run((">", REQ1), (">", REQ2), ("<", RESP1), ("<", RESP2))
    assert (found.pairs, found.counters[UNPAIRED]) == ([("/1", 200), ("/2", 201)], 0)


def test_a_pipeline_joined_midstream_is_not_paired():
    """Earlier requests may still be waiting, and the responses may be theirs."""
    found = run((">", REQ1), (">", REQ2), ("<", RESP1), ("<", RESP2), handshake=False)
    assert found.pairs == [("/1", None), ("/2", None), (None, 200), (None, 201)]
    assert found.counters[UNPAIRED] == 2


def test_sequential_requests_joined_midstream_are_paired():
    found = run((">", REQ1), ("<", RESP1), (">", REQ2), ("<", RESP2), handshake=False)
    assert found.pairs == [("/1", 200), ("/2", 201)]


def test_a_pipeline_that_starts_after_a_complete_exchange_is_paired_without_a_handshake():
    found = run((">", REQ1), ("<", RESP1), (">", REQ2 + REQ3), ("<", RESP2 + RESP3), handshake=False)
    assert found.pairs == [("/1", 200), ("/2", 201), ("/3", 202)]


def test_a_response_to_an_earlier_request_reveals_a_pipeline():
    """Only on a pipelined connection is a status line looked for inside a segment."""
    tcp = Connection()
    tcp.client.send(1.0, REQ1 + REQ2, lost=True)
    tcp.client.send(2.0, REQ3)
    tcp.server.send(2.1, RESP1[:20], acked=len(REQ1 + REQ2))
    tcp.server.send(2.2, RESP1[20:30], lost=True)
    tcp.server.send(2.3, RESP1[30:] + RESP2)
    assert extract(tcp.frames).pairs == [("/3", None), (None, 200), (None, 201)]


def test_a_lost_request_that_got_its_response_does_not_affect_a_later_pipeline():
    found = run((">x", REQ1), ("<", RESP1), (">", REQ2 + REQ3), ("<", RESP2 + RESP3))
    assert found.pairs == [(None, 200), ("/2", 201), ("/3", 202)]


def test_a_hole_in_the_last_response_of_a_pipeline_does_not_lose_pairing():
    steps = (">", REQ1 + REQ2), ("<", RESP1), *with_hole("<", RESP2, 20, 30), (">", REQ3), ("<", RESP3)
    assert run(*steps).pairs == [("/1", 200), ("/2", 201), ("/3", 202)]


def test_on_a_pipeline_a_new_request_does_not_end_a_response_with_a_hole():
    before, hole, after = with_hole("<", RESP2, 20, 30)
    found = run((">", REQ1 + REQ2), ("<", RESP1), before, hole, (">", REQ3), after)
    [second] = [each for each in found.transactions if each.target == "/2"]
    assert (second.response_bytes, second.lost_bytes, second.end) == (len(RESP2), 10, 7)


def test_a_lost_interim_response_counts_towards_the_final_one():
    found = run((">", REQ1), ("<x", CONTINUE), ("<", RESP1)).only
    assert (found.status, found.response_start) == (200, 4)
    assert (found.response_bytes, found.lost_bytes) == (len(CONTINUE + RESP1), len(CONTINUE))


def test_after_a_lost_interim_response_a_new_request_does_not_end_the_final_one():
    found = run((">", REQ1), ("<x", CONTINUE), ("<", RESP1[:-5]), (">", REQ2), ("<", RESP1[-5:] + RESP2))
    assert found.pairs == [("/1", 200), ("/2", 201)]
    assert (found.transactions[0].complete, found.transactions[0].end) == (True, 6)


def test_captured_bytes_that_are_not_http_are_not_taken_for_an_interim_response():
    assert run((">", REQ1), ("<", b"<html>"), ("<", RESP2)).pairs == [("/1", None), (None, 201)]


def test_a_response_with_a_final_status_is_not_taken_for_an_interim_response():
    found = run((">", REQ1), *with_hole("<", RESP1, 20, 30), ("<", RESP2))
    assert found.pairs == [("/1", 200), (None, 201)]


@pytest.mark.parametrize(
    ("later", "pairs"),
    [([], [("/1", None), (None, 201)]), ([(">", REQ2)], [("/2", None), ("/1", None), (None, 201)])],
    ids=["hidden in the hole", "captured after it"],
)
def test_a_lost_response_may_be_final_if_another_request_can_have_followed(later, pairs):
    assert run((">", upload_start()), ("<x", RESP1), (">x", REST), *later, ("<", RESP2)).pairs == pairs


@pytest.mark.parametrize(
    ("framing", "has_body"),
    [
        (b"Content-Length: 4", True),
        (b"Content-Length: 1", True),
        (b"Transfer-Encoding: chunked", True),
        (b"Content-Length: 0", False),
        (b"Host: example.org", False),
    ],
    ids=str,
)
def test_a_hole_during_the_response_continues_only_a_request_with_a_body(framing, has_body):
    start = upload_start(framing)
    found = run((">", start), ("<", RESP1[:-5]), (">x", REST), ("<", RESP1[-5:]))
    assert found.only.request_bytes == len(start + REST if has_body else start)
    assert bool(found.gaps) == (not has_body)  # the hole may be a request of its own


def test_a_hole_after_a_finished_exchange_is_a_new_request():
    found = run((">", upload_start()), ("<", RESP1), (">x", REQ2), ("<", RESP2))
    assert found.pairs == [("/1", 200), (None, 201)]
    assert [each.request_bytes for each in found.transactions] == [len(upload_start()), len(REQ2)]


def test_a_hole_after_a_complete_request_is_a_new_request():
    found = run((">", REQ1), (">x", REQ2), ("<", RESP1), ("<", RESP2))
    assert found.pairs == [("/1", 200), (None, 201)]
    assert [each.request_bytes for each in found.transactions] == [len(REQ1), len(REQ2)]


def test_captured_junk_after_a_complete_request_is_not_a_new_request():
    found = run((">", REQ1 + b"\0\1\2"), ("<", RESP1), (">", REQ2), ("<", RESP2))
    assert (found.pairs, found.gaps) == ([("/1", 200), ("/2", 201)], [])
    assert found.transactions[0].request_bytes == len(REQ1) + 3


def test_a_lost_request_does_not_end_a_response_that_is_being_parsed():
    found = run((">", REQ1), ("<", RESP1[:-5]), (">x", REQ2), ("<", RESP1[-5:] + RESP2))
    assert found.pairs == [("/1", 200), (None, 201)]
    assert (found.transactions[0].complete, found.transactions[0].response_bytes) == (True, len(RESP1))


@pytest.mark.parametrize(("arrow", "complete"), [("<", True), ("<x", False)], ids=["captured", "lost"])
def test_the_next_request_completes_a_truncated_response_only_if_no_packet_was_lost(arrow, complete):
    frames = tcp_frames((">", REQ1), ("<", CHUNKS[:-20]), (arrow, CHUNKS[-20:]), (">", REQ2))
    first = extract(truncated(frames, PACKET_HEADER_BYTES + 24)).transactions[0]
    assert (first.status, first.response_bytes, first.complete) == (200, len(CHUNKS), complete)


def test_junk_after_the_last_truncated_response_is_ignored():
    frames = tcp_frames((">", REQ1), ("<", RESP1), ("<", b"<html>"))
    found = extract(truncated(frames, PACKET_HEADER_BYTES + len(RESP1) - 10)).only
    assert (found.status, found.response_bytes, found.complete) == (200, len(RESP1), True)


def test_a_request_queued_behind_an_upgrade_ends_at_the_upgrade():
    upgrade = request("/1", upgrade="websocket")
    found = run((">", upgrade + REQ2), ("<", response(101, upgrade="websocket")), (">", b"later"))
    assert {(each.target, each.status, each.end) for each in found.transactions} == {
        ("/1", 101, 3),
        ("/2", None, 3),
    }
