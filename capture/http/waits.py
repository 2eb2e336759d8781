"""Reports requests that have been wholly sent, and have had no response for `MIN_WAIT_SECONDS`.

A client's FIN may mean that it gave up, or only that it has no more to send. One that comes after a long wait
ends that wait. After an earlier one, nothing is reported unless a response shows that the client waited.
"""

from collections import Counter
from math import inf
from typing import TYPE_CHECKING, Literal

from ...events import NoResponse
from ...events.protocols import MIN_WAIT_SECONDS

if TYPE_CHECKING:
    from .transaction_builder import Exchange

MAX_WAITING = 10_000  # reported at once, oldest first


class Waits:
    """Collects reports in `found`. An exchange's `reported_until` is infinite once it has had its last."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.found: list[NoResponse] = []
        self.waiting = 0

    def take(self) -> list[NoResponse]:
        found, self.found, self.waiting = self.found, [], 0
        return found

    def update(self, exchange: "Exchange", now: float) -> None:
        """Reports the state of the exchange's wait at `now`, if it is a long one."""
        request, response, endpoints = exchange.request, exchange.response, exchange.session.endpoints
        is_sent = request.complete or (request.is_truncated and request.method in ("GET", "HEAD"))
        long_from = request.end + MIN_WAIT_SECONDS if is_sent and request.method else inf
        closed_by, reported = exchange.closer(), exchange.reported_until
        closed_at = endpoints.closed_time if closed_by and not exchange.reset_by else now
        is_lost = exchange.may_be_answered or (response is not None and response.lost > 0)
        if is_lost and (response is None or not response.status):
            if reported:  # the response was lost, and with it the time at which the wait ended
                self._add(exchange, "answered", reported)
        elif closed_by and long_from <= closed_at and (response is None or closed_at < response.start):
            self._add(exchange, "closed", closed_at)
        elif response is not None:
            if reported or long_from <= response.start:
                self._add(exchange, "answered", response.start)
        else:
            if not closed_by and long_from <= now and reported < now:
                self._add_waiting(exchange, now)
            return
        exchange.reported_until = inf

    def _add_waiting(self, exchange: "Exchange", now: float) -> None:
        self.waiting += 1
        if self.waiting > MAX_WAITING:
            self.counters["skipped.waiting_limit"] += 1
        else:
            exchange.reported_until = now
            self._add(exchange, "waiting", now)

    def _add(self, exchange: "Exchange", state: Literal["waiting", "answered", "closed"], end: float) -> None:
        session = exchange.session
        ends = session.client, session.client_port, session.server, session.server_port
        closed_by = exchange.closer() if state == "closed" else None
        self.found.append(
            NoResponse(exchange.request.start, end, state, *ends, exchange.site, exchange.path, closed_by)
        )
