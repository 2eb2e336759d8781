"""Roles, chains, baselines, staleness results and probe results."""

from typing import Literal, get_args

from .base import Event, Record
from .protocols import ConnectFailure, Transaction

Role = Literal["client", "peer", "server", "control", "management", "direct"]
Purpose = Literal[
    # Of a chain's further fetches
    "refresh",  # in the background: the request did not wait for it
    "retry",  # an attempt that failed, before the cache tried again or used its store
    "slice",  # a further range of the response
    "fragment",  # ESI or SSI: its body became part of the response
    "subrequest",  # such as `auth_request`: the request waited for it, and its body was not used
    "redirect",  # a redirect that the cache followed itself
    # Of management requests
    "health_check",
    "purge",
    "cache_manager",
]
Outcome = Literal["hit", "peer_hit", "revalidated", "miss", "tunnel", "error", "unknown"]
BaselineSource = Literal["server", "probe", "fetch", "model", "none"]
Reason = Literal[
    "first_request",
    "expired",
    "changed",
    "no_store",
    "private",
    "set_cookie",
    "credentials",
    "request_cookie",
    "reload",
    "method",
    "status",
    "no_lifetime",
    "vary",
    "query_variant",
    "unstable_validator",
    "refetched",
    "concurrent",
    "partial",
    "unknown",
    "purged",
    # Mostly for requests whose headers are not known
    "bypass",
    "not_stored",
    "evicted",
    "expired_or_evicted",
    "not_kept",
]
OUTCOMES: tuple[Outcome, ...] = get_args(Outcome)
OTHER_OBJECT_PURPOSES: tuple[Purpose, ...] = ("fragment", "subrequest", "redirect")  # not the client's URL


class Node(Record):
    """A cache or load balancer, as far as it was known when the transaction passed."""

    address: str
    port: int  # 0 for an intercepting proxy, which answers in the origins' name
    name: str
    caches: bool = True  # False for a load balancer
    upstream_seen: bool = True  # False while the tap has shown none of its fetches


class Hop(Event):
    """A transaction with its role. `receiver` got the request, and one of `senders` made it."""

    transaction: Transaction
    role: Role
    receiver: Node | None = None
    senders: tuple[Node, ...] = ()
    underway: bool = False  # only its start is known; the whole transaction follows in another Hop
    site_fetched: bool = True  # False if the tap has shown no fetch by the receiver for this site
    purpose: Purpose | None = None  # set in `Chain.extra`, and on a management request


class Link(Record):
    """Requests that went one way between two parties: nodes by name, "clients" or "origins"."""

    sender: str
    receiver: str
    requests: int


class Layout(Event):
    """The topology: the caches and load balancers found so far. Replaces the last one of its `part`."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    part: str = ""  # where several stacks share the traffic, which of them learned it
    undecided: tuple[str, ...] = ()  # servers that may be caches, each as a value for `--cache`


class Baseline(Record):
    """The request as it would have gone with no cache. `source` says where the times come from."""

    source: BaselineSource
    rtt: float | None = None
    latency: float | None = None
    bytes: int | None = None
    link: float | None = None  # the part of `rtt` that the user's own link adds


class Stated(Record):
    """Values taken from a log or a trace, in place of the transactions that it records only partly."""

    rtt: float | None
    latency: float | None
    origin_bytes: int
    peer_bytes: int
    log: str | None = None  # the log's format; None if the request was seen on the wire
    result: str | None = None  # the cache status as logged
    software: str | None = None  # of the cache, where its log's codes show it
    origin: str | None = None  # where the log says that the request was sent
    origin_status: int | None = None  # as logged


class Chain(Event):
    """A client request and all that the caches did for it."""

    client: Transaction
    cache: Node
    outcome: Outcome
    peers: tuple[Transaction, ...] = ()  # the hops that the response came through, nearest first
    server: Transaction | None = None
    extra: tuple[Hop, ...] = ()  # further fetches that it caused, each with its purpose
    collapsed: bool = False  # it waited on another request's fetch
    claimed: str | None = None  # the cache's own status header
    doubt: str | None = None  # why the outcome is unknown
    dns_time: float | None = None  # the lookup that the origin fetch waited for
    query_wait: float | None = None  # the wait for peers' ICP or HTCP replies
    baseline: Baseline | None = None
    stated: Stated | None = None  # set if the chain was read from a log or a trace
    reason: Reason | None = None  # why a miss or a revalidation went to the origin
    avoidable: bool = False  # but for that reason, an earlier response could have been reused
    estimated: bool = False  # the outcome rests on the cache's claim or on timing, not on its fetches
    connect_failure: ConnectFailure | None = None  # it has no fetch, as the cache could not reach the origin

    @property
    def rtt(self) -> float | None:
        """As the user had it: the client's transaction at the tap, and then its delivery.

        With no response, it is the time waited, which is a lower bound.
        """
        if self.stated is not None and (self.stated.rtt is not None or self.stated.log):
            return self.stated.rtt
        rtt, delivery = self.client.rtt, self.client.delivery
        if rtt is None:
            return self.client.unanswered_wait
        return rtt if delivery is None else rtt + delivery.last_byte

    @property
    def latency(self) -> float | None:
        if self.stated is not None and (self.stated.latency is not None or self.stated.log):
            return self.stated.latency
        latency, delivery = self.client.latency, self.client.delivery
        if latency is None:
            return self.client.unanswered_wait
        return latency if delivery is None else latency + delivery.first_byte

    @property
    def origin_bytes(self) -> int:
        """Exchanged with origins because of this request."""
        if self.stated is not None:
            return self.stated.origin_bytes
        size = sum(fetch.request_bytes + fetch.response_bytes for fetch in self.fetches)
        if (nearest := self.nearest_to_hidden_fetch) is not None:
            is_whole = self.outcome == "miss"
            size += nearest.request_bytes + (
                nearest.response_bytes if is_whole else nearest.response_head_bytes
            )
        return size

    @property
    def nearest_to_hidden_fetch(self) -> Transaction | None:
        """If the origin was asked out of the tap's sight, the transaction to estimate that fetch from."""
        if not self.estimated or self.server is not None or self.outcome not in ("miss", "revalidated"):
            return None
        return self.peers[-1] if self.peers else self.client

    @property
    def peer_bytes(self) -> int:
        """The body that a peer's store supplied."""
        if self.stated is not None:
            return self.stated.peer_bytes
        if self.outcome != "peer_hit" or not self.peers:
            return 0
        return self.peers[-1].response_bytes - self.peers[-1].response_head_bytes

    @property
    def fetches(self) -> list[Transaction]:
        """Every transaction with an origin that this request caused."""
        extra = [hop.transaction for hop in self.extra if hop.role == "server"]
        return extra if self.server is None else [self.server, *extra]


class Verdict(Event):
    """A staleness result for `hits` hits on one version, from `request_ts` on, decided at `ts`."""

    ts: float
    request_ts: float
    cache: str
    site: str
    url: str
    stale: bool
    hits: int = 1


class Probe(Event):
    """A finished probe. With no `failure`, `fetch` is the origin's response for the object of `hit`."""

    ts: float
    cache: str
    hit: Transaction
    fetch: Transaction  # not `complete` if the body ran past the limit on bytes
    failure: str | None = None
