"""Sorts requests into time steps, and gives a `Breakdown` for each step that has any.

A request counts in the step in which it ended: if that has closed, it gets a further breakdown. Until then, a
long wait is listed as open at the end of each step. A request that was given up counts at once, even if its
chain is still waiting for its fetch.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from ...events import Breakdown, Chain, Hop, NoResponse, Transaction
from ...events.protocols import MIN_WAIT_SECONDS
from .cells import CellCounter, Cells

MAX_OPEN_STEPS = 20_000  # while the watermark does not advance
MAX_WAITS = 10_000
MAX_UNMATCHED_SECONDS = 900.0  # for which a request that was given up is listed, while its chain is awaited
MAX_REPORT_GAP_SECONDS = 5.0  # a wait that goes on is reported each second, unless its sensor has failed
MAX_TIME = 1e12  # a later watermark is no time of day: it only says that the input has ended


class Steps:
    def __init__(self, counters: Counter[str], seconds: int, counter: CellCounter) -> None:
        self.counters = counters
        self.seconds = seconds
        self.counter = counter
        self.open: dict[float, Cells] = {}  # by start
        self.closed_until = self.end = -math.inf
        self.waits: dict[tuple[str, int, float], NoResponse] = {}
        self.had_waits = False

    def add_chains(self, chains: Sequence[Chain]) -> None:
        start = end = 0.0
        cells: Cells = {}
        for chain in chains:
            client = chain.client
            time = client.end
            if not start <= time < end:
                cells = self._cells(time)
                start = time // self.seconds * self.seconds
                end = start + self.seconds
            is_counted = bool(self.waits) and client.status is None and self._end_wait(client)
            self.counter.add_chain(cells, chain, is_counted)

    def add_hop(self, hop: Hop) -> None:
        if hop.role == "server":
            self.counter.add_hop(self._cells(hop.transaction.end), hop)

    def add_no_response(self, event: NoResponse) -> None:
        key = event.key
        if event.is_connect_failure:
            self.counter.add_no_response(self._cells(event.end), event)
        elif key in self.waits or len(self.waits) < MAX_WAITS:
            is_late = event.state == "closed" and event.end < self.closed_until
            self.waits[key] = replace(event, end=self.closed_until) if is_late else event
        else:
            self.counters["skipped.open_request_limit"] += 1

    def take(self, now: float) -> Iterator[Breakdown]:
        """The steps that have ended. At infinity, that is all."""
        is_last = now >= MAX_TIME
        until = max(self.end, self.closed_until) if is_last else now // self.seconds * self.seconds
        if until < self.closed_until - self.seconds:  # the clock stepped back
            yield from self._close(self.end)
            self.waits.clear()
            self.closed_until = self.end = until
        elif until > self.closed_until or is_last:
            yield from self._close(until)

    def take_excess(self) -> Iterator[Breakdown]:
        if len(self.open) > MAX_OPEN_STEPS:
            yield from self._close(sorted(self.open)[MAX_OPEN_STEPS // 2])

    def _cells(self, time: float) -> Cells:
        start = time // self.seconds * self.seconds
        self.end = max(self.end, start + self.seconds)
        return self.open.setdefault(start, {})

    def _end_wait(self, client: Transaction) -> bool:
        """A request with a chain is listed no longer than it waited. Returns whether it is counted."""
        key = client.client, client.client_port, client.ts
        wait = self.waits.get(key)
        if wait is None or wait.state != "closed":
            return False
        self.waits[key] = replace(wait, state="answered")
        return wait.end < self.closed_until

    def _close(self, until: float) -> Iterator[Breakdown]:
        for wait in self.waits.values():
            if wait.state == "closed" and wait.role == "client" and self.closed_until <= wait.end < until:
                self.counter.add_no_response(self._cells(wait.end), wait)
        waiting = self._waiting_by_step(until)
        starts = {start for start in self.open if start < until} | waiting.keys()
        if self.had_waits:
            starts.add(self.closed_until)
        starts |= {start + self.seconds for start in waiting if start + self.seconds < until}
        for start in sorted(starts):
            cells = self.open.pop(start, {})
            yield Breakdown(start, self.seconds, tuple(cells.values()), tuple(waiting.get(start, ())))
        self.closed_until, self.had_waits = until, until - self.seconds in waiting

    def _waiting_by_step(self, until: float) -> dict[float, list[NoResponse]]:
        """By the step's start, each wait as it stood at the step's end. Forgets those that are over."""
        found: dict[float, list[NoResponse]] = {}
        for key, wait in list(self.waits.items()):
            is_unmatched = wait.state == "closed" and wait.role == "client"
            last = wait.end + (MAX_UNMATCHED_SECONDS if is_unmatched else 0.0)
            first = max(
                self.closed_until, wait.ts + MIN_WAIT_SECONDS, min(until, last) - MAX_UNMATCHED_SECONDS
            )
            start = first // self.seconds * self.seconds
            while (end := start + self.seconds) <= min(until, last):
                seen = wait if wait.end <= end else replace(wait, end=end, state="waiting", closed_by=None)
                found.setdefault(start, []).append(seen)
                start = end
            if last + (MAX_REPORT_GAP_SECONDS if wait.state == "waiting" else 0.0) < until:
                del self.waits[key]
        return found
