"""The stage that assigns each transaction its role."""

from collections.abc import Sequence
from typing import Annotated, Any

from ...analysis.roles.classifier import RoleFinder
from ...analysis.roles.clock_steps import ClockSteps
from ...analysis.roles.configured_caches import ConfiguredCaches
from ...analysis.roles.failures.no_responses import NoResponses
from ...events import Gap, Hop, Layout, NoResponse, PeerQuery, Transaction, Underway
from ...events.packets import CLOCK_STEP
from .. import base
from ..base import Component, option

TOPOLOGY_SECONDS = 2.0  # between Layout events, at least
SECONDS_FOR_EACH_LINK = 0.05
REQUESTS_FOR_EACH_LINK = 8


class Roles(Component):
    """Learns which servers are caches, and assigns each transaction and wait its role. Gaps are passed on."""

    takes = (Transaction, Underway, PeerQuery, Gap, NoResponse)
    gives = (Hop, PeerQuery, Layout, Gap, NoResponse)

    class Options(base.Options):
        caches: Annotated[
            tuple[str, ...], option("Known caches, as ADDRESS[:PORT][=SENDING_ADDRESS,...]")
        ] = ()
        origins: Annotated[
            tuple[str, ...], option("Servers never to treat as caches, as ADDRESS[:PORT]")
        ] = ()
        health_checks: Annotated[
            tuple[str, ...], option("Paths that only health checks request, beyond those recognised")
        ] = ()
        hold_seconds: Annotated[float, option("How long a transaction waits for later evidence", ge=0)] = (
            600.0
        )
        short_hold_seconds: Annotated[
            float, option("The wait while no new server's role is undecided, if shorter", ge=0)
        ] = 600.0
        max_held: Annotated[
            int, option("Transactions waiting at once; up to ten times as many for a fleet", gt=0)
        ] = 20_000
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
        self.finder.management.paths = frozenset(options.health_checks)
        self.clock_steps = ClockSteps(self.counters)
        self.no_responses = NoResponses(self.counters, self.finder)
        self.topology_time = 0.0
        self.topology_requests = 0

    def adopt(self, options: Options) -> bool:
        finder, before = self.finder, self.options
        if (options.caches, options.origins, options.max_edges) != (
            before.caches,
            before.origins,
            before.max_edges,
        ):
            return False
        finder.hold_seconds, finder.short_hold_seconds = options.hold_seconds, options.short_hold_seconds
        finder.management.paths = frozenset(options.health_checks)
        finder.max_held, self.options = options.max_held, options
        return True

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Transaction):
            self.finder.add(self.clock_steps.without_spanning_durations(batch))
        elif isinstance(batch[0], Underway):
            self.finder.add_in_flight(batch)
        elif isinstance(batch[0], Gap):
            self._add_gaps(batch)
        elif isinstance(batch[0], NoResponse):
            self.no_responses.add(each for each in batch if not self.clock_steps.is_within(each.ts, each.end))
        else:
            self.finder.add_queries(batch)

    def _add_gaps(self, gaps: Sequence[Gap]) -> None:
        for gap in gaps:
            if gap.reason == CLOCK_STEP:
                self.clock_steps.add(gap)
        # A step that the source corrected has no length, and hides no fetch.
        gaps = [gap for gap in gaps if gap.reason != CLOCK_STEP or gap.ts < gap.end]
        for gap in gaps:
            self.finder.evidence.add_outage(gap)
            self.no_responses.add_gap(gap)
        self.emit(gaps)

    def advance(self, now: float) -> float:
        self.emit(self.finder.advance(now))
        self.emit(self.finder.take_queries())
        self.emit(self.no_responses.take())
        if self._is_layout_due(abs(now - self.topology_time)):
            self.topology_time, self.topology_requests = now, self.finder.classified
            self.emit([self.finder.layout()])
        return self.finder.watermark

    def _is_layout_due(self, seconds: float) -> bool:
        """A large topology is sent less often, so that its cost for each request stays the same."""
        links, requests = len(self.finder.links), self.finder.classified - self.topology_requests
        return seconds >= TOPOLOGY_SECONDS and (
            seconds >= links * SECONDS_FOR_EACH_LINK or requests >= links * REQUESTS_FOR_EACH_LINK
        )
