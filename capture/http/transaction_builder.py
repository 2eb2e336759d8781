"""Builds `Transaction` events from requests and responses of any HTTP version."""

from collections import Counter
from functools import lru_cache
from math import inf, nextafter
from typing import Literal

from msgspec.structs import replace

from ...events import Gap, NoResponse, Transaction, Underway
from ...events.protocols import MIN_WAIT_SECONDS
from ...events.urls import endpoint, site_of, split_url, without_credentials
from ..tcp.loss_reporting import LossReporter
from ..tcp.stream_handler import Endpoints
from .limits import MAX_OPEN_REQUESTS, MemoryBudget
from .message import Message
from .waits import Waits

Side = Literal["client", "server"]

MAX_SITES_PER_CONNECTION = 64
MAX_OPEN_TOTAL = 100_000  # above this, a connection may have only `ALWAYS_ALLOWED_OPEN` open requests
ALWAYS_ALLOWED_OPEN = 8
MAX_UNFINISHED_BYTES = 64 * 2**20
MAX_HPACK_BYTES = 64 * 2**20
LONG_WAIT_SECONDS = MIN_WAIT_SECONDS  # as a C number, once compiled
TRUNCATED_HEADERS = "skipped.rest_of_head_past_snap_length"

_shared_site_of = lru_cache(maxsize=1024)(site_of)  # one string object per site speeds up later comparisons


class Recorder:
    """Collects the events of all connections, and tracks their open requests and shared memory budgets."""

    def __init__(self, counters: Counter[str], max_unfinished_bytes: int = MAX_UNFINISHED_BYTES) -> None:
        self.counters = counters
        self.transactions: list[Transaction] = []
        self.gaps: list[Gap] = []
        self.unannounced: dict[Exchange, None] = {}
        self.watched: dict[Exchange, None] = {}  # announced, and their waits not known to have ended
        self.waits = Waits(counters)
        self.second = 0.0  # in which waits were last taken
        self.open_count = 0
        self.header_budget = MemoryBudget(max_unfinished_bytes)
        self.hpack_budget = MemoryBudget(MAX_HPACK_BYTES)  # HTTP/2 dynamic tables
        self.server_names: set[bytes] = set()  # from TLS SNI

    def has_too_many_open(self, open_here: int) -> bool:
        """Whether a connection with this many open requests must be dropped."""
        return open_here > ALWAYS_ALLOWED_OPEN and (
            open_here > MAX_OPEN_REQUESTS or self.open_count > MAX_OPEN_TOTAL
        )

    def count_truncated_headers(self) -> None:
        self.counters[TRUNCATED_HEADERS] += 1

    def add_gap(self, gap: Gap) -> None:
        self.gaps.append(gap)

    def take_in_flight(self, before: float) -> list[Underway]:
        """Return the open requests that started before this time. Each is returned only once.

        A request whose header block was lost has no path to match on, and is added to `gaps` instead.
        """
        found = []
        for exchange in list(self.unannounced):
            start = exchange.request.start
            if start >= before:
                continue
            del self.unannounced[exchange]
            self.watched[exchange] = None
            session = exchange.session
            if exchange.path is None:
                exchange.report_gap()
            else:
                server = session.server, session.server_port
                in_flight = Underway(start, session.client, session.client_port, exchange.path, *server)
                headers = exchange.request.headers
                if headers is not None and headers.cachetap_probe is not None:
                    in_flight.request = headers
                found.append(in_flight)
        return found

    def take_waits(self, now: float) -> list[NoResponse]:
        """Return the long waits that have ended and, once a second, the others. Follows `take_in_flight`."""
        is_new_second = now // 1 != self.second
        self.second = now // 1
        for exchange in list(self.watched):
            if is_new_second or exchange.response is not None or exchange.session.endpoints.closed_side >= 0:
                self.waits.update(exchange, now)
                if exchange.reported_until == inf:
                    del self.watched[exchange]
        return self.waits.take()


class Session:
    """The HTTP state of a connection whose client side is known."""

    def __init__(self, recorder: Recorder, endpoints: Endpoints, client_side: int) -> None:
        self.recorder = recorder
        self.endpoints = endpoints
        self.client_side = client_side
        self.client = endpoints.addresses[client_side]
        self.client_port = endpoints.ports[client_side]
        self.server = endpoints.addresses[1 - client_side]
        self.server_port = endpoints.ports[1 - client_side]
        self.connect_time = endpoints.connect_time
        self.from_start = endpoints.from_start
        self.scheme = endpoints.scheme
        self.proxied_client = endpoints.proxied_client
        self.proxied_port = endpoints.proxied_port
        self.packet_time = self.latest_start = -1.0  # of the last request, as captured and as recorded
        self.sites: set[str] = set()
        # The last Host header and scheme, and the site and URL prefix derived from them
        self.host: str | None = None
        self.host_scheme: str | None = None
        self.site = self.url_start = ""
        self.loss_reporter = LossReporter(recorder.add_gap, endpoints, client_side)

    def open(self, request: Message) -> "Exchange":
        # A request is identified by its start time and client, so those in one packet get distinct times.
        if request.start == self.packet_time:
            request.start = nextafter(self.latest_start, inf)
            request.grow(0, request.start)
        else:
            self.packet_time = request.start
        self.latest_start = request.start
        self.recorder.open_count += 1
        exchange = Exchange(self, request)
        self.recorder.unannounced[exchange] = None
        return exchange

    def set_host(self, host: str, scheme: str) -> None:
        if host != self.host or scheme != self.host_scheme:
            self.host = host
            self.host_scheme = scheme
            self.site = _shared_site_of(host, scheme)
            self.url_start = f"{scheme}://{self.site}"


class Exchange:
    """A request and, once it is paired, its response. `finish` records it."""

    def __init__(self, session: Session, request: Message) -> None:
        self.session = session
        self.request = request
        self.response: Message | None = None
        self.next_in_queue: Exchange | None = None
        self.interim_bytes = 0
        self.done = False
        self.reset_by: Side | None = None  # who ended this exchange alone, as with RST_STREAM
        self.may_be_answered = False  # its response may be among bytes that were lost
        self.reported_until = 0.0  # see `Waits`
        self.url: str | None = None
        self.site: str | None = None
        self.path: str | None = None
        self.first_for_site = False
        self.connect_time = self.session.connect_time
        self.session.connect_time = None
        if self.request.target is not None:
            self._resolve_url(self.request.target)

    def _resolve_url(self, target: str) -> None:
        session = self.session
        request = self.request
        is_path = target.startswith("/")
        parts = None if is_path else split_url(target)
        if request.method == "CONNECT":
            self.url = self.path = request.target = target.rpartition("@")[2]
            self.site = site_of(self.url, "https")
        elif parts is None:
            self.path = target if is_path or target == "*" else "/" + target
            headers = request.headers
            host = headers.host
            if not host and request.is_truncated:
                return
            session.set_host(
                host or endpoint(session.server, session.server_port), request.scheme or session.scheme
            )
            self.site = session.site
            self.url = session.url_start if target == "*" else session.url_start + self.path
        else:
            scheme, self.site, self.path = parts
            request.target = without_credentials(target)
            self.url = f"{scheme}://{self.site}{self.path}"
        if request.target != target:
            request.headers = replace(request.headers, authorization=True)  # the record may be shared
        if self.site not in session.sites:
            # On a connection joined midstream, the first site was very likely requested before.
            self.first_for_site = session.from_start or bool(session.sites)
            if len(session.sites) < MAX_SITES_PER_CONNECTION:
                session.sites.add(self.site)

    def finish(self, abandoned_at: float) -> None:
        """Record a transaction or a gap. `abandoned_at` is the end time if there was no response."""
        self.done = True
        session = self.session
        request = self.request
        response = self.response
        session.recorder.unannounced.pop(self, None)
        session.recorder.open_count -= 1
        if session.recorder.watched:
            session.recorder.watched.pop(self, None)
        waited = (abandoned_at if response is None else response.start) - request.end
        if (waited >= LONG_WAIT_SECONDS or self.reported_until) and self.reported_until != inf:
            session.recorder.waits.update(self, abandoned_at)
        if request.method is None and (response is None or not response.status):
            self.report_gap()
            return
        session.recorder.transactions.append(self._transaction(abandoned_at))

    def closer(self) -> Side | None:
        """Who first closed its stream or its connection."""
        side = self.session.endpoints.closed_side
        if self.reset_by is not None or side < 0:
            return self.reset_by
        return "client" if side == self.session.client_side else "server"

    def report_gap(self) -> None:
        """Report a gap in place of a transaction, because the request could not be parsed."""
        end = self.request.end if self.response is None else max(self.request.end, self.response.start)
        reason = "packets lost" if self.request.lost else "unreadable request"
        self.session.loss_reporter.report(self.request.start, end, reason)

    def _transaction(self, abandoned_at: float) -> Transaction:
        session = self.session
        request = self.request
        response = self.response
        if response is None:
            response = Message(max(request.end, abandoned_at))
        has_request = request.method is not None
        has_response = response.status != 0
        is_http2 = has_response and response.version == "2"
        if has_response and response.is_truncated and not is_http2:
            self._infer_header_size(response)
        # Where loss hid the response's end, a close does not show that it was cut short.
        may_be_whole = (
            response.complete or self.may_be_answered or (response.lost > 0 and response.length < 0)
        )
        # Most messages fit in one packet, and then one float object serves as both start and end.
        began, ended = request.start if has_request else request.end, response.end
        request_end = began if request.start == request.end else request.end
        response_start = ended if response.start == response.end else response.start
        # Positional arguments, because matching this many keywords would cost more than parsing the headers.
        return Transaction(
            began,
            ended,
            session.client,
            session.client_port,
            session.server,
            session.server_port,
            request.method,
            request.target,
            self.url,
            self.site,
            self.path,
            response.version if is_http2 else request.version,
            response.status if has_response else None,
            request_end if has_request else None,
            response_start if has_response else None,
            request.size,
            response.size + self.interim_bytes,
            response.header_size + self.interim_bytes if has_response else 0,
            response.length if has_response and response.length >= 0 else None,
            has_response and response.complete,
            request.lost + response.lost,
            self.connect_time,
            self.first_for_site,
            session.proxied_client,
            session.proxied_port,
            request.headers,
            response.headers if has_response else None,
            None,  # the delivery is known later
            response.take_body_digest(),
            request.user_digest,
            None if may_be_whole else self.closer(),
        )

    def _infer_header_size(self, response: Message) -> None:
        """Infer the size of a truncated header block, as the message's size minus the body's."""
        has_body = self.request.method != "HEAD" and response.status != 204 and response.status != 304
        body = response.length if has_body else 0
        if body >= 0 and response.size - body >= response.header_size:
            response.header_size = response.size - body
            response.complete = not response.lost
