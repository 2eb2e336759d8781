"""A header block in one segment takes the fast path, and a split one the lenient path. They must agree."""

from hypothesis import given
from hypothesis import strategies as st

from tests.capture.running import extract, seeded, tcp_frames

OK = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"
NAMES = [
    b"Host", b"hOST", b"Hast", b"Host \t", b"", b" Via", b"\tVia", b"Via", b"Cookie", b"Set-Cookie", b"ETag",
    b"Accept-Encoding", b"Accept-Language", b"Accept\rEncoding", b"Cache-Control", b"Content-Length", b"\r",
]  # fmt: skip
VALUES = [
    b"",
    b" ",
    b" 0",
    b"0, 0",
    b" a",
    b"b \t",
    b" a:b",
    b" caf\xc3\xa9",
    b" \xe9",
    b"x" * 300,
    b"y" * 1100,
]
ENDS = st.sampled_from([b"\r\n", b"\n"])
LINES = st.lists(
    st.tuples(st.sampled_from(NAMES), st.sampled_from([b":", b":", b""]), st.sampled_from(VALUES), ENDS).map(
        b"".join
    ),
    max_size=6,
).map(lambda lines: b"".join(line for line in lines if line.strip()))
REQUEST_LINES = st.sampled_from(
    [
        b"GET /a HTTP/1.1",
        b"GETS /\xff HTTP/1.0",
        b"PUT  /a b HTTP/1.1",
        b"get * HTTP/1.1",
        b"GET /a HTTP/1.12",
    ]
)
STATUS_LINES = st.sampled_from(
    [
        b"HTTP/1.1 200 OK",
        b"HTTP/1.0 404",
        b"http/1.1  304 x",
        b"HTTP/1.1 099 x",
        b"HTTP/1.1 2000",
        b"HTTP/1.1 2x0",
    ]
)


def header_blocks(start_lines):
    return st.tuples(start_lines, ENDS, LINES, ENDS).map(b"".join)


def read(request, response, mss):
    steps = (">", b"GET / HTTP/1.1\r\n\r\n"), ("<", OK), (">", request), ("<", response)
    return extract(tcp_frames(*steps, mss=mss), in_one_block=True).transactions


@seeded(200)
@given(header_blocks(REQUEST_LINES), header_blocks(STATUS_LINES))
def test_the_fast_and_lenient_header_parsers_agree(request, response):
    assert read(request, response, 9000) == read(request, response, min(len(request), len(response)) - 1)


def test_lines_that_collide_in_the_line_cache_are_not_confused():
    hosts = [f"host{number // 10 % 40}" for number in range(800)]
    request_data = b"".join(b"GET / HTTP/1.1\r\nHost: %s\r\n\r\n" % host.encode() for host in hosts)
    found = extract(tcp_frames((">", request_data), ("<", OK * len(hosts))), in_one_block=True).transactions
    assert [each.request.host for each in found] == hosts


def test_a_name_that_only_resembles_a_kept_one_is_skipped():
    request_data = b"GET / HTTP/1.1\r\nHast: a\r\nAccept\rEncoding: b\r\naCCEPT-lANGUAGE : c\r\n\r\n"
    headers = extract(tcp_frames((">", request_data), ("<", OK))).only.request
    assert (headers.host, headers.accept_encoding, headers.accept_language) == (None, None, "c")
