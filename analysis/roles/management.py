"""Finds the management requests among transactions: by their marks, or by their behaviour.

A proxy's own health checks often have no mark at all. They are bare requests, at a fixed interval, that
cannot be a user's: they lack `Host`, or the `X-Forwarded-For` that their sender adds to all it relays.

A fetch that is wrongly set apart makes its request look like a hit. So a path never marks a fetch: the fetch
takes the purpose of the request that caused it.
"""

from collections import Counter

from ...events import RequestHeaders, Transaction
from ...events.chains import Purpose
from ...events.protocols import GATEWAY_PROTOCOLS
from ..common.bounded_table import BoundedTable
from ..http.management import is_for_health_path, management_purpose

MAX_TRACKED = 20_000
MIN_INTERVAL_SECONDS = 0.1
INTERVAL_TOLERANCE = 0.15  # of the interval: HAProxy's `spread-checks` is a few percent
REGULAR_INTERVALS = 3  # in a row, each like the one before


class Repeats:
    """The starts of one sender's bare requests for one path."""

    def __init__(self, start: float) -> None:
        self.start = start
        self.interval = 0.0
        self.regular = 0

    def add(self, start: float) -> None:
        interval, previous = start - self.start, self.interval
        self.start, self.interval = start, interval
        if self.regular < REGULAR_INTERVALS:  # once proven, a check stays one when its server is slow or down
            is_regular = abs(interval - previous) <= INTERVAL_TOLERANCE * previous
            self.regular = self.regular + 1 if is_regular and interval >= MIN_INTERVAL_SECONDS else 0


class ManagementRequests:
    """Call `observe` with each tick's transactions, and `purpose_of` in order after their hold."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.paths: frozenset[str] = frozenset()  # that the operator named
        self.repeats = BoundedTable[Repeats](MAX_TRACKED, counters, "bare_request")
        self.forwarders: set[str] = set()  # addresses that send X-Forwarded-For
        self.latest: dict[tuple[str | None, str | None], tuple[Transaction, Purpose]] = {}  # by `_relay_key`

    def observe(self, transactions: list[Transaction]) -> None:
        for transaction in transactions:
            request = transaction.request
            if request is None:
                continue
            if request.forwarded_for is not None:
                if len(self.forwarders) < MAX_TRACKED:
                    self.forwarders.add(transaction.client)
            elif _is_bare(request):
                self._add_bare(transaction, request)

    def purpose_of(self, transaction: Transaction, is_fetch: bool) -> Purpose | None:
        """Also counts each management request, once however many proxies relay it."""
        purpose = self._purpose_relayed(transaction) if is_fetch and self.latest else None
        if purpose is None:
            purpose = management_purpose(transaction) or self._check_purpose(transaction, is_fetch)
            if purpose is None:
                return None
            self.counters[f"management.{purpose}"] += 1
        self.counters["management.bytes"] += transaction.request_bytes + transaction.response_bytes
        if len(self.latest) >= MAX_TRACKED:
            self.latest.clear()
        self.latest[_relay_key(transaction)] = transaction, purpose
        return purpose

    def is_like_check(self, request: Transaction) -> bool:
        """For a request whose headers are not known: by its path, or by its sender's earlier requests."""
        earlier = self.latest.get(_relay_key(request))
        if earlier is not None and (earlier[0].client, earlier[0].server) == (request.client, request.server):
            return True
        return management_purpose(request) is not None or self._has_check_path(request)

    def _check_purpose(self, transaction: Transaction, is_fetch: bool) -> Purpose | None:
        is_check = self._is_repeated_check(transaction) or (
            not is_fetch and self._has_check_path(transaction)
        )
        return "health_check" if is_check else None

    def _add_bare(self, transaction: Transaction, request: RequestHeaders) -> None:
        # A sender's first checks come before its first fetch shows that it adds X-Forwarded-For.
        if request.host is None or transaction.connect_time is not None:
            key = _key(transaction)
            repeats = self.repeats.get(key)
            if repeats is None:
                self.repeats.put(key, Repeats(transaction.ts))
            else:
                repeats.add(transaction.ts)

    def _is_repeated_check(self, transaction: Transaction) -> bool:
        request = transaction.request
        if request is None or not _is_bare(request):
            return False
        if transaction.method == "OPTIONS" and transaction.target in ("*", "/"):  # HAProxy's default check
            return True
        if not (request.host is None or transaction.client in self.forwarders):
            return False
        repeats = self.repeats.get(_key(transaction))
        return repeats is not None and repeats.regular >= REGULAR_INTERVALS

    def _has_check_path(self, transaction: Transaction) -> bool:
        if self.paths and (transaction.path or "").partition("?")[0] in self.paths:
            return True
        return is_for_health_path(transaction)

    def _purpose_relayed(self, fetch: Transaction) -> Purpose | None:
        """The purpose of the management request that this fetch relays, if any."""
        found = self.latest.get(_relay_key(fetch))
        if found is None:
            return None
        request, purpose = found
        # A web server that passes a check to its application may send from the checker's loopback address.
        is_to_application = fetch.version in GATEWAY_PROTOCOLS and request.version not in GATEWAY_PROTOCOLS
        is_relay = (
            request.ts <= fetch.ts <= request.end
            and (is_to_application or (fetch.client != request.client and not self._is_repeated_check(fetch)))
            and _user_agent(fetch) == _user_agent(request)
        )
        return purpose if is_relay else None


def _relay_key(transaction: Transaction) -> tuple[str | None, str | None]:
    """The method and path, which a proxy passes on. A cache may turn a HEAD into a GET."""
    return "GET" if transaction.method == "HEAD" else transaction.method, transaction.path


def _user_agent(transaction: Transaction) -> str | None:
    return None if transaction.request is None else transaction.request.user_agent


def _is_bare(request: RequestHeaders) -> bool:
    return (
        request.user_agent is None
        and request.accept_encoding is None
        and request.accept is None
        and request.forwarded_for is None
        and request.via is None
    )


def _key(transaction: Transaction) -> tuple[object, ...]:
    return (
        transaction.client,
        transaction.server,
        transaction.server_port,
        transaction.method,
        transaction.path,
    )
