"""Parses the result that a cache claims in `Cache-Status`, `X-Cache`, `X-Varnish` or `Age`.

The claim is recorded and compared with the outcome, but no outcome depends on it.
"""

import re
from collections.abc import Callable

from ...events import Outcome, Transaction
from .headers import age_of

MAX_VALUES = 1024  # header values whose parsed result is kept

# Tried in this order, since REFRESH_HIT contains HIT.
_VENDOR_WORDS = {
    "revalidated": re.compile(r"REVALIDATE|REFRESH_?HIT|REFRESH_UNMODIFIED"),
    "hit": re.compile(r"HIT|STALE|UPDATING"),
    "miss": re.compile(r"MISS|EXPIRED|PASS|DYNAMIC"),
}
_AGREEING: dict[str, tuple[Outcome, ...]] = {
    "hit": ("hit", "revalidated"),  # most caches call any response from their store a hit
    "revalidated": ("revalidated", "peer_hit"),
    "miss": ("miss", "revalidated", "peer_hit"),
}
_standard_claims: dict[str, str] = {}
_vendor_claims: dict[str, str] = {}


def claim_of(transaction: Transaction) -> str | None:
    """The claim of the cache nearest the client: "hit", "revalidated", "miss" or None."""
    response = transaction.response
    if response is None:
        return None
    value = response.cache_status
    if value is not None and (claim := _memoised(_standard_claims, _standard_claim, value)):
        return claim
    value = response.x_cache
    if value is not None and (claim := _memoised(_vendor_claims, _vendor_claim, value)):
        return claim
    value = response.x_varnish
    if value:
        return "hit" if " " in value.rpartition(",")[2].strip() else "miss"
    return "hit" if age_of(transaction) else None


def agrees(claim: str, outcome: Outcome) -> bool:
    """Whether a cache's claim is consistent with the outcome seen on the wire."""
    return outcome in _AGREEING.get(claim, ())


def _memoised(claims: dict[str, str], parse: Callable[[str], str | None], value: str) -> str:
    claim = claims.get(value)
    if claim is None:
        if len(claims) >= MAX_VALUES:
            claims.clear()
        claim = claims[value] = parse(value) or ""
    return claim


def _standard_claim(value: str) -> str | None:
    """Parses `Cache-Status` (RFC 9211). Each cache appends a member, so the last is the nearest."""
    member = re.sub(r'"[^"]*"', "", value).rpartition(",")[2]
    parameters = {each.strip() for each in member.split(";")[1:]}
    if parameters & {"hit", "hit=?1", "collapsed", "collapsed=?1"}:
        return "hit"
    if "fwd-status=304" in parameters:
        return "revalidated"
    return "miss" if any(each.startswith("fwd=") for each in parameters) else None


def _vendor_claim(value: str) -> str | None:
    word = value.rpartition(",")[2].strip().upper().partition(" ")[0]
    return next((claim for claim, pattern in _VENDOR_WORDS.items() if pattern.search(word)), None)
