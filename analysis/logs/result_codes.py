"""Maps the result codes (cache statuses) of access logs to outcomes.

The codes here belong to caches, and can appear in any log format. A format may declare more of its own.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from ...events import LogEntry, Outcome
from ..http.cache_status import standard_claim

MAX_CODES = 1024  # whose outcome is kept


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

# In upper case, and without Squid's TCP_ or Fastly's suffixes. Each must match the whole code.
_CODES = {
    HIT: r"((MEM|IMS|INM|NEGATIVE|OFFLINE|STALE|REF_FAIL|REFRESH_FAIL|STREAM)_)?HIT|REFRESH_FAIL_OLD|STALE"
    r"|UPDATING|CACHE HIT.*|HIT-STALE",
    PEER_HIT: r"ORIGINSHIELDHIT|REMOTE_HIT",
    REVALIDATED: r"REFRESH_(UNMODIFIED|HIT|IGNORED)|REFRESHHIT|REVALIDATED?|CONDITIONAL CACHE HIT.*",
    MISS: r"((REFRESH|CLIENT_REFRESH|SWAPFAIL|IMS)_)?MISS|REFRESH_MODIFIED|CLIENT_REFRESH|SWAPFAIL"
    r"|EXPIRED|BYPASS|PASS|HITMISS|HITPASS|INVALIDATE|(CONDITIONAL )?CACHE (MISS|INVALIDATED).*"
    r"|DYNAMIC|UNCACHEABLE|CONFIG_NOCACHE|PRIVATE_NOSTORE|PARTIAL_HIT"
    # mod_cache's reasons for not storing a response
    r"|(CACHE-CONTROL:|RESPONSE STATUS|QUERY STRING|NO LAST-MODIFIED|EXPIRES HEADER|BROKEN EXPIRES"
    r"|AUTHORIZATION|VARY HEADER|R->NO_CACHE|S-MAXAGE|HTTP HEAD|CONTRADICTION:) .*|NO LAST-MODIFIED;.*",
    TUNNEL: r"TUNNEL|PIPE|UPGRADE",
    ERROR: r"DENIED(_REPLY)?|REFRESH_FAIL(_ERR)?|REDIRECT|(HIT-)?SYNTH|ERROR(-\w+)?|ERR_\w+"
    r"|(LIMIT|CAPACITY)EXCEEDED|(FUNCTION|LAMBDA)\w+",
    NO_RESPONSE: r"REFRESH",  # the client left before the origin responded
    NO_STATUS: r"-|((TAG|NONE)_)?NONE|UNKNOWN|N/A",
}
_PATTERNS = {outcome: re.compile(pattern) for outcome, pattern in _CODES.items()}
_AFFIXES = re.compile(
    r"^TCP_(CF_)?|(_ABORTED|_TIMEDOUT|_IGNORED(?<!REFRESH_IGNORED)|-CLUSTER|-WAIT|-REFRESH)+$| FROM .*"
)
_CONTROL_PATHS = ("/squid-internal-periodic/store_digest", "/squid-internal-dynamic/netdb")
GATEWAY_ERRORS = (502, 503, 504)

_outcomes: dict[str, LogOutcome] = {}


def outcome_of(entry: LogEntry, result_codes: Mapping[str, Outcome] | None = None) -> LogOutcome:
    """Returns the outcome at the cache that logged the entry, for which a request to a parent is a miss.

    `result_codes` are those that the log's format declares. They override the built-in ones.
    """
    result, status, route = entry.result, entry.status, entry.route
    if result is None:
        return NO_FIELD
    logged = _BY_NAME[result_codes[result]] if result_codes and result in result_codes else _look_up(result)
    if logged is ERROR and entry.upstream_status and result == "TCP_REFRESH_FAIL_ERR":
        return MISS  # the error is the origin's
    if logged is UNKNOWN_CODE or logged is ERROR:
        return logged
    if status == 101 or (entry.method == "CONNECT" and (status or 0) < 300):
        return TUNNEL
    if status is None:
        return logged if logged is TUNNEL else NO_RESPONSE
    if logged is HIT:  # Squid also logs a hit when it refuses a sibling a copy that has expired
        return ERROR if status == 504 and result == "TCP_HIT" else logged
    # Caches make these themselves when a fetch fails, as HTML, and log them like any other miss.
    if status in GATEWAY_ERRORS and (entry.content_type or "text/html").startswith("text/html"):
        return ERROR
    if logged is NO_STATUS:
        if status >= 400 and (entry.method is None or route is not None):
            return ERROR
        is_fetched = bool(entry.upstream_time or entry.upstream_status)
        return MISS if is_fetched or entry.method not in ("GET", "HEAD", "PURGE", None) else NO_STATUS
    if logged is MISS and entry.upstream_status == 304 and status != 304:
        return REVALIDATED
    if route is None or not (logged is MISS or logged is REVALIDATED):
        return ERROR if logged is TUNNEL and status >= 400 else logged
    if route.endswith("NONE"):  # not forwarded: it shared a fetch in flight, or was refused
        return ERROR if status >= 400 else COLLAPSED
    return PEER_HIT if route.endswith(("SIBLING_HIT", "PARENT_HIT")) else logged


def is_query(entry: LogEntry) -> bool:
    """Whether the entry is an ICP or HTCP query, which Squid logs among the requests."""
    result = entry.result
    return result is not None and result.startswith("UDP_")


def is_peer_control(entry: LogEntry) -> bool:
    """Whether the entry is control traffic between caches: a query, a digest or a netdb exchange."""
    if entry.route is None:
        return False
    target = entry.target
    return is_query(entry) or (target is not None and target.endswith(_CONTROL_PATHS))


@lru_cache(maxsize=256)
def went_to_peer(route: str | None) -> bool:
    return route is not None and any(word in route for word in ("PARENT", "SIBLING", "CARP", "PEER"))


def _look_up(result: str) -> LogOutcome:
    outcome = _outcomes.get(result)
    if outcome is None:
        if len(_outcomes) >= MAX_CODES:
            _outcomes.clear()
        outcome = _outcomes[result] = _parse(result)
    return outcome


def _parse(result: str) -> LogOutcome:
    code = _AFFIXES.sub("", result.upper())
    for outcome, pattern in _PATTERNS.items():
        if pattern.fullmatch(code):
            return COLLAPSED if outcome is HIT and result.startswith("TCP_CF_") else outcome
    if claim := standard_claim(result):
        return _BY_NAME[claim]  # type: ignore[index]
    if "," not in result:
        return UNKNOWN_CODE
    # Each tier of a CDN appends its own status, so the last is nearest the user.
    *upper, nearest = [_parse(each.strip()) for each in result.split(",")[-8:]]
    return PEER_HIT if nearest is MISS and HIT in upper else nearest
