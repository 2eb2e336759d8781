"""Selects the requests of logs and traces that ended between `--since` and `--until`.

Only a parsed line has a sure time, and lines need not be in order. So each line is parsed, once. While a
limit depends on records that are still to come, the requests that may be wanted wait in a `Spool`.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress, islice

from ...analysis.logs.cross_log_join import WINDOW_SECONDS
from ...analysis.logs.lines import Line, LineBatch
from ...capture.files.pcap import LATEST_TIME_NS
from ...capture.files.time_arguments import TimeRange, time_text
from .file_parser import Batch
from .spool import Block, Spool

FIRST_RECORDS = 50_000  # the earliest of these is the first: a block from each file that can be open
ROUNDING_NS = 500  # times are floats, good to a microsecond
LEFT_OUT = "skipped.outside_time_range"


class RangeFilter:
    def __init__(self, since: str, until: str, counters: Counter[str]) -> None:
        self.range, self.counters = TimeRange(since, until), counters
        self.first = self.earliest = math.inf
        self.latest = -math.inf
        self.records = self.passed = 0
        self.has_requests = False  # of the records passed on, some may be only between peers
        self.since, self.until = -math.inf, math.inf  # until they are known, the widest that they can be
        self.spool = Spool() if self.range.needs_first or self.range.needs_last else None
        self.waiting: Iterator[Block] | None = None  # set once both limits are known

    def add(self, batches: Iterable[Batch], next_time: float) -> Iterator[Block]:
        """Takes the batches of one block of lines, and yields the blocks that need not wait."""
        timed = [(batch, ends) for batch in batches if (ends := _ends(batch))]
        if not timed:
            return
        latest = max(max(ends) for _, ends in timed)
        self.earliest = min(self.earliest, *(min(ends) for _, ends in timed))
        self.latest = max(self.latest, latest)
        if self.records < FIRST_RECORDS:
            self.first = self.earliest
        self.records += sum(len(ends) for _, ends in timed)
        self._set_limits()
        block = self._near_range(timed), next_time
        if self.spool is None or self.waiting is not None:
            yield self._counted(block)
            return
        if block[0]:
            self.spool.add(block, latest, self.since - WINDOW_SECONDS)
        if self.records >= FIRST_RECORDS and not self.range.needs_last:
            yield from self.release()

    def release(self, count: int | None = None) -> Iterator[Block]:
        """Both limits are now known. Yields that many of the blocks that waited, or all."""
        if self.spool is None or not self.records:
            return
        if self.waiting is None:
            self.waiting = self.spool.blocks()
            self._set_limits()
        for batches, next_time in islice(self.waiting, count):
            yield self._counted((self._near_range((batch, _ends(batch)) for batch in batches), next_time))

    def within(self, lines: list[Line]) -> list[Line]:
        """Drops the lines near a limit that were kept only to be joined to another cache's."""
        ends = _line_ends(lines)
        kept = [line for line, end in zip(lines, ends, strict=True) if self.since <= end < self.until]
        self.passed -= len(lines) - len(kept)
        self.has_requests |= bool(kept)
        return kept

    def finish(self) -> Iterator[tuple[str, str]]:
        """Yields a notice, with its subject, if nothing was selected."""
        if self.records > self.passed:
            self.counters[LEFT_OUT] = self.records - self.passed
        if self.records and not self.has_requests:
            limits = zip(("from", "until"), self._limits_ns(), strict=True)
            asked = " ".join(f"{word} {time_text(ns)}" for word, ns in limits if abs(ns) < LATEST_TIME_NS)
            text = (
                f"No request lies in the time asked for{asked and ', '}{asked}. "
                f"The input covers {time_text(_ns(self.earliest))} to {time_text(_ns(self.latest))}."
            )
            yield "range", text

    def close(self) -> None:
        if self.spool is not None:
            self.spool.close()

    def _limits_ns(self) -> tuple[int, int]:
        return self.range.times_ns(_ns(self.first), _ns(self.latest))

    def _set_limits(self) -> None:
        """More records can only move `first` back and `latest` on."""
        since, until = ((ns - ROUNDING_NS) / 10**9 for ns in self._limits_ns())
        is_known = self.waiting is not None
        if is_known or self.records >= FIRST_RECORDS or self.range.since.counted_from != "first":
            self.since = since
        if is_known or not self.range.until.needs_last:
            self.until = until

    def _near_range(self, timed: Iterable[tuple[Batch, list[float]]]) -> list[Batch]:
        kept: list[Batch] = []
        for batch, ends in timed:
            margin = WINDOW_SECONDS if isinstance(batch, LineBatch) else 0.0
            since, until, earliest, latest = self.since - margin, self.until + margin, min(ends), max(ends)
            if since <= earliest and latest < until:
                kept.append(batch)
            elif since <= latest and earliest < until and any(flags := [since <= t < until for t in ends]):
                if isinstance(batch, LineBatch):
                    entries = [line.entry for line in compress(batch.lines, flags)]
                    kept.append(LineBatch(batch.lines[0].source, entries))
                else:
                    kept.append(list(compress(batch, flags)))
        return kept

    def _counted(self, block: Block) -> Block:
        self.passed += sum(len(each.lines if isinstance(each, LineBatch) else each) for each in block[0])
        self.has_requests |= any(isinstance(each, list) for each in block[0])
        return block


def _ends(batch: Batch) -> list[float]:
    return _line_ends(batch.lines) if isinstance(batch, LineBatch) else [each.client.end for each in batch]


def _line_ends(lines: list[Line]) -> list[float]:
    return [
        entry.time + (entry.duration or 0.0) if (entry := line.entry).is_start else entry.time
        for line in lines
    ]


def _ns(time: float) -> int:
    return round(time * 1e6) * 1000
