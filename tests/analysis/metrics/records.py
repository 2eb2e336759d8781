"""Builds chains with exactly the given sizes and times, with no matcher in between."""

from cachetap.events import Baseline, Chain, Node, PeerQuery, Transaction

CACHE = Node("192.0.2.10", 80, "cache")
REQUEST_BYTES, HEADER_BYTES = 100, 50


def seconds(milliseconds):
    return None if milliseconds is None else milliseconds / 1000


def transaction(size, rtt=0, latency=0, start=0.0, site="site"):
    """`size` is the bytes both ways. Times are in milliseconds."""
    return Transaction(
        *(start, start + seconds(rtt), "user", 1, CACHE.address, CACHE.port, "GET"),
        site=site,
        status=200,
        request_end=start,
        response_start=start + seconds(latency),
        request_bytes=REQUEST_BYTES,
        response_head_bytes=HEADER_BYTES,
        response_bytes=size - REQUEST_BYTES,
    )


def chain(
    outcome, size=1000, times=(10, 5), baseline=None, *, origin=0, peer_body=0, source="fetch", **fields
):
    """`times` is (rtt, latency), and `baseline` is (rtt, latency, bytes). Times are in milliseconds."""
    return Chain(
        transaction(size, *times),
        CACHE,
        outcome,
        peers=(transaction(REQUEST_BYTES + HEADER_BYTES + peer_body),) if peer_body else (),
        server=transaction(origin) if origin else None,
        baseline=baseline and Baseline(source, seconds(baseline[0]), seconds(baseline[1]), baseline[2]),
        **fields,
    )


def query(result, query_bytes=60, reply_bytes=40):
    return PeerQuery(
        0.0, "icp", CACHE.address, "peer", "url", result, 0.001, query_bytes, reply_bytes, cache=CACHE.name
    )
