"""What a shared cache may store, and for how long it may reuse it (RFC 9111).

One rule is stricter than the RFC, as real caches are: an answer that sets a cookie is not stored.
"""

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Literal

from ...events import RequestHeaders, ResponseHeaders, Transaction
from .headers import http_time

Obstacle = Literal["method", "status", "no-store", "private", "credentials", "cookie", "vary", "no lifetime"]

HEURISTIC_STATUSES = frozenset({200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501})
HEURISTIC_SHARE = 0.1  # of the time since the last change, as section 4.2.2 suggests
MAX_HEURISTIC_SECONDS = 3 * 86_400  # Squid's default
MAX_SECONDS = 2**31  # section 1.2.2
_NOT_WHOLE_ANSWERS = frozenset({206, 304, 412, 416})  # they fit only the request that drew them
_DIRECTIVE = re.compile(r'([^\s,;="]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"?|([^\s,;]*)))?')
_NO_REQUEST, _NO_RESPONSE = RequestHeaders(), ResponseHeaders()


@lru_cache(maxsize=2048)
def directives(cache_control: str | None) -> Mapping[str, str]:
    """Each directive's argument, or "". Of repeats, the first counts."""
    found: dict[str, str] = {}
    for name, quoted, plain in _DIRECTIVE.findall(cache_control or ""):
        found.setdefault(name.lower(), quoted or plain)
    return found


def obstacle(exchange: Transaction) -> Obstacle | None:
    """Why the answer may not be stored, or None if it may. A stored answer can still be stale at once."""
    request, response, status = exchange.request or _NO_REQUEST, exchange.response, exchange.status
    if exchange.method != "GET":
        return "method"
    if response is None or status is None or status < 200 or status in _NOT_WHOLE_ANSWERS:
        return "status"
    said = directives(response.cache_control)
    if "no-store" in said or "no-store" in directives(request.cache_control):
        return "no-store"
    if said.get("private") == "":  # with an argument it covers only the fields that it names
        return "private"
    if request.authorization and said.keys().isdisjoint(("public", "s-maxage", "must-revalidate")):
        return "credentials"
    if response.set_cookie and "set-cookie" not in (said.get("private") or said.get("no-cache", "")).lower():
        return "cookie"
    if "*" in varies_by(response.vary):
        return "vary"
    if status in HEURISTIC_STATUSES or response.expires is not None:
        return None
    return "no lifetime" if said.keys().isdisjoint(("public", "s-maxage", "max-age")) else None


def lifetime(exchange: Transaction) -> float | None:
    """The age up to which the answer is fresh. None if it gives nothing to go by."""
    response = exchange.response or _NO_RESPONSE
    said = directives(response.cache_control)
    if said.get("no-cache") == "":
        return 0
    for name in ("s-maxage", "max-age"):
        if name in said:
            return _seconds(said[name])
    date = http_time(response.date) or _received(exchange)
    if response.expires is not None:
        return max(0, (http_time(response.expires) or 0) - date)
    modified = http_time(response.last_modified)
    if modified is not None and (exchange.status in HEURISTIC_STATUSES or "public" in said):
        return min(max(0, date - modified) * HEURISTIC_SHARE, MAX_HEURISTIC_SECONDS)
    return None


def states_lifetime(response: ResponseHeaders) -> bool:
    """Otherwise a cache may guess one, but need not."""
    said = directives(response.cache_control)
    return (
        response.expires is not None or "max-age" in said or "s-maxage" in said or said.get("no-cache") == ""
    )


def time_at_age_zero(exchange: Transaction) -> float:
    """When the answer's age was 0, on the packets' clock (section 4.2.3)."""
    response = exchange.response or _NO_RESPONSE
    by_age = exchange.ts - (_seconds(response.age.partition(",")[0].strip()) if response.age else 0)
    date = http_time(response.date)
    return by_age if date is None else min(by_age, date)


def is_acceptable(request: RequestHeaders | None, age: float, fresh_for: float) -> bool:
    """Whether a copy of this age and lifetime may answer the request with no word from the origin."""
    request = request or _NO_REQUEST
    if request.cache_control is None:
        return age < fresh_for and "no-cache" not in directives(request.pragma)
    asked = directives(request.cache_control)
    if "no-cache" in asked or ("max-age" in asked and age >= _seconds(asked["max-age"])):
        return False
    return age + _seconds(asked.get("min-fresh", "")) < fresh_for


@lru_cache(maxsize=1024)
def varies_by(vary: str | None) -> tuple[str, ...]:
    """The request fields that select among copies, named as in `RequestHeaders`."""
    return tuple(sorted({name.replace("-", "_") for name in directives(vary)}))


def variant(request: RequestHeaders | None, fields: tuple[str, ...]) -> tuple[str, ...] | None:
    """Requests with equal variants can share a copy. None if that hangs on a cookie or a credential.

    Fields that are not kept from the wire are taken to be equal.
    """
    values = [getattr(request, name, None) for name in fields if name in RequestHeaders.__struct_fields__]
    return None if True in values else tuple([(value or "").replace(" ", "") for value in values])


def can_tell_variants(request: RequestHeaders | None, fields: tuple[str, ...]) -> bool:
    """Whether all that selects among copies is kept from the wire."""
    is_kept = set(fields) <= set(RequestHeaders.__struct_fields__)
    return is_kept and variant(request, fields) is not None


def insists(request: RequestHeaders | None) -> bool:
    """Whether no stored copy, however young, may answer the request."""
    return not is_acceptable(request, 0, math.inf)


def invalidates(exchange: Transaction) -> bool:
    """Whether it makes the stored copies of its URL unusable (section 4.4)."""
    is_safe = exchange.method in (None, "GET", "HEAD", "OPTIONS", "TRACE")
    return not is_safe and 200 <= (exchange.status or 0) < 400


def _received(exchange: Transaction) -> float:
    return exchange.ts if exchange.response_start is None else exchange.response_start


def _seconds(text: str) -> int:
    """What is not a count of seconds is 0, which makes a lifetime stale and leaves an age out."""
    if not (text.isascii() and text.isdigit()):
        return 0
    return min(int(text if len(text) < 11 else text.lstrip("0")[:11] or 0), MAX_SECONDS)
