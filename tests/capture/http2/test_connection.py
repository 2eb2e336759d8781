import subprocess
import sys
from collections import Counter

import pytest
from hyperframe.frame import (
    ContinuationFrame,
    GoAwayFrame,
    HeadersFrame,
    PingFrame,
    PushPromiseFrame,
    RstStreamFrame,
)

from cachetap.capture.dispatch.extractor import Extractor
from cachetap.capture.http2.hpack_decoder import HeaderDecoder, whole_fields
from tests.capture.http2.frames import OPENING, PREFACE, SETTINGS, Writer, answering, asking, body
from tests.capture.running import dialogue, extract, feed
from tests.packets import request, response, snapped

UPGRADE, SWITCHING = request("/1", upgrade="h2c"), response(101, upgrade="h2c")


@pytest.fixture
def client():
    return Writer()


@pytest.fixture
def server():
    return Writer()


@pytest.fixture(params=[1460, 1], ids=["whole", "by byte"])
def read(request):
    return lambda *steps, opening=OPENING: extract(dialogue(*opening, *steps, mss=request.param))


def test_a_stream_gives_what_http1_would(read, client, server):
    asked = client.head(1, asking("/a?b", cookie="secret", accept="text/html"))
    head, data = server.head(1, answering(etag="x", content_length=5), end=False), body(1, b"hello")
    found = read((">", asked), ("<", head), ("<", data)).only
    assert (found.method, found.url, found.status) == ("GET", "http://example.org/a?b", 200)
    assert (found.ts, found.response_start, found.end, found.version) == (4, 5, 6, "2")
    assert (found.request_bytes, found.response_bytes) == (len(asked), len(head + data))
    assert (found.response_head_bytes, found.content_length, found.complete) == (len(head), 5, True)
    assert (found.request.cookie, found.request.accept, found.response.etag) == (True, "text/html", "x")


def test_the_server_may_speak_first(read, client, server):
    steps = (">", client.head(1, asking("/"))), ("<", server.head(1, answering()))
    found = read(*steps, opening=OPENING[::-1])
    assert (found.pairs, found.gaps, found.counters["other_bytes"]) == ([("/", 200)], [], 0)


def test_streams_of_one_packet_have_distinct_starts_from_their_announcement_on(client):
    extractor = Extractor(Counter())
    asked = b"".join(client.head(stream, asking("/same")) for stream in (1, 3, 5))
    feed(extractor.reassembler, dialogue(*OPENING, (">", asked), closed=False), Counter())
    announced = [each.ts for each in extractor.recorder.take_underway(9.0)]
    extractor.reassembler.finish()
    assert [each.ts for each in extractor.take()[0]] == announced == sorted(set(announced))
    assert announced == pytest.approx([4, 4, 4], abs=1e-6)


def test_a_padded_block_with_a_priority_and_continuations(read, client, server):
    block = client.encode(asking("/long", user_agent="u" * 50))
    asked = (
        HeadersFrame(1, block[:9], flags=["END_STREAM", "PADDED", "PRIORITY"], pad_length=5).serialize()
        + ContinuationFrame(1, block[9:20]).serialize()
        + ContinuationFrame(1, block[20:], flags=["END_HEADERS"]).serialize()
    )
    found = read((">", asked), ("<", server.head(1, answering()))).only
    assert (found.target, found.request.user_agent, found.request_bytes) == ("/long", "u" * 50, len(asked))


def test_an_upgraded_request_has_its_final_status(read, client, server):
    answer = server.head(1, answering(404))
    found = read(
        (">", PREFACE + client.head(3, asking("/3"))),
        ("<", server.head(3, answering())),
        opening=[(">", UPGRADE), ("<", SWITCHING + SETTINGS + answer)],
    )
    assert found.pairs == [("/1", 404), ("/3", 200)]
    assert found.transactions[0].response_bytes == len(SWITCHING + answer)


def test_an_upgrade_whose_answer_was_lost(client, server):
    steps = (">", UPGRADE), ("<x", SWITCHING + SETTINGS), (">", PREFACE + client.head(3, asking("/3")))
    found = extract(dialogue(*steps, ("<", server.head(3, answering()))))
    assert found.pairs == [("/1", None), ("/3", 200)]


@pytest.mark.parametrize(("follows", "status"), [(PREFACE, 404), (b"\x81\x02hi", 101)], ids=["h2c", "other"])
def test_an_upgrade_whose_name_was_cut_off(server, follows, status):
    steps = (">", UPGRADE), ("<", SWITCHING), (">", follows), ("<", server.head(1, answering(404)))
    assert extract(snapped(dialogue(*steps), 54 + 36)).pairs == [("/1", status)]


def test_an_upgrade_whose_answer_ends_in_mid_head_is_still_recorded():
    assert extract(dialogue((">", UPGRADE), ("<", SWITCHING[:-2]))).pairs == [("/1", None)]


def test_a_reset_ends_a_stream_and_what_crosses_it_still_feeds_the_table(read, client, server):
    found = read(
        (">", client.head(1, asking("/1")) + RstStreamFrame(1).serialize() + client.head(3, asking("/3"))),
        ("<", server.head(1, answering(etag="same")) + server.head(3, answering(etag="same"))),
    )
    assert (found.pairs, found.transactions[1].response.etag) == ([("/1", None), ("/3", 200)], "same")


def test_goaway_ends_only_the_later_streams(read, client, server):
    found = read(
        (">", client.head(1, asking("/1")) + client.head(3, asking("/3"))),
        ("<", GoAwayFrame(last_stream_id=1, additional_data=b"bye").serialize()),
        ("<", server.head(1, answering())),
    )
    assert [(each.target, each.status, each.end) for each in found.transactions] == [
        ("/3", None, 5),
        ("/1", 200, 6),
    ]


def test_a_push_is_a_transaction_that_cost_the_client_nothing(read, client, server):
    promise = PushPromiseFrame(1, 2, server.encode(asking("/css")), flags=["END_HEADERS"]).serialize()
    pushed = server.head(2, answering(203))
    found = read((">", client.head(1, asking("/"))), ("<", promise + pushed + server.head(1, answering())))
    first = found.transactions[0]
    assert found.pairs == [("/css", 203), ("/", 200)]
    assert (first.request_bytes, first.response_bytes) == (0, len(promise + pushed))


def test_connect_opens_a_tunnel_beside_other_streams(read, client, server):
    found = read(
        (">", client.head(1, [(":method", "CONNECT"), (":authority", "example.org:443")], end=False)),
        ("<", server.head(1, answering(), end=False)),
        (">", body(1, b"up", end=False) + client.head(3, asking("/3"))),
        ("<", body(1, b"down") + server.head(3, answering(404))),
    )
    assert found.pairs == [("example.org:443", 200), ("/3", 404)]
    assert found.counters["tunnel_bytes"] == 9 + 2 + 9 + 4


@pytest.mark.parametrize("size", [0, 100, 65536, 2**20])
def test_the_table_may_change_size(client, size):
    client.header_table_size = size
    agents = [f"{number} {'x' * 900}" for number in range(10)] * 2
    asked = [(">", client.head(2 * at + 1, asking("/", user_agent=each))) for at, each in enumerate(agents)]
    assert [each.request.user_agent for each in extract(dialogue(*OPENING, *asked)).transactions] == agents


def test_unknown_frames_are_passed_over(read, client):
    found = read((">", b"\0\0\x03\xf0\xff\0\0\0\x07abc" + client.head(1, asking("/"))))
    assert (found.pairs, found.gaps) == ([("/", None)], [])


def test_secrets_stay_out_of_the_table_and_the_url(client):
    decoder = HeaderDecoder()
    decoder.read(client.encode(asking("/", cookie="secret", authorization="secret")))
    assert b"secret" not in repr(decoder.header_table).encode()
    fields = [(":method", "GET"), (":path", "/"), (":authority", "me:secret@example.org")]
    found = extract(dialogue(*OPENING, (">", Writer().head(1, fields)))).only
    assert "secret" not in repr(found)
    assert (found.site, found.request.authorization) == ("example.org", True)


def test_a_hole_in_data_is_stepped_over(client, server):
    head, data = server.head(1, answering(etag="e"), end=False), body(1, bytes(100))
    steps = (">", client.head(1, asking("/1"))), ("<", head + data[:20]), ("<x", data[20:])
    later = (">", client.head(3, asking("/3"))), ("<", server.head(3, answering(etag="e")))
    found = extract(dialogue(*OPENING, *steps, *later))
    first, second = found.transactions
    assert (first.response_bytes, first.lost_bytes, first.complete) == (len(head + data), 89, True)
    assert (second.response.etag, found.gaps) == ("e", [])


def test_after_a_lost_head_older_fields_are_unknown_and_newer_ones_right(client, server):
    def ask(stream, agent):
        return client.head(stream, asking(f"/{stream}", user_agent=agent))

    steps = (">", ask(1, "old")), (">x", ask(3, "lost")), (">", ask(5, "old"))
    steps += (">", ask(7, "new")), (">", ask(9, "new")), ("<", server.head(3, answering(404)))
    found = extract(dialogue(*OPENING, *steps))
    assert found.pairs[0] == (None, 404)
    assert [(each.target, each.site, each.request.user_agent) for each in found.transactions[1:]] == [
        ("/1", "example.org", "old"),
        ("/5", None, None),
        ("/7", None, "new"),
        ("/9", None, "new"),
    ]
    assert [(gap.ts, gap.end, gap.client) for gap in found.gaps] == [(4, 5, "10.0.0.1")]


def test_a_stream_whose_end_was_lost_is_not_waited_for_long(client, server):
    extractor = Extractor(Counter())
    steps = (">", client.head(1, asking("/1"))), ("<x", server.head(1, answering()))
    pings = [("<", PingFrame().serialize())] * 12
    feed(extractor.reassembler, dialogue(*OPENING, *steps, *pings, closed=False), Counter())
    [found], gaps = extractor.take()
    assert (found.status, found.end, found.lost_bytes, len(gaps)) == (None, 5, 10, 1)


def test_a_connection_that_we_joined_late(client, server):
    client.encode(asking("/earlier"))
    steps = ("<", bytes(50)), (">", client.head(91, asking("/a"))), ("<", server.head(91, answering()))
    found = extract(dialogue(*steps, handshake=False)).only
    assert (found.client, found.path, found.site, found.status) == ("10.0.0.1", "/a", None, 200)


def test_a_snapped_block_gives_its_whole_fields(client, server):
    answer = server.head(1, answering(404, etag="e", via="v" * 200, age=1))
    found = extract(snapped(dialogue(*OPENING, (">", client.head(1, asking("/"))), ("<", answer)), 100)).only
    assert (found.status, found.response.etag, found.response.via) == (404, "e", None)
    assert (found.response_bytes, found.lost_bytes, found.complete) == (len(answer), 0, True)


def test_every_cut_of_a_block_leaves_a_prefix_of_its_fields(client):
    client.header_table_size = 2000
    fields = [(b":method", b"GET"), (b"x-new", b"v" * 300), (b"accept", b"a"), (b"x-new", b"v" * 300)]
    block = client.encode(fields)
    found = [HeaderDecoder().read(whole_fields(block[:cut])) for cut in range(len(block) + 1)]
    assert {tuple(each) for each in found} == {tuple(fields[:count]) for count in range(5)}


@pytest.mark.parametrize(
    ("write", "counter"),
    [
        (lambda w: b"".join(w.head(n, asking("/")) for n in range(1, 2004, 2)), "stream_limit"),
        (lambda w: w.head(1, asking("/") + [("a", "b")] * 1000), "head_limit"),
        (lambda w: w.head(1, asking("/") + [("a", "b" * 2000)] * 100), "head_limit"),
        (lambda w: HeadersFrame(1).serialize() + ContinuationFrame(1).serialize() * 20000, "head_limit"),
    ],
    ids=["streams", "fields", "decoded size", "endless block"],
)
def test_past_a_limit_the_connection_is_dropped(client, write, counter):
    found = extract(dialogue(*OPENING, (">", write(client))), in_one_block=True)
    assert (found.counters[f"dropped.{counter}"], len(found.gaps)) == (1, 1)


def test_its_libraries_are_not_imported_until_needed():
    code = (
        "import sys, cachetap.components.stages.protocols\nprint({'hpack', 'hyperframe'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
