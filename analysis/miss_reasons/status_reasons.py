"""The reasons that a cache states in its status for a request, as logged or as sent in a header."""

import re

from ...events import Transaction
from ...events.chains import Reason

MAX_STATUSES = 1024  # whose reason is kept

# Searched for in this order. `fwd=` is from Cache-Status (RFC 9211), and the phrases are Apache's.
_PATTERNS: dict[Reason, str] = {
    "reload": r"CLIENT_REFRESH|fwd=request",
    "changed": r"REFRESH_(MODIFIED|MISS)",
    "expired": r"EXPIRED|fwd=stale",
    "evicted": r"SWAPFAIL",
    "not_stored": r"HIT[-_]?(FOR[-_])?(MISS|PASS)|UNCACHEABLE",
    "bypass": r"PASS\b|DYNAMIC|^-$",
    "vary": r"fwd=vary-miss|^Vary header",
    "partial": r"fwd=partial",
    "no_store": r"^Cache-Control: no-store",
    "private": r"^Cache-Control: private",
    "credentials": r"^Authorization",
    "no_lifetime": r"^(No Last-Modified|Query string present)",
}
_reasons: dict[str, Reason] = {}


def status_reason(transaction: Transaction) -> Reason:
    """It is "unknown" for a plain miss."""
    response = transaction.response
    status = None if response is None else response.x_cache
    if status is None:
        return "unknown"
    reason = _reasons.get(status)
    if reason is None:
        if len(_reasons) >= MAX_STATUSES:
            _reasons.clear()
        reason = _reasons[status] = _parse(status.rpartition(",")[2].strip())  # the nearest cache's
    return reason


def _parse(status: str) -> Reason:
    for reason, pattern in _PATTERNS.items():
        if re.search(pattern, status, re.IGNORECASE):
            return reason
    return "unknown"
