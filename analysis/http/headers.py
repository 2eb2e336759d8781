"""What header fields mean."""

import re
from calendar import timegm
from collections.abc import Sequence

from ...events import Chain, Transaction, Underway

MAX_AGE = 2**31  # RFC 9111 reads any greater number of seconds as this
MAX_DATES = 8192

_CONTENT_RANGE = re.compile(r"bytes ([0-9]{1,18})-([0-9]{1,18})/")
_USUAL_DATE = "aaa, 00 aaa 0000 00:00:00 GMT"  # a stands for a letter, and 0 for a digit
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_month_starts: dict[str, int] = {}
_dates: dict[str, int | None] = {}


def http_time(value: str | None) -> int | None:
    """An HTTP date in seconds since the epoch. Dates recur, so the latest are remembered."""
    if not value:
        return None
    time = _dates.get(value)
    if time is None and value not in _dates:
        if len(_dates) >= MAX_DATES:
            _dates.clear()
            _month_starts.clear()
        time = _dates[value] = _usual_time(value) if _is_usual_date(value) else _any_time(value)
    return time


def _is_usual_date(value: str) -> bool:
    if len(value) != len(_USUAL_DATE):
        return False
    for place in range(len(value)):
        found, wanted = value[place], _USUAL_DATE[place]
        if wanted == "0":
            if not "0" <= found <= "9":
                return False
        elif not (found.isalpha() if wanted == "a" else found == wanted):
            return False
    return True


def _usual_time(value: str) -> int | None:
    month = value[8:16]
    start = _month_starts.get(month)
    if start is None:
        if month[:3] not in _MONTHS or month[4] == "0":
            return _any_time(value)
        start = _month_starts[month] = timegm((int(month[4:]), _MONTHS.index(month[:3]) + 1, 1, 0, 0, 0))
    hours = (_two_digits(value, 5) - 1) * 24 + _two_digits(value, 17)
    return start + (hours * 60 + _two_digits(value, 20)) * 60 + _two_digits(value, 23)


def _two_digits(value: str, place: int) -> int:
    return (ord(value[place]) - ord("0")) * 10 + ord(value[place + 1]) - ord("0")


def _any_time(value: str) -> int | None:
    from email.utils import parsedate_tz

    try:
        parts = parsedate_tz(value)
        time = None if parts is None else timegm(parts[:6]) - (parts[9] or 0)
    except (ValueError, OverflowError, IndexError):
        return None
    return time if time is not None and abs(time) < 2**53 else None  # it must fit a float exactly


def plain_etag(value: str | None) -> str | None:
    """Less its quotes, and what servers add when they compress, though the document is the same."""
    if not value:
        return None
    start, end = 2 if value[0] == "W" and value.startswith("W/") else 0, len(value)
    if value[end - 1] == '"':
        end -= 1
    last = value[end - 1]
    if last in "pd" and value.endswith(("-gzip", ";gzip", "-zstd"), start, end):
        end -= 5
    elif last == "r" and value.endswith("-br", start, end):
        end -= 3
    while start < end and value[start] == '"':
        start += 1
    while start < end and value[end - 1] == '"':
        end -= 1
    return value[start:end]


def age_of(transaction: Transaction) -> int:
    response = transaction.response
    age = None if response is None else response.age
    if age is None:
        return 0
    seconds = 0
    for digit in age:
        if not "0" <= digit <= "9":
            return 0
        seconds = min(seconds * 10 + ord(digit) - ord("0"), MAX_AGE)
    return seconds


def forwarded_for(transaction: Transaction) -> str | None:
    """The address that the sender says it had this request from."""
    request = transaction.request
    value = None if request is None else request.forwarded_for
    if value is None:
        return transaction.proxied_client
    if "," in value:
        value = value.rpartition(",")[2]
    value = value.strip()
    return value[7:] if value.startswith("::ffff:") else value


def asks_only_if_cached(transaction: Transaction) -> bool:
    request = transaction.request
    directives = None if request is None else request.cache_control
    return directives is not None and "only-if-cached" in directives


def is_conditional(transaction: Transaction) -> bool:
    request = transaction.request
    return request is not None and bool(request.if_none_match or request.if_modified_since)


def has_probe_signature(events: Sequence[Transaction | Underway]) -> bool:
    for event in events:
        if isinstance(event, Transaction):  # whose fields compiled code can read directly
            transaction = event
            request = transaction.request
        else:
            request = event.request
        if request is not None and request.cachetap_probe is not None:
            return True
    return False


def byte_range(transaction: Transaction) -> tuple[int, int] | None:
    """The first and last byte of a partial answer."""
    response = transaction.response
    value = None if response is None else response.content_range
    match = None if value is None else _CONTENT_RANGE.match(value)
    return None if match is None else (int(match[1]), int(match[2]))


def body_bytes(transaction: Transaction) -> int:
    return transaction.response_bytes - transaction.response_head_bytes


def wire_bytes(transaction: Transaction) -> int:
    return transaction.request_bytes + transaction.response_bytes


# The events' properties of these names run interpreted, and so are slow to call.


def rtt_of(transaction: Transaction) -> float | None:
    if transaction.response_start is None or transaction.method is None:
        return None
    return transaction.end - transaction.ts


def latency_of(transaction: Transaction) -> float | None:
    if transaction.response_start is None or transaction.request_end is None:
        return None
    asked, answered = transaction.request_end, transaction.response_start
    return max(0.0, answered - asked)


def origin_bytes(chain: Chain) -> int:
    if chain.stated is not None or chain.extra:
        return chain.origin_bytes
    return 0 if chain.server is None else wire_bytes(chain.server)
