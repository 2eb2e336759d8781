"""Merges the lines of all logs and traces into one stream of chains, in order of time.

The source orders whole blocks, and says how early a later one can begin. Lines wait only until then, unless
caches forward to each other: `Joiner` then holds them for longer.
"""

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from ...analysis.common.formatting import counted
from ...analysis.logs.chain_builder import LogChainBuilder
from ...analysis.logs.cross_log_join import WINDOW_SECONDS, Joiner
from ...analysis.logs.lines import Line, LineBatch, time_of
from ...events import Chain
from .file_parser import BATCH_LINES, Batch

MAX_WAITING = 50_000  # lines that wait for other files; more are passed on out of order
DISORDER_SECONDS = 3600.0
MIN_HITS_AFTER_RANGES = 3


class LogMerger:
    def __init__(
        self, counters: Counter[str], emit: Callable[[list[Chain]], None], max_objects: int, max_sites: int
    ) -> None:
        self.emit = emit
        self.builder = LogChainBuilder(counters, max_objects, max_sites)
        self.joiner = Joiner(counters)
        self.lines: list[Line] = []
        self.traced: list[Chain] = []
        self.caches_with_routes: set[str] = set()
        self.has_peers = self.is_merging = False
        # Of the last batch of chains. Its median is safe from a wild time that was not caught.
        self.median_time = self.last_time = -math.inf
        self.latest_median = -math.inf
        self.is_disordered = False
        self.select: Callable[[list[Line]], list[Line]] | None = None  # applied once lines are joined

    def add(self, batch: Batch) -> None:
        if not isinstance(batch, LineBatch):
            self.traced += batch
            return
        self.lines += batch.lines
        if batch.has_routes and not self.has_peers:
            self.caches_with_routes.add(batch.lines[0].cache)
            self.has_peers = batch.has_peers or len(self.caches_with_routes) > 1

    def release(self, before: float, is_live: bool = False) -> None:
        """No line is still to come whose time is less than `before`."""
        self.is_merging |= before < math.inf
        lines = self._take(self.lines, before - WINDOW_SECONDS, time_of)  # a later log may join them
        if self.has_peers:
            lines = self.joiner.add(lines) + (self.joiner.release(math.inf) if is_live else [])
        self._emit_lines(lines)
        self._emit(self._take(self.traced, before, lambda chain: chain.client.end))

    def finish(self) -> None:
        self.release(math.inf)
        self._emit_lines(self.joiner.release(math.inf))

    def notices(self) -> Iterator[tuple[str, str]]:
        """Each with its subject, which stays the same as the counts grow."""
        if misses := self.joiner.unjoined_misses:
            text = (
                f"{counted(misses, 'miss', 'misses')} went to a parent, which may have held them. "
                f"To find out, give `report` its log too. The clocks must agree to {WINDOW_SECONDS:.0f} s."
            )
            yield "parent", text
        if (hits := self.builder.baselines.hits_after_ranges) >= MIN_HITS_AFTER_RANGES:
            text = (
                f"{hits:,} hits were larger than the range that their URL had last missed, and no quicker. "
                "With `slice`, nginx logs the status of the first slice only, so the rest may have come from "
                "the origin, and hits and savings are overstated. A capture shows each slice."
            )
            yield "slice", text
        if self.is_disordered:
            text = "The lines are not in order of time, which distorts series and the reasons for misses."
            yield "order", f"{text} Sort them, or give joined files separately."

    def _emit_lines(self, lines: list[Line]) -> None:
        if self.select is not None:
            lines = self.select(lines)
        for start in range(0, len(lines), BATCH_LINES):
            self._emit(self.builder.chains(lines[start : start + BATCH_LINES]))

    def _emit(self, chains: list[Chain]) -> None:
        if chains:
            self.median_time, self.last_time = chains[len(chains) // 2].client.end, chains[-1].client.end
            self.latest_median = max(self.latest_median, self.median_time)
            self.is_disordered |= self.median_time < self.latest_median - DISORDER_SECONDS
            self.emit(chains)

    def _take(self, waiting: list[Any], before: float, time: Callable[[Any], float]) -> list[Any]:
        """Removes and returns the items up to that time. One file alone keeps its own order."""
        count = len(waiting)
        if self.is_merging:
            waiting.sort(key=time)
            count = max(bisect_right(waiting, before, key=time), count - MAX_WAITING)
        taken = waiting[:count]
        del waiting[:count]
        return taken
