from collections import Counter

import pytest
from msgspec.structs import replace

from cachetap.capture.udp.htcp import parse_htcp
from cachetap.capture.udp.icp import parse_icp
from cachetap.capture.udp.peer_queries import PeerQueries
from cachetap.events import PeerQuery
from tests.capture.openings import htcp
from tests.capture.udp.test_datagrams import DNS_QUERY, QUERY, SIBLING, URL, back, read, to


@pytest.fixture
def queries():
    return PeerQueries(parse_htcp, Counter(), timeout_seconds=2.0, max_queries=3)


@pytest.mark.parametrize("form", [{}, {"minor": 0}, {"old": True}], ids=["Squid", "RFC", "old Squid"])
@pytest.mark.parametrize(
    ("reply", "result"), [({"code": 0}, "hit"), ({"code": 1}, "miss"), ({"refused": True}, "refused")]
)
def test_a_reply_completes_its_query(queries, form, reply, result):
    query = htcp(7, URL, **form)
    found = read(queries, to(SIBLING, 1.0, query), back(SIBLING, 1.25, htcp(7, **reply, **form)))
    assert found == [PeerQuery(1.0, "htcp", "10.0.0.1", "10.0.0.2", URL, result, 0.25, len(query), 14)]


def test_unnumbered_queries_are_answered_in_order(queries):
    sent = [to(SIBLING, 1.0, htcp(0, f"{URL}{name}", old=True)) for name in "0123"]
    replies = [back(SIBLING, 1.01, htcp(0, code=code, old=True)) for code in (1, 1, 0, 0)]
    found = read(queries, *sent, *replies)
    assert [(each.url[-1], each.result) for each in found] == [("1", "miss"), ("2", "miss"), ("3", "hit")]
    assert [each.url[-1] for each in queries.pending.expire(9.0)] == ["0"]
    assert not queries.pending.queues


@pytest.mark.parametrize(
    "payload",
    [
        htcp(7, URL, operation=4),
        htcp(7, URL, operation=4, old=True),
        htcp(7, URL) + b"x",
        htcp(7, URL).replace(b"\0\x03GET", b"\x01\x03GET"),
        QUERY,
        DNS_QUERY,
    ],
    ids=["CLR", "old CLR", "wrong length", "string too long", "ICP", "DNS"],
)
def test_other_datagrams_are_skipped(payload):
    assert parse_htcp(to(SIBLING, 1.0, payload)) is None


@pytest.mark.parametrize(("parse", "payload"), [(parse_htcp, htcp(7, URL)), (parse_icp, QUERY)])
def test_a_truncated_url_is_empty(parse, payload):
    message = parse(replace(to(SIBLING, 1.0, payload), payload=payload[:30]))
    assert (message.number, message.url) == (7, "")
