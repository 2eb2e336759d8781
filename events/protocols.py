"""Protocol events as seen on the wire, before roles are known."""

from typing import Annotated, Literal

from msgspec import Meta

from .base import Event, Record

# The values of `Transaction.version` for a web server's request to an application, which is not sent as HTTP
GATEWAY_PROTOCOLS = ("fastcgi", "uwsgi", "scgi")

# Fields of `Transaction` that are for comparing only, and are never printed or stored
DIGEST_FIELDS = ("body_digest", "user_digest")
DIGEST_BITS = 48  # the bits above these identify the key; digests under different keys prove nothing


class RequestHeaders(Record):
    """The request headers that affect caching. Of cookies and credentials, only their presence is kept."""

    host: str | None = None
    accept: str | None = None
    accept_encoding: str | None = None
    accept_language: str | None = None
    authorization: bool = False
    cache_control: str | None = None
    cookie: bool = False
    forwarded_for: str | None = None
    if_modified_since: str | None = None
    if_none_match: str | None = None
    pragma: str | None = None
    range: str | None = None
    user_agent: str | None = None
    via: str | None = None
    cachetap_probe: str | None = None  # the signature on our own probes
    x_forwarded_server: str | None = None
    from_varnish: bool = False  # it has X-Varnish


class ResponseHeaders(Record):
    """The response headers that affect caching. `x_cache` gathers the vendors' own hit-or-miss headers."""

    age: str | None = None
    cache_control: str | None = None
    cache_status: str | None = None
    content_encoding: str | None = None
    content_range: str | None = None
    content_type: str | None = None
    date: str | None = None
    etag: str | None = None
    expires: str | None = None
    last_modified: str | None = None
    set_cookie: bool = False
    vary: str | None = None
    via: str | None = None
    x_cache: str | None = None
    x_varnish: str | None = None
    cdn_cache_control: str | None = None
    location: str | None = None  # or X-Accel-Redirect; without user, password, query or fragment
    surrogate_control: str | None = None
    x_accel_expires: str | None = None
    server: str | None = None
    is_lower_case: bool = False  # the first name in an HTTP/1 header block is, as HAProxy writes all
    is_partial: bool = False  # the caching headers were not recorded, so their absence shows nothing


Seconds = Annotated[float, Meta(ge=0, le=1e10)]


class Delivery(Record):
    """The time that a response spent on its client's link, as TCP's acknowledgements show it."""

    first_byte: Seconds  # from passing the tap to being acknowledged: the link's round-trip time and queue
    last_byte: Seconds  # the same
    transfer: Seconds  # between the two bytes at the tap, the time in which the sender waited for the link


class Transaction(Event):
    """One HTTP request with its final response. Either may be missing: then `method` or `status` is None."""

    ts: float  # first request byte
    end: float  # last byte, or when the wait for one ended
    client: str
    client_port: int
    server: str
    server_port: int
    method: str | None = None
    target: str | None = None  # as on the wire, less any user name and password
    url: str | None = None
    site: str | None = None  # the URL's host, with its port unless that is the default
    path: str | None = None  # path and query, or host:port for CONNECT
    version: str | None = None  # of HTTP, such as "1.1" or "2", or one of `GATEWAY_PROTOCOLS`
    status: int | None = None
    request_end: float | None = None
    response_start: float | None = None
    request_bytes: int = 0
    response_bytes: int = 0  # header block and body, with chunk framing and interim responses
    response_head_bytes: int = 0
    content_length: int | None = None  # as declared
    complete: bool = False  # the response ran to its end
    lost_bytes: int = 0  # counted above, but absent from the capture
    connect_time: float | None = None  # the TCP handshake, on a connection's first transaction
    first_for_site: bool = False  # no earlier request on this connection went to this site
    proxied_client: str | None = None  # from a PROXY protocol header
    proxied_port: int | None = None
    request: RequestHeaders | None = None
    response: ResponseHeaders | None = None
    delivery: Delivery | None = None  # None if the link took no time worth knowing, or it is not known
    body_digest: int | None = None  # of a whole response body, where an ETag would not do
    user_digest: int | None = None  # of the request's credentials, or else of its cookies
    closed_by: Literal["client", "server"] | None = None  # who ended it before its response was complete

    @property
    def rtt(self) -> float | None:
        """From the first request byte to the last response byte. A log may give only `response_start`."""
        if self.response_start is None or self.method is None or self.end < self.response_start:
            return None
        return self.end - self.ts

    @property
    def latency(self) -> float | None:
        """From the last request byte to the first response byte. An early response counts as no wait."""
        if self.response_start is None or self.request_end is None:
            return None
        return max(0.0, self.response_start - self.request_end)

    @property
    def unanswered_wait(self) -> float | None:
        """How long it waited in vain. None if it had a response, or the capture ended soon after it began."""
        if self.status is not None or self.response_bytes or self.lost_bytes:
            return None
        wait = max(0.0, self.end - self.ts)
        return wait if self.closed_by is not None or wait >= MIN_WAIT_SECONDS else None


class Underway(Event):
    """A request still in flight. Its `Transaction` will follow, and watermarks need not wait for it."""

    ts: float
    client: str
    client_port: int
    path: str
    server: str
    server_port: int
    request: RequestHeaders | None = None  # only if it has a probe's signature


ConnectFailure = Literal["refused", "connect_timeout"]
MAX_CONNECT_SECONDS = 300.0  # no cache tries to connect for longer
MIN_WAIT_SECONDS = 2.0  # a request with no response is reported as `NoResponse` after this long


class NoResponse(Event):
    """A connection that could not be opened, or a request that had no response byte from `ts` to `end`.

    One that is still `waiting` is reported again as time passes, and last as `answered` or `closed`.
    """

    ts: float  # the request's `ts`, or the first SYN
    end: float
    state: Literal["waiting", "answered", "closed", "refused", "connect_timeout"]
    client: str
    client_port: int
    server: str
    server_port: int
    site: str | None = None
    path: str | None = None
    closed_by: Literal["client", "server"] | None = None
    # Once roles are known: whether a user waited on this cache, or this cache on an origin
    role: Literal["client", "server"] | None = None
    cache: str | None = None

    @property
    def is_connect_failure(self) -> bool:
        return self.state in ("refused", "connect_timeout")

    @property
    def key(self) -> tuple[str, int, float]:
        """The same in each report of one wait."""
        return self.client, self.client_port, self.ts


class Gap(Event):
    """A time in which a whole transaction may have passed unseen: on one connection, or on any."""

    ts: float
    end: float
    reason: str
    client: str | None = None
    server: str | None = None
    server_port: int | None = None


class PeerQuery(Event):
    """An ICP or HTCP query between caches. `result` and `wait` are None with no reply."""

    ts: float
    protocol: Literal["icp", "htcp"]
    asker: str
    peer: str
    url: str
    result: Literal["hit", "miss", "refused"] | None = None
    wait: float | None = None
    query_bytes: int = 0  # UDP payload; 0 where only the reply was seen
    reply_bytes: int = 0
    cache: str | None = None  # the asker's name, once roles are known


class Lookup(Event):
    """A DNS query for a name's addresses, with its response."""

    ts: float
    end: float
    client: str
    name: str
    addresses: tuple[str, ...] = ()
