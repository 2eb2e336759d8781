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
from cachetap.capture.http2.hpack_decoder import HeaderDecoder, complete_headers_prefix
from tests.capture.http2.frames import (
    PREFACE,
    PREFACES,
    SETTINGS,
    HeadersEncoder,
    body,
    request_headers,
    response_headers,
)
from tests.capture.running import extract, feed, tcp_frames
from tests.packets import request, response, truncated

UPGRADE, SWITCHING = request("/1", upgrade="h2c"), response(101, upgrade="h2c")


@pytest.fixture
def client():
    return HeadersEncoder()


@pytest.fixture
def server():
    return HeadersEncoder()


@pytest.fixture(params=[1460, 1], ids=["whole", "by byte"])
def read(request):
    return lambda *steps, prefaces=PREFACES: extract(tcp_frames(*prefaces, *steps, mss=request.param))


def test_a_stream_gives_what_http1_would(read, client, server):
    request_data = client.header_block(1, request_headers("/a?b", cookie="secret", accept="text/html"))
    header_block, data = (
        server.header_block(1, response_headers(etag="x", content_length=5), end=False),
        body(1, b"hello"),
    )
    found = read((">", request_data), ("<", header_block), ("<", data)).only
    assert (found.method, found.url, found.status) == ("GET", "http://example.org/a?b", 200)
    assert (found.ts, found.response_start, found.end, found.version) == (4, 5, 6, "2")
    assert (found.request_bytes, found.response_bytes) == (len(request_data), len(header_block + data))
    assert (found.response_head_bytes, found.content_length, found.complete) == (len(header_block), 5, True)
    assert (found.request.cookie, found.request.accept, found.response.etag) == (True, "text/html", "x")


def test_the_server_may_send_its_preface_first(read, client, server):
    steps = (
        (">", client.header_block(1, request_headers("/"))),
        ("<", server.header_block(1, response_headers())),
    )
    found = read(*steps, prefaces=PREFACES[::-1])
    assert (found.pairs, found.gaps, found.counters["other_bytes"]) == ([("/", 200)], [], 0)


def test_streams_of_one_packet_have_distinct_starts_from_their_announcement_on(client):
    extractor = Extractor(Counter())
    request_data = b"".join(client.header_block(stream, request_headers("/same")) for stream in (1, 3, 5))
    feed(extractor.reassembler, tcp_frames(*PREFACES, (">", request_data), closed=False), Counter())
    announced = [each.ts for each in extractor.recorder.take_in_flight(9.0)]
    extractor.reassembler.finish()
    assert [each.ts for each in extractor.take()[0]] == announced == sorted(set(announced))
    assert announced == pytest.approx([4, 4, 4], abs=1e-6)


def test_a_padded_block_with_a_priority_and_continuations(read, client, server):
    block = client.encode(request_headers("/long", user_agent="u" * 50))
    request_data = (
        HeadersFrame(1, block[:9], flags=["END_STREAM", "PADDED", "PRIORITY"], pad_length=5).serialize()
        + ContinuationFrame(1, block[9:20]).serialize()
        + ContinuationFrame(1, block[20:], flags=["END_HEADERS"]).serialize()
    )
    found = read((">", request_data), ("<", server.header_block(1, response_headers()))).only
    assert (found.target, found.request.user_agent, found.request_bytes) == (
        "/long",
        "u" * 50,
        len(request_data),
    )


def test_an_upgraded_request_has_its_final_status(read, client, server):
    response_data = server.header_block(1, response_headers(404))
    found = read(
        (">", PREFACE + client.header_block(3, request_headers("/3"))),
        ("<", server.header_block(3, response_headers())),
        prefaces=[(">", UPGRADE), ("<", SWITCHING + SETTINGS + response_data)],
    )
    assert found.pairs == [("/1", 404), ("/3", 200)]
    assert found.transactions[0].response_bytes == len(SWITCHING + response_data)


def test_an_upgrade_whose_response_was_lost(client, server):
    steps = (
        (">", UPGRADE),
        ("<x", SWITCHING + SETTINGS),
        (">", PREFACE + client.header_block(3, request_headers("/3"))),
    )
    found = extract(tcp_frames(*steps, ("<", server.header_block(3, response_headers()))))
    assert found.pairs == [("/1", None), ("/3", 200)]


@pytest.mark.parametrize(("follows", "status"), [(PREFACE, 404), (b"\x81\x02hi", 101)], ids=["h2c", "other"])
def test_an_upgrade_whose_name_was_truncated(server, follows, status):
    steps = (
        (">", UPGRADE),
        ("<", SWITCHING),
        (">", follows),
        ("<", server.header_block(1, response_headers(404))),
    )
    assert extract(truncated(tcp_frames(*steps), 54 + 36)).pairs == [("/1", status)]


def test_an_upgrade_whose_response_ends_inside_its_headers_is_still_recorded():
    assert extract(tcp_frames((">", UPGRADE), ("<", SWITCHING[:-2]))).pairs == [("/1", None)]


def test_a_reset_ends_a_stream_and_what_crosses_it_still_updates_the_hpack_table(read, client, server):
    found = read(
        (
            ">",
            client.header_block(1, request_headers("/1"))
            + RstStreamFrame(1).serialize()
            + client.header_block(3, request_headers("/3")),
        ),
        (
            "<",
            server.header_block(1, response_headers(etag="same"))
            + server.header_block(3, response_headers(etag="same")),
        ),
    )
    assert (found.pairs, found.transactions[1].response.etag) == ([("/1", None), ("/3", 200)], "same")


def test_goaway_ends_only_the_later_streams(read, client, server):
    found = read(
        (">", client.header_block(1, request_headers("/1")) + client.header_block(3, request_headers("/3"))),
        ("<", GoAwayFrame(last_stream_id=1, additional_data=b"bye").serialize()),
        ("<", server.header_block(1, response_headers())),
    )
    assert [(each.target, each.status, each.end) for each in found.transactions] == [
        ("/3", None, 5),
        ("/1", 200, 6),
    ]


def test_a_push_is_a_transaction_that_cost_the_client_nothing(read, client, server):
    promise = PushPromiseFrame(
        1, 2, server.encode(request_headers("/css")), flags=["END_HEADERS"]
    ).serialize()
    pushed = server.header_block(2, response_headers(203))
    found = read(
        (">", client.header_block(1, request_headers("/"))),
        ("<", promise + pushed + server.header_block(1, response_headers())),
    )
    first = found.transactions[0]
    assert found.pairs == [("/css", 203), ("/", 200)]
    assert (first.request_bytes, first.response_bytes) == (0, len(promise + pushed))


def test_connect_opens_a_tunnel_beside_other_streams(read, client, server):
    found = read(
        (">", client.header_block(1, [(":method", "CONNECT"), (":authority", "example.org:443")], end=False)),
        ("<", server.header_block(1, response_headers(), end=False)),
        (">", body(1, b"up", end=False) + client.header_block(3, request_headers("/3"))),
        ("<", body(1, b"down") + server.header_block(3, response_headers(404))),
    )
    assert found.pairs == [("example.org:443", 200), ("/3", 404)]
    assert found.counters["tunnel_bytes"] == 9 + 2 + 9 + 4


@pytest.mark.parametrize("size", [0, 100, 65536, 2**20])
def test_the_table_may_change_size(client, size):
    client.header_table_size = size
    agents = [f"{number} {'x' * 900}" for number in range(10)] * 2
    request_data = [
        (">", client.header_block(2 * at + 1, request_headers("/", user_agent=each)))
        for at, each in enumerate(agents)
    ]
    assert [
        each.request.user_agent for each in extract(tcp_frames(*PREFACES, *request_data)).transactions
    ] == agents


def test_unknown_frames_are_skipped(read, client):
    found = read((">", b"\0\0\x03\xf0\xff\0\0\0\x07abc" + client.header_block(1, request_headers("/"))))
    assert (found.pairs, found.gaps) == ([("/", None)], [])


def test_secrets_stay_out_of_the_table_and_the_url(client):
    decoder = HeaderDecoder()
    decoder.read(client.encode(request_headers("/", cookie="secret", authorization="secret")))
    assert b"secret" not in repr(decoder.header_table).encode()
    headers = [(":method", "GET"), (":path", "/"), (":authority", "me:secret@example.org")]
    found = extract(tcp_frames(*PREFACES, (">", HeadersEncoder().header_block(1, headers)))).only
    assert "secret" not in repr(found)
    assert (found.site, found.request.authorization) == ("example.org", True)


def test_a_hole_in_data_is_skipped(client, server):
    header_block, data = server.header_block(1, response_headers(etag="e"), end=False), body(1, bytes(100))
    steps = (
        (">", client.header_block(1, request_headers("/1"))),
        ("<", header_block + data[:20]),
        ("<x", data[20:]),
    )
    later = (
        (">", client.header_block(3, request_headers("/3"))),
        ("<", server.header_block(3, response_headers(etag="e"))),
    )
    found = extract(tcp_frames(*PREFACES, *steps, *later))
    first, second = found.transactions
    assert (first.response_bytes, first.lost_bytes, first.complete) == (len(header_block + data), 89, True)
    assert (second.response.etag, found.gaps) == ("e", [])


def test_after_a_lost_header_block_older_headers_are_unknown_and_newer_ones_right(client, server):
    def request_frame(stream, agent):
        return client.header_block(stream, request_headers(f"/{stream}", user_agent=agent))

    steps = (">", request_frame(1, "old")), (">x", request_frame(3, "lost")), (">", request_frame(5, "old"))
    steps += (
        (">", request_frame(7, "new")),
        (">", request_frame(9, "new")),
        ("<", server.header_block(3, response_headers(404))),
    )
    found = extract(tcp_frames(*PREFACES, *steps))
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
    steps = (
        (">", client.header_block(1, request_headers("/1"))),
        ("<x", server.header_block(1, response_headers())),
    )
    pings = [("<", PingFrame().serialize())] * 12
    feed(extractor.reassembler, tcp_frames(*PREFACES, *steps, *pings, closed=False), Counter())
    [found], gaps = extractor.take()
    assert (found.status, found.end, found.lost_bytes, len(gaps)) == (None, 5, 10, 1)


def test_a_connection_joined_midstream(client, server):
    client.encode(request_headers("/earlier"))
    steps = (
        ("<", bytes(50)),
        (">", client.header_block(91, request_headers("/a"))),
        ("<", server.header_block(91, response_headers())),
    )
    found = extract(tcp_frames(*steps, handshake=False)).only
    assert (found.client, found.path, found.site, found.status) == ("10.0.0.1", "/a", None, 200)


def test_a_truncated_block_gives_its_complete_headers(client, server):
    response_data = server.header_block(1, response_headers(404, etag="e", via="v" * 200, age=1))
    found = extract(
        truncated(
            tcp_frames(*PREFACES, (">", client.header_block(1, request_headers("/"))), ("<", response_data)),
            100,
        )
    ).only
    assert (found.status, found.response.etag, found.response.via) == (404, "e", None)
    assert (found.response_bytes, found.lost_bytes, found.complete) == (len(response_data), 0, True)


def test_every_truncation_of_a_block_leaves_a_prefix_of_its_headers(client):
    client.header_table_size = 2000
    headers = [(b":method", b"GET"), (b"x-new", b"v" * 300), (b"accept", b"a"), (b"x-new", b"v" * 300)]
    block = client.encode(headers)
    found = [HeaderDecoder().read(complete_headers_prefix(block[:size])) for size in range(len(block) + 1)]
    assert {tuple(each) for each in found} == {tuple(headers[:count]) for count in range(5)}


@pytest.mark.parametrize(
    ("write", "counter"),
    [
        (
            lambda w: b"".join(w.header_block(n, request_headers("/")) for n in range(1, 2004, 2)),
            "stream_limit",
        ),
        (lambda w: w.header_block(1, request_headers("/") + [("a", "b")] * 1000), "head_limit"),
        (lambda w: w.header_block(1, request_headers("/") + [("a", "b" * 2000)] * 100), "head_limit"),
        (lambda w: HeadersFrame(1).serialize() + ContinuationFrame(1).serialize() * 20000, "head_limit"),
    ],
    ids=["streams", "headers", "decoded size", "endless block"],
)
def test_past_a_limit_the_connection_is_dropped(client, write, counter):
    found = extract(tcp_frames(*PREFACES, (">", write(client))), in_one_block=True)
    assert (found.counters[f"dropped.{counter}"], len(found.gaps)) == (1, 1)


def test_its_libraries_are_not_imported_until_needed():
    code = (
        "import sys, cachetap.components.stages.protocols\nprint({'hpack', 'hyperframe'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
