"""The stage that joins requests and fetches into chains."""

import math
import time
from collections.abc import Sequence
from typing import Annotated, Any

from ...analysis.common.time_ordering import TICK_SECONDS
from ...analysis.matching.matcher import Matcher
from ...events import Chain, Gap, Hop, Lookup, NoResponse, PeerQuery
from .. import base
from ..base import Component, option

CHAINS_PER_BATCH = 128  # this many stay in the CPU cache while each later stage reads them in turn


class Match(Component):
    """Joins each client request to the fetches made for it. Hops that join no chain are passed on."""

    takes = (Hop, Gap, PeerQuery, Lookup, NoResponse)
    gives = (Chain, Hop)

    class Options(base.Options):
        max_wait_seconds: Annotated[float, option("How long a transfer may hold up its chain", gt=0)] = 3600.0
        max_open: Annotated[int, option("Transactions held at once; more ends every such wait", gt=0)] = (
            200_000
        )
        stop_seconds: Annotated[
            float, option("When stopping, drop what is not matched in this time; 0 for no limit", ge=0)
        ] = 0.0

    options: Options
    deadline: float | None = None

    def start(self) -> None:
        self.matcher = Matcher(self.counters, self.options.max_wait_seconds, self.options.max_open)

    def adopt(self, options: Options) -> bool:
        self.matcher.max_wait_seconds, self.matcher.max_open = options.max_wait_seconds, options.max_open
        self.options = options
        return True

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Hop):
            self.matcher.add(batch)
        elif isinstance(batch[0], Gap):
            for gap in batch:
                self.matcher.loss_check.add_gap(gap)
        elif isinstance(batch[0], NoResponse):
            for each in batch:
                self.matcher.connect_failures.add(each)
        else:
            self.matcher.waits.pending.add(batch)

    def advance(self, now: float) -> float:
        ticker = self.matcher.ticker
        if self.options.stop_seconds and now - ticker.reached > 2 * TICK_SECONDS:
            # A backlog is matched one time step at a time, so that a stop need not wait for all of it.
            for end in sorted(start + TICK_SECONDS for start in ticker.waiting):
                if ticker.reached < end < now and not self._drop_backlog_if_late():
                    self._advance(end)
        self._advance(now)
        return self.matcher.watermark

    def _advance(self, now: float) -> None:
        chains, unmatched_hops = self.matcher.advance(now)
        for batch in (unmatched_hops, chains):  # a purge must come before the miss that it caused
            parts = [
                batch[start : start + CHAINS_PER_BATCH] for start in range(0, len(batch), CHAINS_PER_BATCH)
            ]
            batch.clear()  # so that each part is freed while it is still in the CPU cache
            parts.reverse()
            while parts:
                self.emit(parts.pop())

    def _drop_backlog_if_late(self) -> bool:
        """Drops what is left to match if the stack is stopping and its deadline has passed."""
        if not self.is_hurried:
            return False
        self.deadline = self.deadline or time.monotonic() + self.options.stop_seconds
        if time.monotonic() < self.deadline:
            return False
        dropped = [node.hop for node in self.matcher.ticker.take_all()]
        self.counters["dropped.unjudged_at_stop"] += sum(
            hop.role == "client" and not hop.underway for hop in dropped
        )
        if dropped:  # they may hold the fetches of requests that are still open
            since = min(hop.transaction.ts for hop in dropped)
            self.matcher.loss_check.add_gap(Gap(since, math.inf, "stopped before it was judged"))
        return True
