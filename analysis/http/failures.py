"""Says whether and how a request or a fetch failed."""

from ...events import Chain, Transaction
from ...events.protocols import MIN_WAIT_SECONDS

FAILED_5XX, RESET, ABANDONED = "5xx", "reset", "abandoned"
OPEN = "open"  # still waiting: no failure yet, but it counts against the wait
TIMEOUT = "timeout"  # the cache gave up on a fetch
CANCELLED = "cancelled"  # it did so at once, because its user had left
GATEWAY_ERROR = "gateway_error"  # a log shows only that the cache answered 502, 503 or 504 for the fetch
FETCH_FAILURES = ("refused", "connect_timeout", TIMEOUT, RESET, GATEWAY_ERROR)  # besides 5xx
CLIENT_CLOSED_REQUEST = 499  # nginx logs it where it sent no response
STALE_ON_ERROR_CODES = ("REFRESH_FAIL_OLD", "REF_FAIL_HIT", "REFRESH_FAIL_HIT")


def failure_of(request: Transaction) -> str | None:
    """None also for a response that the capture lost, and for a download that its user stopped."""
    status = request.status
    if status is not None and status >= CLIENT_CLOSED_REQUEST:
        return ABANDONED if status == CLIENT_CLOSED_REQUEST else FAILED_5XX if status < 600 else None
    if request.complete:
        return None
    if request.closed_by == "server" and not request.lost_bytes:
        return RESET if request.method != "CONNECT" or status is None else None
    if status is not None or request.unanswered_wait is None:
        return None
    return OPEN if request.closed_by is None else ABANDONED


def fetch_status(fetch: Transaction) -> int | str | None:
    """Its status code, or how it failed."""
    failure = failure_of(fetch)
    if failure is None or failure == FAILED_5XX:
        return fetch.status
    if failure == ABANDONED:
        return TIMEOUT if fetch.end - fetch.ts >= MIN_WAIT_SECONDS else CANCELLED
    return failure


def is_failed_status(status: str | None) -> bool:
    """For the `status` of a cell."""
    return status is not None and (status[:1] == "5" or status in (ABANDONED, RESET))


def is_failed_fetch(status: str | None) -> bool:
    """For the `origin_status` of a cell."""
    return status is not None and (status[:1] == "5" or status in FETCH_FAILURES)


def is_stale_on_error(chain: Chain) -> bool:
    """For a hit: whether the cache tried to fetch it, and used its store because that failed."""
    stated = chain.stated
    if stated is not None and stated.log is not None:
        if stated.origin_status is not None and stated.origin_status >= 500:
            return True
        result = stated.result
        return result is not None and len(result) > 12 and result.endswith(STALE_ON_ERROR_CODES)
    if chain.connect_failure is not None:
        return True
    for hop in chain.extra:
        if hop.purpose == "retry" and hop.role == "server":
            return failure_of(hop.transaction) is not None
    return False
