"""Turns a request and its response, in any HTTP version, into events."""

from collections import Counter
from functools import lru_cache
from math import inf, nextafter

from msgspec.structs import replace

from ...events import Gap, Transaction, Underway
from ...events.urls import endpoint, site_of, split_url, without_credentials
from ..tcp.loss_reporting import Holes
from ..tcp.stream_handler import Peers
from .limits import MAX_OPEN_REQUESTS, Budget
from .message import Message

MAX_SITES_PER_CONNECTION = 64
MAX_OPEN_IN_ALL = 100_000  # past this, a connection may have only a few requests open
FEW_OPEN = 8
MAX_UNFINISHED_BYTES = 64 * 2**20
MAX_TABLES_BYTES = 64 * 2**20
CUT_HEADS = "skipped.rest_of_head_past_snap_length"

_shared_site_of = lru_cache(maxsize=1024)(site_of)  # one object for a site makes later comparisons quick


class Recorder:
    """Gathers the events of all connections, and knows which requests are still open."""

    def __init__(self, counters: Counter[str], max_unfinished_bytes: int = MAX_UNFINISHED_BYTES) -> None:
        self.counters = counters
        self.transactions: list[Transaction] = []
        self.gaps: list[Gap] = []
        self.opened: dict[Exchange, None] = {}
        self.open_count = 0
        self.heads = Budget(max_unfinished_bytes)
        self.tables = Budget(MAX_TABLES_BYTES)  # HTTP/2's tables of header fields
        self.server_names: set[bytes] = set()  # of TLS

    def is_crowded(self, open_here: int) -> bool:
        """Whether a connection with this many open requests must be dropped."""
        return open_here > FEW_OPEN and (open_here > MAX_OPEN_REQUESTS or self.open_count > MAX_OPEN_IN_ALL)

    def count_cut_head(self) -> None:
        self.counters[CUT_HEADS] += 1

    def add_gap(self, gap: Gap) -> None:
        self.gaps.append(gap)

    def take_underway(self, before: float) -> list[Underway]:
        """The requests that began before this time and are still open. Each is given once.

        One whose head was lost has no path to go by, and is added to `gaps` instead.
        """
        found = []
        for exchange in list(self.opened):
            start = exchange.request.start
            if start >= before:
                continue
            del self.opened[exchange]
            session = exchange.session
            if exchange.path is None:
                exchange.report_unseen()
            else:
                server = session.server, session.server_port
                underway = Underway(start, session.client, session.client_port, exchange.path, *server)
                headers = exchange.request.headers
                if headers is not None and headers.cachetap_probe is not None:
                    underway.request = headers
                found.append(underway)
        return found


class Session:
    """A connection whose client is known."""

    def __init__(self, recorder: Recorder, peers: Peers, client_side: int) -> None:
        self.recorder = recorder
        self.client_side = client_side
        self.client = peers.addresses[client_side]
        self.client_port = peers.ports[client_side]
        self.server = peers.addresses[1 - client_side]
        self.server_port = peers.ports[1 - client_side]
        self.connect_time = peers.connect_time
        self.from_start = peers.from_start
        self.scheme = peers.scheme
        self.proxied_client = peers.proxied_client
        self.proxied_port = peers.proxied_port
        self.packet_time = self.latest_start = -1.0  # of the last request, as captured and as recorded
        self.sites: set[str] = set()
        # The last Host field and scheme, and what they came to
        self.host: str | None = None
        self.host_scheme: str | None = None
        self.site = self.url_start = ""
        self.holes = Holes(recorder.add_gap, peers, client_side)

    def open(self, request: Message) -> "Exchange":
        # A request is known by its start and its client, so those of one packet get starts that just differ.
        if request.start == self.packet_time:
            request.start = nextafter(self.latest_start, inf)
            request.grow(0, request.start)
        else:
            self.packet_time = request.start
        self.latest_start = request.start
        self.recorder.open_count += 1
        exchange = Exchange(self, request)
        self.recorder.opened[exchange] = None
        return exchange

    def turn_to(self, host: str, scheme: str) -> None:
        if host != self.host or scheme != self.host_scheme:
            self.host = host
            self.host_scheme = scheme
            self.site = _shared_site_of(host, scheme)
            self.url_start = f"{scheme}://{self.site}"


class Exchange:
    def __init__(self, session: Session, request: Message) -> None:
        self.session = session
        self.request = request
        self.response: Message | None = None
        self.behind: Exchange | None = None  # while it waits for its turn
        self.interim_bytes = 0
        self.done = False
        self.url: str | None = None
        self.site: str | None = None
        self.path: str | None = None
        self.first_for_site = False
        self.connect_time = self.session.connect_time
        self.session.connect_time = None
        if self.request.target is not None:
            self._locate(self.request.target)

    def _locate(self, target: str) -> None:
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
            if not host and request.is_cut:
                return
            session.turn_to(
                host or endpoint(session.server, session.server_port), request.scheme or session.scheme
            )
            self.site = session.site
            self.url = session.url_start if target == "*" else session.url_start + self.path
        else:
            scheme, self.site, self.path = parts
            request.target = without_credentials(target)
            self.url = f"{scheme}://{self.site}{self.path}"
        if request.target != target:
            request.headers = replace(request.headers, authorization=True)  # others may share the record
        if self.site not in session.sites:
            # On a connection that we joined late, the first site had very likely been asked for already.
            self.first_for_site = session.from_start or bool(session.sites)
            if len(session.sites) < MAX_SITES_PER_CONNECTION:
                session.sites.add(self.site)

    def finish(self, gave_up: float) -> None:
        """Record what was seen. `gave_up` is when it became clear that no response would come."""
        self.done = True
        session = self.session
        request = self.request
        response = self.response
        session.recorder.opened.pop(self, None)
        session.recorder.open_count -= 1
        if request.method is None and (response is None or not response.status):
            self.report_unseen()
            return
        session.recorder.transactions.append(self._transaction(gave_up))

    def report_unseen(self) -> None:
        end = self.request.end if self.response is None else max(self.request.end, self.response.start)
        reason = "packets lost" if self.request.lost else "unreadable request"
        self.session.holes.report(self.request.start, end, reason)

    def _transaction(self, gave_up: float) -> Transaction:
        session = self.session
        request = self.request
        response = self.response
        if response is None:
            response = Message(max(request.end, gave_up))
        is_asked = request.method is not None
        is_answered = response.status != 0
        is_multiplexed = is_answered and response.version == "2"
        if is_answered and response.is_cut and not is_multiplexed:
            self._measure_cut_head(response)
        # Most messages fit one packet, and then one object serves for both their times.
        began, ended = request.start if is_asked else request.end, response.end
        asked = began if request.start == request.end else request.end
        answered = ended if response.start == response.end else response.start
        # By position, because matching this many keywords would cost more than reading the heads.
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
            response.version if is_multiplexed else request.version,
            response.status if is_answered else None,
            asked if is_asked else None,
            answered if is_answered else None,
            request.size,
            response.size + self.interim_bytes,
            response.head_size + self.interim_bytes if is_answered else 0,
            response.length if is_answered and response.length >= 0 else None,
            is_answered and response.complete,
            request.lost + response.lost,
            self.connect_time,
            self.first_for_site,
            session.proxied_client,
            session.proxied_port,
            request.headers,
            response.headers if is_answered else None,
        )

    def _measure_cut_head(self, response: Message) -> None:
        """The end of the head was not seen, but it is what the body leaves of the message."""
        has_body = self.request.method != "HEAD" and response.status != 204 and response.status != 304
        body = response.length if has_body else 0
        if body >= 0 and response.size - body >= response.head_size:
            response.head_size = response.size - body
            response.complete = not response.lost
