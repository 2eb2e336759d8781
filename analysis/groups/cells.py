"""Adds each request and fetch to the `Cell` of those that are like it."""

import math
from collections import Counter
from collections.abc import Sequence

from ...events import Cell, Chain, Hop, NoResponse, Transaction
from ...events.protocols import MIN_WAIT_SECONDS
from ...events.urls import endpoint
from ..http.failures import (
    ABANDONED,
    FAILED_5XX,
    GATEWAY_ERROR,
    OPEN,
    RESET,
    TIMEOUT,
    failure_of,
    fetch_status,
)
from ..http.headers import latency_of, origin_bytes, rtt_of, wire_bytes
from ..metrics.totals import OTHERS
from .names import HeavyHitters, Prefixes

MAX_CELLS = 2000  # of one time step; as many again hold the rest, with fewer dimensions
MAX_REMEMBERED = 4096  # content types and origins
MAX_NAMED = 10_000  # clients or user agents, where they are asked for
MAX_EXAMPLE = 200  # characters
MAX_SECONDS = 1e6
MAX_BYTES = 2**48
MIN_LOG_SECONDS = 0.001
FETCH_WEIGHT = 20  # against 1 for a hit: a client stands out by what it costs the origin
GATEWAY_ERRORS = (502, 503, 504)
UNKNOWN_ORIGIN = "(not logged)"

Cells = dict[int, Cell]  # by the hash of their dimensions


class CellCounter:
    """`exact` lists the dimensions, of client and user_agent, in which not only the heaviest are named."""

    def __init__(
        self, counters: Counter[str], prefixes: Sequence[str] = (), exact: Sequence[str] = ()
    ) -> None:
        self.counters = counters
        self.prefixes = Prefixes(counters, prefixes)
        self.clients = HeavyHitters(MAX_NAMED if "client" in exact else 0)
        self.agents = HeavyHitters(MAX_NAMED if "user_agent" in exact else 0)
        self.max_cells = 10 * MAX_CELLS if exact else MAX_CELLS
        self.content_types: dict[str, str] = {}
        self.origins: dict[tuple[str, int], str] = {}
        self.key = Cell()  # the dimensions of what is being added

    def add_chain(self, cells: Cells, chain: Chain, is_counted: bool = False) -> None:
        """If the request `is_counted` already, only its fetches are added."""
        client, server, outcome = chain.client, chain.server, chain.outcome
        failure = None if outcome == "tunnel" else failure_of(client)
        is_hit = outcome == "hit" or outcome == "peer_hit"
        self._describe(chain, client, failure, 1 if is_hit and failure is None else FETCH_WEIGHT)
        size, key = origin_bytes(chain), self.key
        if chain.extra:
            for hop in chain.extra:
                if hop.role == "server":
                    size -= self._add_fetch(cells, hop.transaction)
        fetch_wait = None
        if server is not None:
            key.origin, key.origin_status = self._origin_of(server), _text(fetch_status(server))
            fetch_wait = latency_of(server)
        elif chain.stated is not None or chain.estimated:
            fetch_wait = self._infer_fetch(chain, client, failure)
        else:
            key.origin = key.origin_status = None
        cell = self._cell(cells, client.path)
        cell.requests += not is_counted
        if key.origin is not None:
            _count_fetch(cell, fetch_wait)
        if outcome == "tunnel":
            return
        if size > 0:
            cell.origin_bytes += min(size, MAX_BYTES)
        if not is_counted:
            _count_wait(cell, chain, client, failure is not None)

    def add_hop(self, cells: Cells, hop: Hop) -> None:
        """Counts a fetch that belongs to no chain."""
        if hop.role == "server" and hop.senders:
            self.key = Cell(hop.senders[0].name)
            self._add_fetch(cells, hop.transaction)

    def add_no_response(self, cells: Cells, event: NoResponse) -> None:
        """Counts a connection that could not be opened, or a wait as far as it has gone."""
        key = self.key = Cell(event.cache)
        is_connection = event.is_connect_failure
        if event.role == "server":
            key.origin = endpoint(event.server, event.server_port)
            key.origin_status = event.state if is_connection else OPEN
            cell = self._cell(cells, event.path)
            _count_fetch(cell, None if is_connection else event.end - event.ts)
            return
        key.site, key.outcome = event.site, None if is_connection else "unknown"
        if event.path is not None and event.path.startswith("/"):
            key.prefix = self.prefixes.name_of(event.site or "", event.path, 0)
        closed = ABANDONED if event.closed_by == "client" else RESET
        key.status = event.state if is_connection else closed if event.state == "closed" else OPEN
        cell = self._cell(cells, event.path)
        cell.requests += 1
        if not is_connection:
            _add_wait(cell, event.end - event.ts, event.end - event.ts)

    def _describe(self, chain: Chain, client: Transaction, failure: str | None, weight: int) -> None:
        key, path, request, response = self.key, client.path, client.request, client.response
        key.cache, key.site, key.outcome, key.reason = (
            chain.cache.name,
            client.site,
            chain.outcome,
            chain.reason,
        )
        key.status = _text(client.status) if failure is None or failure == FAILED_5XX else failure
        is_path = path is not None and len(path) > 0 and path[0] == "/"
        key.prefix = self.prefixes.name_of(client.site or "", path or "", weight) if is_path else None
        content_type = None if response is None else response.content_type
        key.content_type = None if content_type is None else self._media_type(content_type)
        agent = None if request is None else request.user_agent
        key.user_agent = None if agent is None else self.agents.name_of(agent, weight)
        forwarded = None if request is None else request.forwarded_for
        address = client.client if forwarded is None else forwarded.rpartition(",")[2].strip()
        key.client = self.clients.name_of(address, weight)

    def _infer_fetch(self, chain: Chain, client: Transaction, failure: str | None) -> float | None:
        """For a log, a trace or a hidden origin. Sets the key's origin, and returns the fetch's wait."""
        key, stated, baseline, outcome = self.key, chain.stated, chain.baseline, chain.outcome
        key.origin = key.origin_status = None
        is_logged = stated is not None and stated.log is not None
        status: int | str | None = None if stated is None else stated.origin_status
        if stated is not None and chain.connect_failure is not None:  # a trace has no other record of it
            status = chain.connect_failure
        elif outcome == "miss" or outcome == "revalidated":
            status = status or (client.status if outcome == "miss" else 304)
        elif not is_logged or (status is None and failure is None):
            return None
        if failure in (ABANDONED, RESET):
            status = TIMEOUT if client.end - client.ts >= MIN_WAIT_SECONDS else None
        elif outcome == "error" and status != 503 and is_logged and stated is not None:
            is_forwarded = status is not None or stated.origin is not None or stated.result != "-"
            status = GATEWAY_ERROR if is_forwarded and client.status in GATEWAY_ERRORS else status
        if status is None:
            return None
        key.origin = (None if stated is None else stated.origin) or client.site or UNKNOWN_ORIGIN
        key.origin_status = _text(status)
        if baseline is None or baseline.source != "server" or failure is not None:
            return None
        return baseline.rtt if baseline.latency is None else baseline.latency

    def _add_fetch(self, cells: Cells, fetch: Transaction) -> int:
        """Counts one that supplied no response, under the key's other dimensions. Returns its bytes."""
        self.key.origin, self.key.origin_status = self._origin_of(fetch), _text(fetch_status(fetch))
        cell, size = self._cell(cells, fetch.path), wire_bytes(fetch)
        _count_fetch(cell, latency_of(fetch))
        cell.origin_bytes += min(size, MAX_BYTES)
        return size

    def _cell(self, cells: Cells, path: str | None) -> Cell:
        key = self.key
        dimensions = (
            key.cache, key.site, key.prefix, key.content_type, key.status, key.reason, key.origin, key.client,
            key.user_agent, key.outcome, key.origin_status,
        )  # fmt: skip
        number = hash(dimensions)
        cell = cells.get(number)
        if cell is None:
            limit = self.max_cells * (2 if key.prefix is OTHERS else 1)
            if len(cells) >= limit and key.cache is not OTHERS:
                self._coarsen()
                return self._cell(cells, None)
            cell = cells[number] = Cell(*dimensions)
            cell.example = None if path is None else path[:MAX_EXAMPLE]
        return cell

    def _coarsen(self) -> None:
        """Drops the finest dimensions of the key, or else all but those that tell a failure."""
        key = self.key
        if key.prefix is OTHERS:
            key.cache = key.site = OTHERS
            key.origin = key.origin and OTHERS
        else:
            self.counters["skipped.group_detail_limit"] += 1
            key.prefix = key.content_type = key.client = key.user_agent = OTHERS

    def _media_type(self, value: str) -> str:
        found = self.content_types.get(value)
        if found is None:
            if len(self.content_types) >= MAX_REMEMBERED:
                self.content_types.clear()
            found = self.content_types[value] = value.partition(";")[0].strip().lower()[:MAX_EXAMPLE]
        return found

    def _origin_of(self, fetch: Transaction) -> str:
        address = fetch.server, fetch.server_port
        found = self.origins.get(address)
        if found is None:
            if len(self.origins) >= MAX_REMEMBERED:
                self.origins.clear()
            found = self.origins[address] = endpoint(fetch.server, fetch.server_port)
        return found


_CODES = [str(code) for code in range(1000)]


def _text(status: int | str | None) -> str | None:
    if isinstance(status, int):
        return _CODES[status] if 0 <= status < len(_CODES) else None
    return status


def _count_wait(cell: Cell, chain: Chain, client: Transaction, has_failed: bool) -> None:
    """By the same rules as `metrics.aggregator`."""
    baseline = chain.baseline
    wait = chain.rtt if has_failed or client.delivery is not None else rtt_of(client)
    expected = None if baseline is None else baseline.rtt
    if baseline is not None and baseline.bytes:
        cell.baseline_bytes += min(baseline.bytes, MAX_BYTES)
    if wait is None:
        return
    if has_failed:
        expected = min(wait, expected) if expected and baseline and baseline.source == "server" else wait
    _add_wait(cell, wait, expected or 0.0)


def _add_wait(cell: Cell, wait: float, expected: float) -> None:
    microseconds = _microseconds(wait)
    cell.timed += 1
    cell.wait += microseconds
    if expected > 0:
        cell.compared_wait += microseconds
        cell.baseline_wait += _microseconds(expected)


def _count_fetch(cell: Cell, wait: float | None) -> None:
    cell.fetches += 1
    if wait is not None:
        logarithm = math.log(min(wait, MAX_SECONDS) if wait > MIN_LOG_SECONDS else MIN_LOG_SECONDS)
        cell.fetches_timed += 1
        cell.fetch_wait += _microseconds(wait)
        cell.fetch_log_wait += logarithm
        cell.fetch_log_squares += logarithm * logarithm


def _microseconds(seconds: float) -> int:
    return int(min(seconds, MAX_SECONDS) * 1e6 + 0.5) if seconds > 0 else 0
