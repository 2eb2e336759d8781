"""Parses HTTP header values, and gives compiled code quick access to sizes and times."""

import re
from calendar import timegm
from collections.abc import Sequence

from ...events import Chain, Transaction, Underway

MAX_AGE = 2**31  # RFC 9111 reads any greater number of seconds as this
MAX_DATES = 8192

_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,18})-([0-9]{1,18})/")
_IMF_FIXDATE = "aaa, 00 aaa 0000 00:00:00 GMT"  # the usual form of date: a is any letter, and 0 any digit
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_month_starts: dict[str, int] = {}
_dates: dict[str, int | None] = {}


def http_time(value: str | None) -> int | None:
    """An HTTP date in seconds since the epoch, or None if invalid. Dates recur, so they are memoised."""
    if not value:
        return None
    time = _dates.get(value)
    if time is None and value not in _dates:
        if len(_dates) >= MAX_DATES:
            _dates.clear()
            _month_starts.clear()
        time = _dates[value] = _parse_imf_fixdate(value) if _is_imf_fixdate(value) else _parse_any_date(value)
    return time


def _is_imf_fixdate(value: str) -> bool:
    if len(value) != len(_IMF_FIXDATE):
        return False
    for index in range(len(value)):
        found, wanted = value[index], _IMF_FIXDATE[index]
        if wanted == "0":
            if not "0" <= found <= "9":
                return False
        elif not (found.isalpha() if wanted == "a" else found == wanted):
            return False
    return True


def _parse_imf_fixdate(value: str) -> int | None:
    month = value[8:16]
    start = _month_starts.get(month)
    if start is None:
        if month[:3] not in _MONTHS or month[4] == "0":
            return _parse_any_date(value)
        start = _month_starts[month] = timegm((int(month[4:]), _MONTHS.index(month[:3]) + 1, 1, 0, 0, 0))
    hours = (_two_digits(value, 5) - 1) * 24 + _two_digits(value, 17)
    return start + (hours * 60 + _two_digits(value, 20)) * 60 + _two_digits(value, 23)


def _two_digits(value: str, index: int) -> int:
    return (ord(value[index]) - ord("0")) * 10 + ord(value[index + 1]) - ord("0")


def _parse_any_date(value: str) -> int | None:
    from email.utils import parsedate_tz

    try:
        parts = parsedate_tz(value)
        time = None if parts is None else timegm(parts[:6]) - (parts[9] or 0)
    except (ValueError, OverflowError, IndexError):
        return None
    return time if time is not None and abs(time) < 2**53 else None  # it must fit a float exactly


def plain_etag(value: str | None) -> str | None:
    """An ETag without `W/`, quotes, or the suffix that servers add when they compress a document."""
    if not value:
        return None
    start, end = 2 if value[0] == "W" and value.startswith("W/") else 0, len(value)
    if value[end - 1] == '"':
        end -= 1
    last = value[end - 1]
    if last in "pd" and value.endswith(("-gzip", ";gzip", "-zstd"), start, end):
        end -= 5
    elif last in "rf" and value.endswith(("-br", "-df"), start, end):  # the latter is Traffic Server's
        end -= 3
    while start < end and value[start] == '"':
        start += 1
    while start < end and value[end - 1] == '"':
        end -= 1
    return value[start:end]


def age_of(transaction: Transaction) -> int:
    """The `Age` header in seconds, or 0 if it is missing or invalid. Of a list, the first counts."""
    response = transaction.response
    age = None if response is None else response.age
    if age is None:
        return 0
    if "," in age:
        age = age.partition(",")[0].rstrip()
    seconds = 0
    for digit in age:
        if not "0" <= digit <= "9":
            return 0
        seconds = min(seconds * 10 + ord(digit) - ord("0"), MAX_AGE)
    return seconds


def forwarded_for(transaction: Transaction) -> str | None:
    """The client that the sender names: last in `X-Forwarded-For`, or else in its PROXY header."""
    request = transaction.request
    value = None if request is None else request.forwarded_for
    if value is None:
        return transaction.proxied_client
    if "," in value:
        value = value.rpartition(",")[2]
    value = value.strip()
    return value[7:] if value.startswith("::ffff:") else value


def user_address(client: Transaction) -> str:
    return forwarded_for(client) or client.client


def asks_only_if_cached(transaction: Transaction) -> bool:
    request = transaction.request
    directives = None if request is None else request.cache_control
    return directives is not None and "only-if-cached" in directives


def has_cache_headers(transaction: Transaction) -> bool:
    """Whether the response's caching headers are known. Most logs leave them out."""
    response = transaction.response
    return response is not None and not response.is_partial


def is_logged(chain: Chain) -> bool:
    """Whether it comes from an access log, and so has only what the cache chose to record."""
    return chain.stated is not None and chain.stated.log is not None


def is_traced(chain: Chain) -> bool:
    """Whether it comes from a trace of a capture, and so without the traffic that was in no chain."""
    return chain.stated is not None and chain.stated.log is None


def is_conditional(transaction: Transaction) -> bool:
    request = transaction.request
    return request is not None and bool(request.if_none_match or request.if_modified_since)


def has_probe_signature(events: Sequence[Transaction | Underway]) -> bool:
    """Whether any of the requests has a probe signature, valid or not."""
    for event in events:
        if isinstance(event, Transaction):  # compiled code reads its fields directly
            transaction = event
            request = transaction.request
        else:
            request = event.request
        if request is not None and request.cachetap_probe is not None:
            return True
    return False


def byte_range(transaction: Transaction) -> tuple[int, int] | None:
    """The first and last byte of a partial response, from `Content-Range`."""
    response = transaction.response
    value = None if response is None else response.content_range
    match = None if value is None else _CONTENT_RANGE.match(value)
    return None if match is None else (int(match[1]), int(match[2]))


def body_bytes(transaction: Transaction) -> int:
    return transaction.response_bytes - transaction.response_head_bytes


def wire_bytes(transaction: Transaction) -> int:
    """The bytes sent both ways, headers included."""
    return transaction.request_bytes + transaction.response_bytes


# The events' properties of these names run interpreted, and so are slow to call.


def rtt_of(transaction: Transaction) -> float | None:
    if transaction.response_start is None or transaction.method is None:
        return None
    start, response_start, end = transaction.ts, transaction.response_start, transaction.end
    return None if end < response_start else end - start


def latency_of(transaction: Transaction) -> float | None:
    if transaction.response_start is None or transaction.request_end is None:
        return None
    request_end, response_start = transaction.request_end, transaction.response_start
    return max(0.0, response_start - request_end)


def origin_bytes(chain: Chain) -> int:
    if chain.stated is not None:
        return chain.stated.origin_bytes
    if chain.extra or chain.estimated:
        return chain.origin_bytes
    return 0 if chain.server is None else wire_bytes(chain.server)
