"""Log entries with their caches and outcomes."""

from collections.abc import Callable, Mapping

from ...events import LogEntry, Outcome
from .result_codes import (
    NO_FIELD,
    UNKNOWN_CODE,
    LogOutcome,
    is_peer_control,
    is_query,
    outcome_of,
    went_to_peer,
)


class LogSource:
    """A cache, and what analysis needs to know of its log's format. `LogFormat` describes most members."""

    def __init__(
        self,
        cache: str,
        format_name: str,
        result_codes: Mapping[str, Outcome],
        size_includes_headers: Callable[[LogEntry], bool],
        has_own_codes: bool,
    ) -> None:
        self.cache, self.format_name = cache, format_name
        self.result_codes = result_codes or None
        self.size_includes_headers = size_includes_headers
        self.has_own_codes = has_own_codes  # its cache statuses show its software


class Line:
    """One request in one log."""

    __slots__ = ("cache", "entry", "is_upstream", "outcome", "source", "upstream")

    source: LogSource
    cache: str
    entry: LogEntry
    outcome: LogOutcome
    upstream: "Line | None"  # the peer's line for the same request
    is_upstream: bool  # it is another line's `upstream`


class LineBatch:
    """Consecutive lines of one log, and what there is to say about them."""

    def __init__(self, source: LogSource, entries: list[LogEntry]) -> None:
        self.lines: list[Line] = []
        self.without_status: list[LogEntry] = []
        self.unknown_codes: list[LogEntry] = []
        self.empty_connections = 0  # that closed without a request, which Squid logs
        self.stripped_queries = 0
        self.has_routes = self.has_peers = False
        self._read(source, entries)

    def _read(self, source: LogSource, entries: list[LogEntry]) -> None:
        routes = set()
        for entry in entries:
            if entry.method is None and entry.status is None:
                self.empty_connections += 1
                continue
            line = Line.__new__(Line)
            line.source, line.cache, line.entry = source, source.cache, entry
            line.outcome, line.upstream, line.is_upstream = (
                outcome_of(entry, source.result_codes),
                None,
                False,
            )
            self.lines.append(line)
            if line.outcome is NO_FIELD:
                self.without_status.append(entry)
            elif line.outcome is UNKNOWN_CODE and not is_query(entry):
                self.unknown_codes.append(entry)
            if entry.route is not None:
                routes.add(entry.route)
                self.has_peers = self.has_peers or is_peer_control(entry)
                target = entry.target
                self.stripped_queries += target is not None and target.endswith("?")
        self.has_routes = bool(routes)
        self.has_peers = self.has_peers or any(map(went_to_peer, routes))


def time_of(line: Line) -> float:
    return line.entry.time
