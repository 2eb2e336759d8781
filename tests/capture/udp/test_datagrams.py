from collections import Counter

import dpkt
import pytest

from cachetap.capture.udp.dns import Lookups
from cachetap.capture.udp.icp import parse_icp
from cachetap.capture.udp.peer_queries import PeerQueries
from cachetap.events import Datagram, Lookup, PeerQuery
from tests.packets import dns, icp

CACHE, SIBLING, OTHER_SIBLING = ("10.0.0.1", 3130), ("10.0.0.2", 3130), ("10.0.0.2", 3131)
RESOLVER = ("10.0.0.9", 53)
URL = "http://example.org/a"
QUERY, HIT, MISS = icp(1, 7, URL), icp(2, 7, URL), icp(3, 7, URL)
DNS_QUERY, DNS_RESPONSE = dns(7, "Example.org"), dns(7, "example.ORG", ["10.1.1.1", "10.1.1.2"])
FOUND = ("10.0.0.1", "example.org", ("10.1.1.1", "10.1.1.2"))


def to(server, time, payload):
    return Datagram(time, *CACHE, *server, payload, len(payload))


def back(server, time, payload):
    return Datagram(time, *server, *CACHE, payload, len(payload))


def read(pairer, *datagrams):
    return [event for event in map(pairer.read, datagrams) if event is not None]


@pytest.fixture
def counters():
    return Counter()


@pytest.fixture
def queries(counters):
    return PeerQueries(parse_icp, counters, timeout_seconds=2.0, max_queries=3)


@pytest.fixture
def lookups(counters):
    return Lookups(counters, timeout_seconds=10.0, max_queries=3)


@pytest.mark.parametrize(
    ("opcode", "result"),
    [(2, "hit"), (3, "miss"), (4, "refused"), (21, "miss"), (22, "refused"), (23, "hit")],
)
def test_an_icp_reply_completes_its_query(queries, opcode, result):
    found = read(queries, to(SIBLING, 1.0, QUERY), back(SIBLING, 1.25, icp(opcode, 7, URL)))
    assert found == [PeerQuery(1.0, "icp", "10.0.0.1", "10.0.0.2", URL, result, 0.25, 45, 41)]
    assert queries.pending.expire(99.0) == []


def test_two_peers_on_one_host_are_distinguished(queries):
    sent = to(SIBLING, 1.0, QUERY), to(OTHER_SIBLING, 1.0, QUERY)
    found = read(queries, *sent, back(OTHER_SIBLING, 1.25, MISS), back(SIBLING, 1.5, HIT))
    assert [(each.result, each.wait) for each in found] == [("miss", 0.25), ("hit", 0.5)]


def test_an_unanswered_query_times_out_and_its_late_reply_is_unpaired(queries):
    assert read(queries, to(SIBLING, 1.0, QUERY)) == queries.pending.expire(2.5) == []
    [expired] = queries.pending.expire(3.5)
    assert (expired.result, expired.wait, expired.query_bytes) == (None, None, 45)
    assert read(queries, back(SIBLING, 4.0, MISS)) == [
        PeerQuery(4.0, "icp", "10.0.0.1", "10.0.0.2", URL, "miss", None, 0, 41)
    ]


def test_a_full_table_evicts_its_oldest_query(queries, counters):
    read(queries, *[to(SIBLING, 1.0, icp(1, number, f"http://h/{number}")) for number in range(4)])
    assert [each.url for each in queries.pending.expire(1.0)] == ["http://h/0"]
    assert counters["evicted.query"] == 1


def test_a_truncated_icp_message_counts_in_full(queries):
    partial = Datagram(1.0, *CACHE, *SIBLING, QUERY[:30], len(QUERY))
    [found] = read(queries, partial, back(SIBLING, 1.5, HIT))
    assert (found.query_bytes, found.wait) == (45, 0.5)


def test_credentials_in_an_icp_url_are_not_kept(queries):
    assert read(queries, back(SIBLING, 1.0, icp(2, 7, "ftp://me:secret@h/a")))[0].url == "ftp://h/a"


@pytest.mark.parametrize(
    "payload",
    [b"", QUERY[:19], QUERY + b"x", QUERY[:-1] + b"x", b"\1\1" + QUERY[2:], icp(9, 7, URL), DNS_RESPONSE],
)
def test_other_datagrams_are_not_icp(payload):
    assert parse_icp(to(SIBLING, 1.0, payload)) is None


@pytest.mark.parametrize("order", ["QQRR", "QRQR"])
@pytest.mark.parametrize(
    ("pairer", "server", "query", "reply"),
    [("queries", SIBLING, QUERY, HIT), ("lookups", RESOLVER, DNS_QUERY, DNS_RESPONSE)],
    ids=["icp", "dns"],
)
def test_mirrored_duplicates_count_once(request, counters, pairer, server, query, reply, order):
    pairer = request.getfixturevalue(pairer)
    times = zip(order, [1.0, 1.001, 1.002, 1.003], strict=True)
    [found] = read(
        pairer, *[to(server, at, query) if k == "Q" else back(server, at, reply) for k, at in times]
    )
    assert (found.ts, counters["mirror_duplicates"], pairer.pending.expire(99.0)) == (1.0, 2, [])


def test_a_dns_response_completes_its_lookup(lookups):
    assert read(lookups, to(RESOLVER, 1.0, DNS_QUERY), back(RESOLVER, 1.5, DNS_RESPONSE)) == [
        Lookup(1.0, 1.5, *FOUND)
    ]


def test_a_retry_keeps_the_first_time_even_at_another_resolver(lookups):
    other = ("10.0.0.8", 53)
    tries = to(RESOLVER, 1.0, DNS_QUERY), to(other, 6.0, DNS_QUERY)
    found = read(lookups, *tries, back(other, 6.5, DNS_RESPONSE), back(RESOLVER, 7.0, DNS_RESPONSE))
    assert found == [Lookup(1.0, 6.5, *FOUND)]


def test_dns_queries_that_share_an_id_are_distinguished(lookups):
    ipv6 = dpkt.dns.DNS_AAAA
    found = read(
        lookups,
        to(RESOLVER, 1.0, dns(7, "unanswered.org")),
        to(RESOLVER, 2.0, DNS_QUERY),
        to(RESOLVER, 3.0, dns(7, "example.org", kind=ipv6)),
        back(RESOLVER, 4.0, dns(7, "example.org", ["2001:db8::1"], ipv6)),
        back(RESOLVER, 5.0, DNS_RESPONSE),
    )
    assert found == [Lookup(3.0, 4.0, *FOUND[:2], ("2001:db8::1",)), Lookup(2.0, 5.0, *FOUND)]


def test_a_signed_response_gives_its_addresses(lookups):
    signed = dpkt.dns.DNS(DNS_RESPONSE)
    signed.an.append(dpkt.dns.DNS.RR(name="example.org", type=46, rdata=b"sign"))
    found = read(lookups, to(RESOLVER, 1.0, DNS_QUERY), back(RESOLVER, 1.5, bytes(signed)))
    assert found == [Lookup(1.0, 1.5, *FOUND)]


def test_a_response_with_no_address_was_still_waited_for(lookups):
    found = read(lookups, to(RESOLVER, 1.0, DNS_QUERY), back(RESOLVER, 1.5, dns(7, "example.org", [])))
    assert found == [Lookup(1.0, 1.5, *FOUND[:2])]


def test_other_query_types_and_ports_and_expired_queries_give_nothing(lookups):
    mail = dpkt.dns.DNS_MX
    assert not read(
        lookups, to(RESOLVER, 1, dns(7, "a", None, mail)), back(RESOLVER, 2, dns(7, "a", [], mail))
    )
    assert not read(
        lookups, to(SIBLING, 3, DNS_QUERY), back(SIBLING, 4, DNS_RESPONSE), to(RESOLVER, 5, b"short")
    )
    read(lookups, to(RESOLVER, 6.0, DNS_QUERY))
    lookups.pending.expire(17.0)
    assert not read(lookups, back(RESOLVER, 17.0, DNS_RESPONSE))


def test_a_malformed_response_is_counted(lookups, counters):
    assert not read(lookups, to(RESOLVER, 1.0, DNS_QUERY), back(RESOLVER, 1.5, DNS_RESPONSE[:-10]))
    assert counters["skipped.malformed_dns"] == 1
