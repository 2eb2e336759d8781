"""How well a fetch fits a request."""

from math import inf

from ...events import Transaction
from ..http.headers import byte_range, forwarded_for, plain_etag
from .chain_node import Leg, has_failed
from .scoring_constants import (
    BACKGROUND,
    CONTRADICTION_COST,
    FEEDS,
    MISMATCH_COST,
    NO_FIT,
    REFRESH_SECONDS,
    RETRY,
    SLICE,
    TOLERANCE_SECONDS,
    UNANSWERED_COST,
)


def fit_of(fetch: Leg, request: Leg) -> int:
    if not request.ts - TOLERANCE_SECONDS <= fetch.ts <= request.end + REFRESH_SECONDS or request is fetch:
        return NO_FIT
    if not fetch.is_sent_by(request):
        return NO_FIT
    asked, fetched = request.tx, fetch.tx
    only_reads = asked.method in ("GET", "HEAD")
    if asked.method != fetched.method and not (only_reads and fetched.method in ("GET", "HEAD")):
        return NO_FIT
    # With either answer unseen, all we know is that the client was still waiting when the fetch began.
    known = fetch.has_answer and request.has_answer
    in_time = (fetch.answered if known else fetch.ts) <= request.answered + TOLERANCE_SECONDS
    # A short snap length can hide both ranges. A part that came after the answer began is then a slice.
    if fetched.status == 206 and (
        byte_range(fetched) != byte_range(asked) or not (in_time or byte_range(fetched))
    ):
        if fetch.answered <= request.end + TOLERANCE_SECONDS:
            return SLICE
    elif in_time and not _is_older_copy(asked, fetched):
        if not request.is_fed():
            return FEEDS
        if request.source is not None and request.source.answered <= fetch.ts:
            return RETRY
    return BACKGROUND if only_reads else NO_FIT


def cost_of(fetch: Leg, request: Leg, fit: int) -> float:
    asked, fetched = request.tx, fetch.tx
    if fit == BACKGROUND:
        cost = abs(fetch.ts - request.ts) + (MISMATCH_COST if request.has_fetches() else 0.0)
    elif fit == SLICE:
        cost = _slice_cost(asked, fetched, request.last_slice)
    elif not (request.has_answer and fetch.has_answer):
        cost = UNANSWERED_COST
    elif has_failed(fetched, asked):
        cost = fetch.ts - request.ts
    else:
        cost = abs(request.answered - fetch.answered) + _answer_cost(asked, fetched)
    return cost + _request_cost(asked, fetched)


def could_be_same_response(asked: Transaction, fetched: Transaction) -> bool:
    """For a fetch whose URL is lost or rewritten: whether its answer alone ties it to the request."""
    ours, theirs = asked.response, fetched.response
    if ours is None or theirs is None or _answer_cost(asked, fetched) or _is_older_copy(asked, fetched):
        return False
    if fetched.status == 304 or fetched.status != asked.status:  # only the validators are comparable
        return bool(theirs.etag or theirs.last_modified)
    if fetched.content_length is not None and asked.content_length is not None:
        return fetched.content_length == asked.content_length
    return ours.date is not None and (ours.date, ours.content_type) == (theirs.date, theirs.content_type)


def _slice_cost(asked: Transaction, fetched: Transaction, previous: Transaction | None) -> float:
    """A cache asks for each slice that it lacks in turn, as soon as it has the one before."""
    cost = abs(fetched.ts - (asked.ts if previous is None else previous.end))
    wanted, part = byte_range(asked), byte_range(fetched)
    had = None if previous is None else byte_range(previous)
    if part and ((wanted and (part[1] < wanted[0] or wanted[1] < part[0])) or (had and part[0] <= had[0])):
        cost += CONTRADICTION_COST
    return cost + _version_cost(asked, fetched)


def _is_older_copy(asked: Transaction, fetched: Transaction) -> bool:
    ours, theirs = asked.response, fetched.response
    if ours is None or theirs is None or fetched.status != 200:
        return False
    if ours.last_modified is None or theirs.last_modified is None:
        return False
    return ours.last_modified != theirs.last_modified and ours.age not in (None, "0")


def _request_cost(asked: Transaction, fetched: Transaction) -> float:
    mismatches = (asked.site != fetched.site) + (asked.method != fetched.method)
    cost = MISMATCH_COST * mismatches
    ours, theirs = asked.request, fetched.request
    if ours is None or theirs is None:
        return cost
    named = forwarded_for(fetched)
    if named is not None and named not in (asked.client, asked.proxied_client):
        cost += CONTRADICTION_COST
    port = fetched.proxied_port
    if port is not None and port not in (asked.client_port, asked.proxied_port):
        cost += MISMATCH_COST
    if ours is theirs:
        return cost
    mismatches = (
        (ours.user_agent != theirs.user_agent)
        + (ours.accept_language != theirs.accept_language)
        + (ours.accept_encoding != theirs.accept_encoding)
        + (ours.cookie != theirs.cookie)
        + (ours.pragma != theirs.pragma)
    )
    return cost + MISMATCH_COST * mismatches


def _answer_cost(asked: Transaction, fetched: Transaction) -> float:
    ours, theirs = asked.response, fetched.response
    if ours is None or theirs is None:
        return inf
    cost = 0.0
    if asked.status != fetched.status:
        if asked.status not in (200, 206, 304) or fetched.status not in (200, 206, 304):
            cost += CONTRADICTION_COST
    elif asked.status == 200 and ours.content_encoding == theirs.content_encoding:
        length, other_length = asked.content_length, fetched.content_length
        if length is not None and other_length is not None and length != other_length:
            cost += CONTRADICTION_COST
    return cost + _version_cost(asked, fetched)


def _version_cost(asked: Transaction, fetched: Transaction) -> float:
    ours, theirs = asked.response, fetched.response
    if ours is None or theirs is None:
        return 0.0
    tag, other_tag, date, other_date = ours.etag, theirs.etag, ours.last_modified, theirs.last_modified
    if tag != other_tag and tag and other_tag and plain_etag(tag) != plain_etag(other_tag):
        return CONTRADICTION_COST
    return CONTRADICTION_COST if date != other_date and date and other_date else 0.0
