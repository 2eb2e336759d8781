"""Merges the events of several senders into one stream: on one clock, and with each transaction once.

Clocks are estimated from the traffic, so at the start a sample from each sender is buffered.
"""

import math
import socket
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

from ...analysis.common.formatting import duration
from ...analysis.sensors import normalisation
from ...analysis.sensors.deduplication import Deduplicator
from ...analysis.sensors.normalisation import SAMPLE, SensorClocks
from ...analysis.sensors.topology_merge import TopologyMerger
from ...events import Event, Gap, Layout, NoResponse, PeerQuery, Transaction, Underway
from .sender_table import Sender, SenderTable

LIVE_SAMPLE_SECONDS = 2.0  # short, because heartbeats already give a live sender's approximate offset
ESTIMATE_SECONDS = 60.0
FIRST_ESTIMATE_SECONDS = 5.0  # while a new sender's clock is not known
MIN_ESTIMATE_PAUSE = 20  # times as long as the last estimate took
MAX_LEAD_SECONDS = 3.0  # of a sensor's events over its watermark, which waits for peers' replies


class StreamMerger:
    def __init__(
        self,
        name: str,
        senders: SenderTable,
        counters: Counter[str],
        emit: Callable[[Sequence[Event]], None],
        notice: Callable[[str], None],
    ) -> None:
        self.senders = senders
        self.emit = emit
        self.notice = notice
        self.has_one_sender = senders.expected == 1
        self.clocks = SensorClocks(counters)
        self.deduplicator = Deduplicator(counters)
        self.topologies = TopologyMerger(name)
        self.machine = socket.gethostname()
        self.buffered: list[tuple[Sender, list[Any]]] | None = None if self.has_one_sender else []
        self.buffered_counts = Counter[str]()
        self.buffering_since = math.inf
        self.estimated_at = -math.inf  # in the packets' time
        self.next_estimate_at = 0.0  # by the monotonic clock
        self.corrected: set[str] = set()

    def add(self, sender: Sender, batches: list[list[Any]]) -> None:
        self.buffering_since = min(self.buffering_since, time.monotonic())
        if sender.seen_from is None and math.isfinite(sender.raw_watermark):
            batches = self._initial_gaps(sender, batches) + batches
        for batch in batches:
            if sender.session.machine != self.machine:
                normalisation.scope_loopback(batch, sender.session.machine)
            if isinstance(batch[0], Transaction):
                sender.parties.add(batch)
                if len(self.senders) > 1:
                    self.clocks.sample(sender.key, batch, len(self.senders))
            if self.buffered is None:
                self._forward(sender, batch)
            else:
                self.buffered.append((sender, batch))
                self.buffered_counts[sender.key] += len(batch)

    def remove(self, sender: Sender) -> None:
        self.topologies.retire(sender.key)
        self.corrected.discard(sender.key)
        for each in self.senders:
            if each.reference is sender.session:
                each.reference, each.offset = each.session, None

    def needs_more(self, sender: Sender) -> bool:
        has_waited = sender.session.is_live and time.monotonic() - self.buffering_since > LIVE_SAMPLE_SECONDS
        return self.buffered_counts[sender.key] < SAMPLE and not has_waited

    def try_release(self) -> bool:
        """Releases the buffered sample once it is complete. Returns whether events now pass through."""
        if self.buffered is not None and not any(map(self.needs_more, self.senders.awaited())):
            self.release()
        return self.buffered is None

    def release(self) -> None:
        """Estimates the clocks from the buffered sample, and emits it."""
        buffered, self.buffered = self.buffered, None
        if buffered is None:
            return
        self._estimate()
        for sender, batch in buffered:
            self._forward(sender, batch)
        for sender in self.senders:
            if len(self.senders) > 1 and not sender.session.is_live:  # a live one reports its own start
                own = (
                    batch
                    for owner, batch in buffered
                    if owner is sender and isinstance(batch[0], Transaction)
                )
                start = min((each.ts for batch in own for each in batch), default=sender.watermark)
                self.emit(sender.gaps(-math.inf, start, "a sensor had not begun"))

    def advance(self, now: float) -> None:
        present = [each for each in self.senders if not self.senders.has_ended(each)]
        self.deduplicator.expire(min([now, *(each.watermark for each in present)]))
        has_unknown_offset = any(each.offset is None and each.age < ESTIMATE_SECONDS for each in present)
        is_due = abs(now - self.estimated_at) >= (
            FIRST_ESTIMATE_SECONDS if has_unknown_offset else ESTIMATE_SECONDS
        )
        if is_due and self.clocks.sampled and time.monotonic() >= self.next_estimate_at:
            self.estimated_at = now
            self._estimate()

    def _initial_gaps(self, sender: Sender, batches: list[list[Any]]) -> list[list[Any]]:
        """Sets `seen_from`, and returns a gap for what an earlier receiver consumed, if there was one.

        Transactions are sent as they end, so that receiver had only those that ended sooner.
        """
        ends = [each.end for batch in batches if isinstance(batch[0], Transaction) for each in batch]
        if not sender.session.is_resumed:
            sender.seen_from = sender.corrected(min([sender.raw_watermark, *ends]))
            return []
        start = min([sender.raw_watermark + MAX_LEAD_SECONDS, *ends])
        sender.seen_from = sender.corrected(start)
        return [[Gap(-math.inf, start, "the collector had not begun")]]

    def _estimate(self) -> None:
        began = time.monotonic()
        senders = self.senders.all
        times = {key: each.raw_watermark for key, each in senders.items() if not each.has_finished}
        self.clocks.estimate({key: each.parties for key, each in senders.items()}, times)
        for key, (reference_key, offset) in self.clocks.offsets.items():
            sender, reference = senders[key], senders[reference_key]
            sender.reference, sender.offset = reference.session, offset
            if not offset.is_zero and key not in self.corrected:
                self.corrected.add(key)
                direction = "ahead of" if offset.seconds > 0 else "behind"
                self.notice(
                    f"The clock of {sender.name} is {duration(abs(offset.seconds))} {direction} that of "
                    f"{reference.name} (within {duration(offset.error)}, by {offset.votes:,} requests). "
                    "Its times are corrected."
                )
        self.next_estimate_at = began + MIN_ESTIMATE_PAUSE * (time.monotonic() - began)

    def _forward(self, sender: Sender, batch: list[Any]) -> None:
        first = batch[0]
        may_be_duplicate = isinstance(first, Transaction | Underway | PeerQuery | NoResponse)
        times = [each.ts for each in batch] if may_be_duplicate else []
        if sender.offset is not None and sender.offset.drift:
            for each in batch if type(first) in normalisation.TIMES else ():
                normalisation.shift(
                    [each], -sender.clock_offset(each.ts if math.isfinite(each.ts) else sender.offset.at)
                )
        elif offset := sender.clock_offset(0.0):
            normalisation.shift(batch, -offset)
        if may_be_duplicate and (not self.has_one_sender or sender.session.is_live):
            batch = self.deduplicator.first_seen(sender.key, batch, times)
        elif isinstance(first, Layout):
            batch = [self.topologies.update(sender.key, batch)]
        elif isinstance(first, Gap):
            batch = [each for gap in batch for each in self._scoped_gaps(sender, gap)]
        self.emit(batch)

    def _scoped_gaps(self, sender: Sender, gap: Gap) -> list[Gap]:
        """Limits a gap to its sensor's clients. An open-ended gap must not cover the sensor's next run."""
        if gap.end == math.inf:
            return [Gap(gap.ts, gap.ts + MAX_LEAD_SECONDS, gap.reason, gap.client)] * self.has_one_sender
        if gap.client is not None or self.has_one_sender:
            return [gap]
        return sender.gaps(gap.ts, gap.end, gap.reason)
