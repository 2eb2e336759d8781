"""What the result codes in caches' logs mean."""

import re
from functools import lru_cache
from typing import NamedTuple

from ...events import Outcome
from ...events.logs import LogEntry


class LogOutcome(NamedTuple):
    outcome: Outcome
    doubt: str | None = None
    collapsed: bool = False


UNKNOWN_CODE = LogOutcome("unknown", "the log's result code is not one that we know")
NO_FIELD = LogOutcome("unknown", "the log has no cache status")
NO_STATUS = LogOutcome("unknown", "the cache status is -, as for a request that is not passed to the cache")
NO_ANSWER = LogOutcome("unknown", "the log shows no answer")
HIT, PEER_HIT, REVALIDATED = LogOutcome("hit"), LogOutcome("peer_hit"), LogOutcome("revalidated")
MISS, TUNNEL, ERROR = LogOutcome("miss"), LogOutcome("tunnel"), LogOutcome("error")
COLLAPSED = LogOutcome("hit", collapsed=True)

# In upper case, and without Squid's TCP_. Each must match the whole code.
_CODES = {
    HIT: r"((MEM|IMS|INM|NEGATIVE|OFFLINE|STALE|REF_FAIL|REFRESH_FAIL)_)?HIT|REFRESH_FAIL_OLD|STALE|UPDATING"
    r"|CACHE HIT.*",
    REVALIDATED: r"REFRESH_(UNMODIFIED|HIT|IGNORED)|REVALIDATED?|CONDITIONAL CACHE HIT.*",
    MISS: r"((REFRESH|CLIENT_REFRESH|SWAPFAIL|IMS)_)?MISS|REFRESH_MODIFIED|CLIENT_REFRESH|SWAPFAIL"
    r"|EXPIRED|BYPASS|PASS|HITMISS|HITPASS|INVALIDATE|(CONDITIONAL )?CACHE (MISS|INVALIDATED).*"
    # mod_cache's reasons for not storing an answer
    r"|(CACHE-CONTROL:|RESPONSE STATUS|QUERY STRING|NO LAST-MODIFIED|EXPIRES HEADER|BROKEN EXPIRES"
    r"|AUTHORIZATION|VARY HEADER|R->NO_CACHE|S-MAXAGE|HTTP HEAD|CONTRADICTION:) .*|NO LAST-MODIFIED;.*",
    TUNNEL: r"TUNNEL|PIPE",
    ERROR: r"DENIED(_REPLY)?|REFRESH_FAIL(_ERR)?|REDIRECT|SYNTH|ERROR|ERR_\w+",
    NO_ANSWER: r"REFRESH",  # the client left before the origin answered
    NO_STATUS: r"-|((TAG|NONE)_)?NONE",
}
_PATTERNS = {finding: re.compile(pattern) for finding, pattern in _CODES.items()}
_DECORATION = re.compile(r"^TCP_(CF_)?|(_ABORTED|_TIMEDOUT|_IGNORED(?<!REFRESH_IGNORED))+$| FROM .*")
_CONTROL_PATHS = ("/squid-internal-periodic/store_digest", "/squid-internal-dynamic/netdb")
GATEWAY_ERRORS = (502, 503, 504)


def outcome_of(entry: LogEntry) -> LogOutcome:
    """The outcome at the cache that logged it. As far as it knows, what it passed to a parent is a miss."""
    if entry.result is None:
        return NO_FIELD
    finding, status, route = _meaning(entry.result), entry.status, entry.route
    if finding is UNKNOWN_CODE or finding is ERROR:
        return finding
    if status == 101 or (entry.method == "CONNECT" and (status or 0) < 300):
        return TUNNEL
    if status is None:
        return finding if finding is TUNNEL else NO_ANSWER
    if finding is HIT:  # Squid also logs a hit when it refuses a sibling a copy that has expired
        return ERROR if status == 504 and entry.result == "TCP_HIT" else finding
    # Caches make these themselves when a fetch fails, as HTML, and log them like any other miss.
    if status in GATEWAY_ERRORS and (entry.content_type or "text/html").startswith("text/html"):
        return ERROR
    if finding is NO_STATUS:
        if status >= 400 and (entry.method is None or route is not None):
            return ERROR
        is_fetched = entry.upstream_time is not None or entry.method not in ("GET", "HEAD", "PURGE", None)
        return MISS if is_fetched else NO_STATUS
    if entry.result.startswith("TCP_CF_"):
        return COLLAPSED
    if route is None or finding not in (MISS, REVALIDATED):
        return ERROR if finding is TUNNEL and status >= 400 else finding
    if route.endswith("NONE"):  # it went nowhere: it was fed from a fetch under way, or refused
        return ERROR if status >= 400 else COLLAPSED
    return PEER_HIT if route.endswith(("SIBLING_HIT", "PARENT_HIT")) else finding


def is_query(entry: LogEntry) -> bool:
    """ICP or HTCP, which Squid logs among the requests."""
    return entry.result is not None and entry.result.startswith("UDP_")


def is_between_caches(entry: LogEntry) -> bool:
    """Queries, digests and netdb exchanges."""
    return entry.route is not None and (is_query(entry) or (entry.target or "").endswith(_CONTROL_PATHS))


def is_empty_connection(entry: LogEntry) -> bool:
    """Squid logs a connection that closed without a request."""
    return entry.method is None and entry.status is None


@lru_cache(maxsize=256)
def went_to_peer(route: str | None) -> bool:
    return route is not None and any(word in route for word in ("PARENT", "SIBLING", "CARP", "PEER"))


@lru_cache(maxsize=1024)
def _meaning(result: str) -> LogOutcome:
    code = _DECORATION.sub("", result.upper())
    return next((finding for finding, pattern in _PATTERNS.items() if pattern.fullmatch(code)), UNKNOWN_CODE)
