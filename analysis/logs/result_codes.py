"""Maps the result codes (cache statuses) of access logs to outcomes.

The codes here belong to caches, and can appear in any log format. A format may declare more of its own.
"""

import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple

from ...events import LogEntry, Outcome


class FormatRules(NamedTuple):
    """What analysis needs to know of a log format. `LogFormat` describes the members."""

    name: str
    result_codes: Mapping[str, Outcome]
    size_includes_headers: Callable[[LogEntry], bool]


class LogOutcome(NamedTuple):
    outcome: Outcome
    unknown_reason: str | None = None
    collapsed: bool = False


UNKNOWN_CODE = LogOutcome("unknown", "the log's result code is not one that we know")
NO_FIELD = LogOutcome("unknown", "the log has no cache status")
NO_STATUS = LogOutcome("unknown", "the cache status is -, as for a request that is not passed to the cache")
NO_RESPONSE = LogOutcome("unknown", "the log shows no answer")
HIT, PEER_HIT, REVALIDATED = LogOutcome("hit"), LogOutcome("peer_hit"), LogOutcome("revalidated")
MISS, TUNNEL, ERROR = LogOutcome("miss"), LogOutcome("tunnel"), LogOutcome("error")
COLLAPSED = LogOutcome("hit", collapsed=True)
UNDECIDED = LogOutcome("unknown", "the log's result code does not give the outcome")
_BY_NAME = {each.outcome: each for each in (HIT, PEER_HIT, REVALIDATED, MISS, TUNNEL, ERROR, UNDECIDED)}

# In upper case, and without Squid's TCP_. Each must match the whole code.
_CODES = {
    HIT: r"((MEM|IMS|INM|NEGATIVE|OFFLINE|STALE|REF_FAIL|REFRESH_FAIL)_)?HIT|REFRESH_FAIL_OLD|STALE|UPDATING"
    r"|CACHE HIT.*",
    REVALIDATED: r"REFRESH_(UNMODIFIED|HIT|IGNORED)|REVALIDATED?|CONDITIONAL CACHE HIT.*",
    MISS: r"((REFRESH|CLIENT_REFRESH|SWAPFAIL|IMS)_)?MISS|REFRESH_MODIFIED|CLIENT_REFRESH|SWAPFAIL"
    r"|EXPIRED|BYPASS|PASS|HITMISS|HITPASS|INVALIDATE|(CONDITIONAL )?CACHE (MISS|INVALIDATED).*"
    # mod_cache's reasons for not storing a response
    r"|(CACHE-CONTROL:|RESPONSE STATUS|QUERY STRING|NO LAST-MODIFIED|EXPIRES HEADER|BROKEN EXPIRES"
    r"|AUTHORIZATION|VARY HEADER|R->NO_CACHE|S-MAXAGE|HTTP HEAD|CONTRADICTION:) .*|NO LAST-MODIFIED;.*",
    TUNNEL: r"TUNNEL|PIPE",
    ERROR: r"DENIED(_REPLY)?|REFRESH_FAIL(_ERR)?|REDIRECT|SYNTH|ERROR|ERR_\w+",
    NO_RESPONSE: r"REFRESH",  # the client left before the origin responded
    NO_STATUS: r"-|((TAG|NONE)_)?NONE",
}
_PATTERNS = {outcome: re.compile(pattern) for outcome, pattern in _CODES.items()}
_AFFIXES = re.compile(r"^TCP_(CF_)?|(_ABORTED|_TIMEDOUT|_IGNORED(?<!REFRESH_IGNORED))+$| FROM .*")
_CONTROL_PATHS = ("/squid-internal-periodic/store_digest", "/squid-internal-dynamic/netdb")
GATEWAY_ERRORS = (502, 503, 504)


def outcome_of(entry: LogEntry, result_codes: Mapping[str, Outcome] = {}) -> LogOutcome:
    """Returns the outcome at the cache that logged the entry, for which a request to a parent is a miss.

    `result_codes` are those that the log's format declares. They override the built-in ones.
    """
    if entry.result is None:
        return NO_FIELD
    logged = _BY_NAME[result_codes[entry.result]] if entry.result in result_codes else _look_up(entry.result)
    status, route = entry.status, entry.route
    if logged is UNKNOWN_CODE or logged is ERROR:
        return logged
    if status == 101 or (entry.method == "CONNECT" and (status or 0) < 300):
        return TUNNEL
    if status is None:
        return logged if logged is TUNNEL else NO_RESPONSE
    if logged is HIT:  # Squid also logs a hit when it refuses a sibling a copy that has expired
        return ERROR if status == 504 and entry.result == "TCP_HIT" else logged
    # Caches make these themselves when a fetch fails, as HTML, and log them like any other miss.
    if status in GATEWAY_ERRORS and (entry.content_type or "text/html").startswith("text/html"):
        return ERROR
    if logged is NO_STATUS:
        if status >= 400 and (entry.method is None or route is not None):
            return ERROR
        is_fetched = entry.upstream_time is not None or entry.method not in ("GET", "HEAD", "PURGE", None)
        return MISS if is_fetched else NO_STATUS
    if entry.result.startswith("TCP_CF_"):
        return COLLAPSED
    if route is None or logged not in (MISS, REVALIDATED):
        return ERROR if logged is TUNNEL and status >= 400 else logged
    if route.endswith("NONE"):  # not forwarded: it shared a fetch in flight, or was refused
        return ERROR if status >= 400 else COLLAPSED
    return PEER_HIT if route.endswith(("SIBLING_HIT", "PARENT_HIT")) else logged


def is_query(entry: LogEntry) -> bool:
    """Whether the entry is an ICP or HTCP query, which Squid logs among the requests."""
    return entry.result is not None and entry.result.startswith("UDP_")


def is_peer_control(entry: LogEntry) -> bool:
    """Whether the entry is control traffic between caches: a query, a digest or a netdb exchange."""
    return entry.route is not None and (is_query(entry) or (entry.target or "").endswith(_CONTROL_PATHS))


def is_empty_connection(entry: LogEntry) -> bool:
    """Whether the entry is a connection that closed without a request, which Squid logs."""
    return entry.method is None and entry.status is None


@lru_cache(maxsize=256)
def went_to_peer(route: str | None) -> bool:
    return route is not None and any(word in route for word in ("PARENT", "SIBLING", "CARP", "PEER"))


@lru_cache(maxsize=1024)
def _look_up(result: str) -> LogOutcome:
    code = _AFFIXES.sub("", result.upper())
    return next((outcome for outcome, pattern in _PATTERNS.items() if pattern.fullmatch(code)), UNKNOWN_CODE)
