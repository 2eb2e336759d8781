"""Scores how well a fetch matches a request.

A score has two parts, and lower is better in both. The match type says what the fetch could be to the
request, from times, methods and ranges. The cost ranks matches of one type: it is a delay in seconds, plus a
penalty for each header that disagrees.

Throughout, `downstream` is the transaction that a cache received, and `upstream` is the one that it sent.
"""

from math import inf

from ...events import Transaction
from ..http.headers import byte_range, forwarded_for, plain_etag
from .chain_node import ChainNode, has_failed
from .scoring_constants import (
    BACKGROUND,
    CONTRADICTION_COST,
    MISMATCH_COST,
    NO_MATCH,
    NO_RESPONSE_COST,
    REFRESH_SECONDS,
    RETRY,
    SLICE,
    SUPPLIES,
    TOLERANCE_SECONDS,
)


def match_type_of(fetch: ChainNode, request: ChainNode) -> int:
    """What the fetch could be to the request: SUPPLIES, SLICE, RETRY, BACKGROUND or NO_MATCH."""
    if not request.ts - TOLERANCE_SECONDS <= fetch.ts <= request.end + REFRESH_SECONDS or request is fetch:
        return NO_MATCH
    if not fetch.is_sent_by(request):
        return NO_MATCH
    downstream, upstream = request.tx, fetch.tx
    is_read = downstream.method in ("GET", "HEAD")
    if downstream.method != upstream.method and not (is_read and upstream.method in ("GET", "HEAD")):
        return NO_MATCH
    # If either response is missing, the only test is that the client still waited when the fetch began.
    both_seen = fetch.has_response and request.has_response
    in_time = (fetch.responded_at if both_seen else fetch.ts) <= request.responded_at + TOLERANCE_SECONDS
    # A short snap length can hide both ranges. A 206 that came after the response began is then a slice.
    if upstream.status == 206 and (
        byte_range(upstream) != byte_range(downstream) or not (in_time or byte_range(upstream))
    ):
        if fetch.responded_at <= request.end + TOLERANCE_SECONDS:
            return SLICE
    elif in_time and not _is_older_copy(downstream, upstream):
        if not request.has_usable_fetch():
            return SUPPLIES
        if request.source is not None and request.source.responded_at <= fetch.ts:
            return RETRY
    return BACKGROUND if is_read else NO_MATCH


def match_cost(fetch: ChainNode, request: ChainNode, match_type: int) -> float:
    """How unlikely the match is, in seconds. Costs are comparable only within one match type."""
    downstream, upstream = request.tx, fetch.tx
    if match_type == BACKGROUND:
        cost = abs(fetch.ts - request.ts) + (MISMATCH_COST if request.has_fetches() else 0.0)
    elif match_type == SLICE:
        cost = _slice_cost(downstream, upstream, request.last_slice)
    elif not (request.has_response and fetch.has_response):
        cost = NO_RESPONSE_COST
    elif has_failed(upstream, downstream):
        cost = fetch.ts - request.ts
    else:
        cost = abs(request.responded_at - fetch.responded_at) + _response_cost(downstream, upstream)
    return cost + _request_cost(downstream, upstream)


def could_be_same_response(downstream: Transaction, upstream: Transaction) -> bool:
    """Whether the responses alone tie a fetch to a request, for when its URL is lost or rewritten."""
    served, fetched = downstream.response, upstream.response
    if served is None or fetched is None:
        return False
    if _response_cost(downstream, upstream) or _is_older_copy(downstream, upstream):
        return False
    if upstream.status == 304 or upstream.status != downstream.status:  # only the validators are comparable
        return bool(fetched.etag or fetched.last_modified)
    if upstream.content_length is not None and downstream.content_length is not None:
        return upstream.content_length == downstream.content_length
    return (
        served.date is not None
        and served.date == fetched.date
        and served.content_type == fetched.content_type
    )


def _slice_cost(downstream: Transaction, upstream: Transaction, previous: Transaction | None) -> float:
    """A cache fetches the slices that it lacks in order, each as soon as it has the one before."""
    cost = abs(upstream.ts - (downstream.ts if previous is None else previous.end))
    wanted, part = byte_range(downstream), byte_range(upstream)
    previous_part = None if previous is None else byte_range(previous)
    if part and (
        (wanted and (part[1] < wanted[0] or wanted[1] < part[0]))
        or (previous_part and part[0] <= previous_part[0])
    ):
        cost += CONTRADICTION_COST
    return cost + _version_cost(downstream, upstream)


def _is_older_copy(downstream: Transaction, upstream: Transaction) -> bool:
    """Whether the cache served a stored version, and not the one that this fetch brought."""
    served, fetched = downstream.response, upstream.response
    if served is None or fetched is None or upstream.status != 200:
        return False
    if served.last_modified is None or fetched.last_modified is None:
        return False
    return served.last_modified != fetched.last_modified and served.age not in (None, "0")


def _request_cost(downstream: Transaction, upstream: Transaction) -> float:
    """The penalty for differences between the request that the cache received and the one it sent."""
    mismatches = (downstream.site != upstream.site) + (downstream.method != upstream.method)
    cost = MISMATCH_COST * mismatches
    received, resent = downstream.request, upstream.request
    if received is None or resent is None:
        return cost
    forwarded = forwarded_for(upstream)
    if forwarded is not None and forwarded not in (downstream.client, downstream.proxied_client):
        cost += CONTRADICTION_COST
    port = upstream.proxied_port
    if port is not None and port not in (downstream.client_port, downstream.proxied_port):
        cost += MISMATCH_COST
    if received is resent:
        return cost
    mismatches = (
        (received.user_agent != resent.user_agent)
        + (received.accept_language != resent.accept_language)
        + (received.accept_encoding != resent.accept_encoding)
        + (received.cookie != resent.cookie)
        + (received.pragma != resent.pragma)
    )
    return cost + MISMATCH_COST * mismatches


def _response_cost(downstream: Transaction, upstream: Transaction) -> float:
    """The penalty for a status, length or version that differs between the two responses."""
    served, fetched = downstream.response, upstream.response
    if served is None or fetched is None:
        return inf
    cost = 0.0
    if downstream.status != upstream.status:
        if downstream.status not in (200, 206, 304) or upstream.status not in (200, 206, 304):
            cost += CONTRADICTION_COST
    elif downstream.status == 200 and served.content_encoding == fetched.content_encoding:
        length, other_length = downstream.content_length, upstream.content_length
        if length is not None and other_length is not None and length != other_length:
            cost += CONTRADICTION_COST
    return cost + _version_cost(downstream, upstream)


def _version_cost(downstream: Transaction, upstream: Transaction) -> float:
    """The penalty for validators that differ."""
    served, fetched = downstream.response, upstream.response
    if served is None or fetched is None:
        return 0.0
    etag, other_etag = served.etag, fetched.etag
    date, other_date = served.last_modified, fetched.last_modified
    if etag != other_etag and etag and other_etag and plain_etag(etag) != plain_etag(other_etag):
        return CONTRADICTION_COST
    return CONTRADICTION_COST if date != other_date and date and other_date else 0.0
