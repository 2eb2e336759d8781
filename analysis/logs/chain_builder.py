"""Turns log lines into chains.

A log shows the client's side and the cache's claim, as does a capture in which the origin is hidden. So its
chains are the same: they have no origin fetch, and the client's transaction stands in for it.
"""

from collections import Counter
from typing import Literal

from ...events import Chain, LogEntry, Node, RequestHeaders, ResponseHeaders, Transaction
from ...events.chains import Stated
from ...events.urls import site_of, split_url, without_credentials
from ..http.failures import CLIENT_CLOSED_REQUEST
from ..http.management import is_for_health_path, management_purpose
from ..http.software import Software, software_logging
from .baselines import LogBaselines
from .lines import Line
from .result_codes import MISS, PEER_HIT, REVALIDATED, LogOutcome

NOT_MODIFIED_BYTES = 300  # a usual 304, charged for a revalidation where the log's sizes include headers
MAX_SHARED = 4096  # of each kind of value that recurs from line to line


class Site:
    """A scheme and a host, as many lines have them."""

    def __init__(self, scheme: str, name: str) -> None:
        self.name, self.prefix = name, f"{scheme}://{name}"


class Status:
    """What follows from a cache status, a route and a content type."""

    def __init__(self, entry: LogEntry) -> None:
        self.response = ResponseHeaders(
            content_type=entry.content_type, x_cache=entry.result, is_partial=True
        )
        self.is_aborted = (entry.result or "").endswith(("ABORTED", "TIMEDOUT"))
        self.closed_by: Literal["client", "server"] | None = None  # if no status was logged
        if self.is_aborted:
            self.closed_by = "client" if (entry.result or "").endswith("ABORTED") else "server"
        self.software: Software | None = software_logging(entry.result, entry.route)


class LogChainBuilder:
    """Events never change, so chains share the records that are equal."""

    def __init__(self, counters: Counter[str], max_objects: int = 200_000, max_sites: int = 20_000) -> None:
        self.counters = counters
        self.baselines = LogBaselines(counters, max_objects, max_sites)
        self.nodes: dict[str, Node] = {}
        self.sites: dict[object, Site] = {}
        self.statuses: dict[object, Status] = {}
        self.requests: dict[str, RequestHeaders] = {}

    def chains(self, lines: list[Line]) -> list[Chain]:
        """Management requests are only counted."""
        for table in (self.nodes, self.sites, self.statuses, self.requests):
            if len(table) > MAX_SHARED:
                table.clear()
        chains = []
        for line in lines:
            status = self._status(line.entry)
            client = self._transaction(line.entry, line.cache, status)
            purpose = "health_check" if is_for_health_path(client) else management_purpose(client)
            if purpose is None:
                chains.append(self._chain(line, client, status))
            else:
                self.counters[f"management.{purpose}"] += 1
                self.counters["management.bytes"] += line.entry.size
        return chains

    def _chain(self, line: Line, client: Transaction, status: Status) -> Chain:
        entry, source, logged, last = line.entry, line.source, line.outcome, line
        peers: tuple[Transaction, ...] = ()
        while last.upstream is not None:
            last = last.upstream
            logged, status = _combined_outcome(logged, last.outcome), self._status(last.entry)
            peers += (self._transaction(last.entry, last.cache, status),)
        outcome, doubt, is_collapsed = logged
        node = self.nodes.get(line.cache)
        if node is None:
            node = self.nodes[line.cache] = Node(line.cache, 0, line.cache)
        chain = Chain(client, node, outcome, peers)
        chain.doubt, chain.collapsed = doubt, is_collapsed
        origin_bytes = peer_bytes = 0
        if outcome == "miss":
            origin_bytes, chain.baseline = entry.size, self.baselines.of_miss(client, entry, last.entry)
        elif outcome == "hit" or outcome == "peer_hit" or outcome == "revalidated":
            chain.baseline = self.baselines.of_hit(client, entry)
            if outcome == "peer_hit":
                peer_bytes = last.entry.size
            elif outcome == "revalidated" and source.size_includes_headers(entry):
                origin_bytes = min(entry.size, NOT_MODIFIED_BYTES)
        elif outcome == "tunnel":
            self.counters["tunnel_bytes"] += entry.size
        if chain.baseline is not None:
            chain.estimated, chain.claimed = True, "miss" if outcome == "peer_hit" else outcome
        software = status.software if last.source.has_own_codes else None
        chain.stated = Stated(
            entry.duration,
            entry.first_byte,
            origin_bytes,
            peer_bytes,
            source.format_name,
            entry.result,
            software,
            last.entry.peer,
            last.entry.upstream_status,
        )
        return chain

    def _status(self, entry: LogEntry) -> Status:
        is_bare = entry.route is None and entry.content_type is None
        key = entry.result if is_bare else (entry.result, entry.route, entry.content_type)
        status = self.statuses.get(key)
        if status is None:
            status = self.statuses[key] = Status(entry)
        return status

    def _transaction(self, entry: LogEntry, cache: str, status: Status) -> Transaction:
        start = end = entry.time
        if entry.duration is not None:
            if entry.is_start:
                end = _rounded(start + entry.duration)
            else:
                start = _rounded(end - entry.duration)
        transaction = Transaction(start, end, entry.client, 0, cache, 0, entry.method)
        if entry.first_byte is not None:
            first_byte = _rounded(start + entry.first_byte)
            transaction.request_end = transaction.ts
            transaction.response_start = first_byte if entry.duration is None else min(first_byte, end)
        elif entry.duration is not None:
            transaction.response_start = transaction.end
        if entry.method is not None and entry.target is not None:
            self._set_url(transaction, entry, entry.target)
        transaction.version, transaction.status = entry.version, entry.status
        transaction.response_bytes, transaction.content_length = entry.size, entry.content_length
        transaction.complete = not (
            entry.status is None or entry.status == CLIENT_CLOSED_REQUEST or status.is_aborted
        )
        if entry.status is None:
            transaction.closed_by = status.closed_by
        elif entry.status == CLIENT_CLOSED_REQUEST:
            transaction.closed_by = "client"
        transaction.response = status.response if entry.response is None else entry.response
        transaction.request = entry.request
        if entry.request is None and entry.user_agent:
            request = self.requests.get(entry.user_agent)
            if request is None:
                request = self.requests[entry.user_agent] = RequestHeaders(user_agent=entry.user_agent)
            transaction.request = request
        return transaction

    def _set_url(self, transaction: Transaction, entry: LogEntry, target: str) -> None:
        transaction.target = transaction.url = transaction.path = target
        if entry.method == "CONNECT":
            transaction.site = target and site_of(target, "https")
        elif (target.startswith("/") or not self._set_absolute_url(transaction, target)) and entry.host:
            key = entry.host if entry.scheme is None else (entry.scheme, entry.host)
            site = self.sites.get(key)
            if site is None:
                scheme = entry.scheme or "http"
                site = self.sites[key] = Site(scheme, site_of(entry.host, scheme))
            transaction.site, transaction.url = site.name, site.prefix + target

    def _set_absolute_url(self, transaction: Transaction, target: str) -> bool:
        end = target.find("/", 8)
        prefix = target[: end + 1] if end > 0 else ""  # with its slash, so that it equals no host
        site = self.sites.get(prefix)
        if site is not None and prefix:
            transaction.site, transaction.path = site.name, target[end:]
            return True
        parts = split_url(target)
        if parts is None:
            return False
        site = Site(parts[0], parts[1])
        transaction.site, transaction.path, transaction.url = site.name, parts[2], site.prefix + parts[2]
        if prefix == site.prefix + "/":  # so the URL needs no change
            self.sites[prefix] = site
        elif "@" in target:
            transaction.target = without_credentials(target)
        return True


def _combined_outcome(own: LogOutcome, peer: LogOutcome) -> LogOutcome:
    """Combines a cache's outcome with that of the next cache upstream."""
    if own not in (MISS, REVALIDATED, PEER_HIT):
        return own
    if peer.outcome == "hit":
        return PEER_HIT
    # A parent that only relays the origin's 304 logs a miss.
    return own if own is REVALIDATED and peer is MISS else peer


def _rounded(time: float) -> float:
    return (time * 1e6 + 0.5) // 1 / 1e6
