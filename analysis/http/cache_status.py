"""What a cache says of itself. It is recorded and compared, and no outcome depends on it."""

import re
from collections.abc import Callable

from ...events import Outcome, Transaction
from .headers import age_of

MAX_VALUES = 1024

# Tried in this order, since REFRESH_HIT holds HIT.
_VENDOR_WORDS = {
    "revalidated": re.compile(r"REVALIDATE|REFRESH_?HIT|REFRESH_UNMODIFIED"),
    "hit": re.compile(r"HIT|STALE|UPDATING"),
    "miss": re.compile(r"MISS|EXPIRED|PASS|DYNAMIC"),
}
_AGREEING: dict[str, tuple[Outcome, ...]] = {
    "hit": ("hit", "revalidated"),  # most caches call any answer from their store a hit
    "revalidated": ("revalidated", "peer_hit"),
    "miss": ("miss", "revalidated", "peer_hit"),
}
_standard_claims: dict[str, str] = {}
_vendor_claims: dict[str, str] = {}


def claim_of(transaction: Transaction) -> str | None:
    """ "hit", "revalidated" or "miss", from the cache nearest the client."""
    response = transaction.response
    if response is None:
        return None
    value = response.cache_status
    if value is not None and (claim := _remembered(_standard_claims, _standard_claim, value)):
        return claim
    value = response.x_cache
    if value is not None and (claim := _remembered(_vendor_claims, _vendor_claim, value)):
        return claim
    value = response.x_varnish
    if value:
        return "hit" if " " in value.rpartition(",")[2].strip() else "miss"
    return "hit" if age_of(transaction) else None


def agrees(claim: str, outcome: Outcome) -> bool:
    return outcome in _AGREEING.get(claim, ())


def _remembered(claims: dict[str, str], read: Callable[[str], str | None], value: str) -> str:
    claim = claims.get(value)
    if claim is None:
        if len(claims) >= MAX_VALUES:
            claims.clear()
        claim = claims[value] = read(value) or ""
    return claim


def _standard_claim(value: str) -> str | None:
    """RFC 9211. Each cache appends a member, so the last is the nearest."""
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
