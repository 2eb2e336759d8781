"""The stages that turn transactions into chains, and add baselines and staleness results."""

import math
import time
from collections.abc import Sequence
from typing import Annotated, Any

from ...analysis import baselines, staleness
from ...analysis.common.time_ordering import TICK_SECONDS
from ...analysis.matching.matcher import Matcher
from ...analysis.roles.classifier import RoleFinder
from ...analysis.roles.configured_caches import ConfiguredCaches
from ...events import Chain, Gap, Hop, Layout, Lookup, PeerQuery, Transaction, Underway, Verdict
from ...events.chains import Probe
from .. import base
from ..base import Component, option

TOPOLOGY_SECONDS = 2.0  # between Layout events
CHAINS_PER_BATCH = 128  # this many stay in the CPU cache while each later stage reads them in turn


class Roles(Component):
    """Learns which servers are caches, and assigns each transaction its role. Gaps are passed on."""

    takes = (Transaction, Underway, PeerQuery, Gap)
    gives = (Hop, PeerQuery, Layout, Gap)

    class Options(base.Options):
        caches: Annotated[
            tuple[str, ...], option("Known caches, as ADDRESS[:PORT][=SENDING_ADDRESS,...]")
        ] = ()
        origins: Annotated[
            tuple[str, ...], option("Servers never to treat as caches, as ADDRESS[:PORT]")
        ] = ()
        hold_seconds: Annotated[float, option("How long a transaction waits for later evidence", ge=0)] = (
            600.0
        )
        short_hold_seconds: Annotated[
            float, option("The wait while no new server's role is undecided, if shorter", ge=0)
        ] = 600.0
        max_held: Annotated[int, option("Transactions waiting at once; more shortens the wait", gt=0)] = (
            20_000
        )
        max_edges: Annotated[int, option("Pairs of client and server remembered", gt=0)] = 100_000

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        configured = ConfiguredCaches(options.caches, options.origins)
        self.finder = RoleFinder(
            self.counters,
            configured,
            options.hold_seconds,
            options.max_held,
            options.max_edges,
            options.short_hold_seconds,
        )
        self.topology_time = 0.0

    def adopt(self, options: Options) -> bool:
        finder, before = self.finder, self.options
        if (options.caches, options.origins, options.max_edges) != (
            before.caches,
            before.origins,
            before.max_edges,
        ):
            return False
        finder.hold_seconds, finder.short_hold_seconds = options.hold_seconds, options.short_hold_seconds
        finder.max_held, self.options = options.max_held, options
        return True

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Transaction):
            self.finder.add(batch)
        elif isinstance(batch[0], Underway):
            self.finder.add_in_flight(batch)
        elif isinstance(batch[0], Gap):
            for gap in batch:
                self.finder.evidence.add_outage(gap)
            self.emit(batch)
        else:
            self.finder.add_queries(batch)

    def advance(self, now: float) -> float:
        self.emit(self.finder.advance(now))
        self.emit(self.finder.take_queries())
        if abs(now - self.topology_time) >= TOPOLOGY_SECONDS:
            self.topology_time = now
            self.emit([self.finder.layout()])
        return self.finder.watermark


class Match(Component):
    """Joins each client request to the fetches made for it. Hops that join no chain are passed on."""

    takes = (Hop, Gap, PeerQuery, Lookup)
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
        for batch in self.matcher.advance(now):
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


class BaselineStage(Component):
    """Adds the baseline to each chain: how the request would have gone with no cache."""

    takes = (Chain, Probe)
    gives = (Chain,)

    class Options(base.Options):
        max_objects: Annotated[int, option("URLs whose latest fetch is remembered", gt=0)] = 200_000
        max_sites: Annotated[int, option("Sites that have a model of their origin", gt=0)] = 20_000

    options: Options

    def start(self) -> None:
        self.baselines = baselines.Baselines(self.counters, self.options.max_objects, self.options.max_sites)

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Probe):
            for probe in batch:
                self.baselines.add_probe(probe)
            return
        self.emit(self.baselines.with_baselines(batch))


class StalenessStage(Component):
    """Classifies hits as fresh or stale, from the origins' own responses."""

    takes = (Chain, Hop, Probe)
    gives = (Verdict,)

    class Options(base.Options):
        max_objects: Annotated[int, option("Objects whose versions are remembered", gt=0)] = 100_000

    options: Options

    def start(self) -> None:
        self.classifier = staleness.Staleness(self.counters, self.options.max_objects)

    def process(self, batch: Sequence[Chain | Hop | Probe]) -> None:
        self.classifier.add_all(batch)
        self.emit(self.classifier.take())
