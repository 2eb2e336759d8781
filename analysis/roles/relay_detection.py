"""Finds the earlier request that a request seems to relay. Relaying is the main evidence of a cache.

    client → X     ├─────────────────────┤     the inbound request
    Y → origin        ├───────────────┤        the outbound one: its response comes first

The two have the same file name or, if the cache rewrites that, the same content. Any such pair may be a
coincidence: `chance` says how likely that is.
"""

from math import inf

from ...events import Transaction
from ..http.headers import forwarded_for, plain_etag
from .counts import Request
from .recent_requests import BACKGROUND_SECONDS, MAX_COMPARED, MAX_RELAY_SECONDS, Neighbours

NAT_SECONDS = 0.005  # address translation shows a request twice, far closer together than this

# Costs rank the candidates. They are in seconds, and lower is better.
MIN_COST = 0.00002
START_COST = 0.125  # for each second between the starts; a cache forwards responses more promptly
NO_RESPONSE_COST = 0.02
BACKGROUND_COST = 0.05
CORROBORATION = 0.01  # the factor for each sign other than timing; a contradiction divides by it


def file_name(path: str) -> str:
    """The last segment of a path, without the query: the part likeliest to survive rewriting."""
    end = path.find("?")
    if end < 0:
        end = len(path)
    return path[path.rfind("/", 0, end) + 1 : end]


class Relay:
    """The result of a search for the request that `outbound` relays."""

    def __init__(self, neighbours: Neighbours) -> None:
        self.neighbours = neighbours
        self.outbound = neighbours.request
        self.inbound: Request | None = None
        self.cost = inf
        self.rank = 3  # of `inbound`: 0 at another server, 1 if also relayed before, 2 at the same server
        self.is_rewritten = False
        self.is_duplicate = False  # the two are one request, before and after address translation
        self.is_trial = False  # see `Sender.trials`
        self.is_overlapping = False  # see `Edge.overlapping`


def find_relay(neighbours: Neighbours) -> Relay:
    """Searches by file name and then, if no request to another server fits, by content."""
    relay, outbound = Relay(neighbours), neighbours.request
    requests, at = neighbours.same_file, neighbours.same_file_index
    duplicate = None
    for index in range(at - 1, max(0, at - MAX_COMPARED) - 1, -1):
        inbound = requests[index]
        if outbound.start - inbound.start > MAX_RELAY_SECONDS:
            break
        if inbound.server is not outbound.server:
            relay.is_trial = True
            relay.is_overlapping |= inbound.responded_at >= outbound.start
        if outbound.start - inbound.start < NAT_SECONDS and _is_nat_duplicate(outbound, inbound):
            duplicate = duplicate or inbound
        elif is_within(outbound, inbound) or is_refresh(outbound, inbound):
            _consider(relay, inbound, False)
    # In a burst, the request that its own address received may lie further back than the search went.
    own = neighbours.latest_received
    if at > MAX_COMPARED and own is not None and own.tx.path == outbound.tx.path and is_within(outbound, own):
        _consider(relay, own, False)
    if outbound.has_response and (relay.rank > 0 or relay.cost >= BACKGROUND_COST):
        _find_by_content(relay)
    # Two caches may fetch a file from the same port at once, but each then fits its own request better.
    if duplicate is not None and (
        relay.inbound is None or slack_of(outbound, duplicate) <= slack_of(outbound, relay.inbound)
    ):
        relay.inbound, relay.is_duplicate = duplicate, True
    return relay


def _find_by_content(relay: Relay) -> None:
    neighbours, outbound = relay.neighbours, relay.outbound
    requests, at = neighbours.any_file, neighbours.any_file_index
    for index in range(at - 1, max(0, at - MAX_COMPARED) - 1, -1):
        inbound = requests[index]
        if inbound.responded_at >= outbound.responded_at and _is_rewritten(outbound, inbound):
            _consider(relay, inbound, True)
    own = neighbours.latest_received
    if own is not None and _is_rewritten(outbound, own):
        _consider(relay, own, True)


def _is_rewritten(outbound: Request, inbound: Request) -> bool:
    if inbound.server is outbound.server or not is_within(outbound, inbound):
        return False
    return has_same_content(outbound.tx, inbound.tx) and (
        file_name(outbound.tx.path or "") != file_name(inbound.tx.path or "")
    )


def _consider(relay: Relay, inbound: Request, is_rewritten: bool) -> None:
    """Makes `inbound`, whose times fit, the result if it is the best so far."""
    outbound = relay.outbound
    sent, received = outbound.tx, inbound.tx
    is_same_server = inbound.server is outbound.server
    if inbound.server.is_application:
        return
    if is_same_server and (relay.rank < 2 or outbound.server.is_node):
        return
    is_same_client = sent.client == received.client
    if is_same_client and (
        is_same_server or not (sent.client == received.server or is_loopback(sent.client))
    ):
        return  # one client with two requests
    is_reversed = sent.server == received.client and received.server not in (sent.client, sent.server)
    if is_reversed and not inbound.has_response:
        return  # a user's request that reached the cache while one of its fetches was failing
    cost = MIN_COST + START_COST * (outbound.start - inbound.start)
    if not (outbound.has_response and inbound.has_response):
        cost += NO_RESPONSE_COST
    elif outbound.responded_at <= inbound.responded_at:
        cost += inbound.responded_at - outbound.responded_at
    else:
        cost += BACKGROUND_COST
    if is_from_own_address(sent, received):
        cost *= CORROBORATION
    if names_client(sent, received):
        cost *= CORROBORATION
    rank = 2 if is_same_server else 1 if inbound.relayed_on is outbound.edge else 0
    if rank > relay.rank or (rank == relay.rank and cost >= relay.cost):
        return
    if has_other_content(sent, received):
        cost /= CORROBORATION
    if is_outdone(outbound, inbound, cost):
        return
    if rank < relay.rank or cost < relay.cost:
        relay.inbound, relay.rank, relay.cost, relay.is_rewritten = inbound, rank, cost, is_rewritten


def is_outdone(outbound: Request, inbound: Request, cost: float) -> bool:
    """Whether a request from another address explains `inbound` better."""
    edge = inbound.relayed_on
    return edge is not None and inbound.relay_cost < cost and edge.client != outbound.edge.client


def slack_of(outbound: Request, inbound: Request) -> float:
    """The seconds between the two starts, plus those between the responses unless it is a refresh."""
    slack = outbound.start - inbound.start
    if outbound.has_response and inbound.has_response and not is_refresh(outbound, inbound):
        slack += abs(inbound.responded_at - outbound.responded_at)
    return slack


def is_within(outbound: Request, inbound: Request) -> bool:
    """Whether `outbound` began and got its response while `inbound` waited, as far as is known."""
    if not 0 <= outbound.start - inbound.start <= MAX_RELAY_SECONDS:
        return False
    if outbound.has_response and inbound.has_response:
        return outbound.responded_at <= inbound.responded_at
    return outbound.start <= inbound.end + BACKGROUND_SECONDS


def is_refresh(outbound: Request, inbound: Request) -> bool:
    """Whether the times fit a background refresh that `inbound` triggered and did not wait for."""
    return (
        outbound.start - inbound.start < BACKGROUND_SECONDS
        and inbound.responded_at < min(outbound.responded_at, outbound.start + BACKGROUND_SECONDS)
        and outbound.has_response
        and inbound.has_response
    )


def _is_nat_duplicate(outbound: Request, inbound: Request) -> bool:
    """Whether these seem one request, seen before and after its source or destination was rewritten."""
    sent, received = outbound.tx, inbound.tx
    both_seen = outbound.has_response and inbound.has_response
    if both_seen and abs(inbound.responded_at - outbound.responded_at) >= NAT_SECONDS:
        return False
    return (
        sent.client_port == received.client_port
        and sent.request_bytes == received.request_bytes
        and (sent.client == received.client) != (sent.server == received.server)
    )


def is_from_own_address(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether the inbound request's server sent the outbound one from its address, which is no client's."""
    return outbound.client == inbound.server and inbound.server != inbound.client


def names_client(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether the outbound request says that it was made for the inbound one's client."""
    names_the_client = forwarded_for(outbound)
    if names_the_client is None or names_the_client not in (inbound.client, inbound.proxied_client):
        return False
    forwarded_chain = outbound.request.forwarded_for if outbound.request else None
    return (
        forwarded_chain is None or inbound.request is None or forwarded_chain != inbound.request.forwarded_for
    )


def has_same_content(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether the two responses agree in a length or a validator, and differ in none."""
    fetched, served = outbound.response, inbound.response
    if fetched is None or served is None or has_other_content(outbound, inbound):
        return False
    if outbound.status != inbound.status and outbound.status != 304:
        return False
    if (fetched.etag and served.etag) or (fetched.last_modified and served.last_modified):
        return fetched.last_modified == served.last_modified
    if outbound.status != inbound.status or fetched.content_type != served.content_type:
        return False
    size = outbound.response_bytes - outbound.response_head_bytes
    if outbound.content_length is not None and inbound.content_length is not None:
        return size > 0 and outbound.content_length == inbound.content_length
    # Chunk framing adds a few bytes for each buffer.
    return size > 0 and abs(inbound.response_bytes - inbound.response_head_bytes - size) <= 16 + size // 256


def has_other_content(outbound: Transaction, inbound: Transaction) -> bool:
    """Whether the two responses differ in their `ETag`s or in their lengths."""
    fetched, served = outbound.response, inbound.response
    if fetched is None or served is None:
        return False
    length, other_length = outbound.content_length, inbound.content_length
    differ = length != other_length and length is not None and other_length is not None
    if differ and outbound.status == inbound.status == 200:
        return fetched.content_encoding == served.content_encoding
    etag, other_etag = fetched.etag, served.etag
    if etag is None or other_etag is None or etag == other_etag:
        return False
    return plain_etag(etag) != plain_etag(other_etag)


def is_loopback(address: str) -> bool:
    return address.startswith(("127.", "::1%")) or address == "::1"
