"""Makes one stream of what several senders saw: on one clock, and with each transaction once.

Clocks are estimated from the traffic, so at the start a sample from each sender is held back.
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
from ...events import Event, Gap, Layout, PeerQuery, Transaction, Underway
from .sender_table import Sender, Senders

LIVE_SAMPLE_SECONDS = 2.0  # the calls have told us a live sender's clock already, nearly
ESTIMATE_SECONDS = 60.0
FIRST_ESTIMATE_SECONDS = 5.0  # while a new sender's clock is not known
MIN_ESTIMATE_PAUSE = 20  # times as long as the last estimate took
MAX_LEAD_SECONDS = 3.0  # of a sensor's events over its watermark, which waits for peers' replies


class Merger:
    def __init__(
        self,
        name: str,
        senders: Senders,
        counters: Counter[str],
        give: Callable[[Sequence[Event]], None],
        notice: Callable[[str], None],
    ) -> None:
        self.senders = senders
        self.give = give
        self.notice = notice
        self.has_one_sender = senders.expected == 1
        self.clocks = SensorClocks(counters)
        self.sightings = Deduplicator(counters)
        self.layouts = TopologyMerger(name)
        self.machine = socket.gethostname()
        self.held: list[tuple[Sender, list[Any]]] | None = None if self.has_one_sender else []
        self.held_counts = Counter[str]()
        self.holding_since = math.inf
        self.estimated_at = -math.inf  # in the packets' time
        self.resting_until = 0.0
        self.corrected: set[str] = set()

    def add(self, sender: Sender, batches: list[list[Any]]) -> None:
        self.holding_since = min(self.holding_since, time.monotonic())
        if sender.seen_from is None and math.isfinite(sender.stamp):
            batches = self._opening(sender, batches) + batches
        for batch in batches:
            if sender.session.machine != self.machine:
                normalisation.scope_loopback(batch, sender.session.machine)
            if isinstance(batch[0], Transaction):
                sender.parties.add(batch)
                if len(self.senders) > 1:
                    self.clocks.sample(sender.key, batch, len(self.senders))
            if self.held is None:
                self._pass_on(sender, batch)
            else:
                self.held.append((sender, batch))
                self.held_counts[sender.key] += len(batch)

    def forget(self, sender: Sender) -> None:
        self.layouts.retire(sender.key)
        self.corrected.discard(sender.key)
        for each in self.senders:
            if each.reference is sender.session:
                each.reference, each.offset = each.session, None

    def needs_more(self, sender: Sender) -> bool:
        has_waited = sender.session.is_live and time.monotonic() - self.holding_since > LIVE_SAMPLE_SECONDS
        return self.held_counts[sender.key] < SAMPLE and not has_waited

    def is_flowing(self) -> bool:
        if self.held is not None and not any(map(self.needs_more, self.senders.awaited())):
            self.flow()
        return self.held is None

    def flow(self) -> None:
        held, self.held = self.held, None
        if held is None:
            return
        self._estimate()
        for sender, batch in held:
            self._pass_on(sender, batch)
        for sender in self.senders:
            if len(self.senders) > 1 and not sender.session.is_live:  # a live one says when it began
                own = (
                    batch for owner, batch in held if owner is sender and isinstance(batch[0], Transaction)
                )
                start = min((each.ts for batch in own for each in batch), default=sender.watermark)
                self.give(sender.gaps(-math.inf, start, "a sensor had not begun"))

    def advance(self, now: float) -> None:
        present = [each for each in self.senders if not self.senders.is_gone(each)]
        self.sightings.expire(min([now, *(each.watermark for each in present)]))
        is_unsure = any(each.offset is None and each.age < ESTIMATE_SECONDS for each in present)
        is_due = abs(now - self.estimated_at) >= (FIRST_ESTIMATE_SECONDS if is_unsure else ESTIMATE_SECONDS)
        if is_due and self.clocks.sampled and time.monotonic() >= self.resting_until:
            self.estimated_at = now
            self._estimate()

    def _opening(self, sender: Sender, batches: list[list[Any]]) -> list[list[Any]]:
        """Transactions are sent as they end, so an earlier receiver took only those that ended sooner."""
        ends = [each.end for batch in batches if isinstance(batch[0], Transaction) for each in batch]
        if not sender.session.is_resumed:
            sender.seen_from = sender.corrected(min([sender.stamp, *ends]))
            return []
        start = min([sender.stamp + MAX_LEAD_SECONDS, *ends])
        sender.seen_from = sender.corrected(start)
        return [[Gap(-math.inf, start, "the collector had not begun")]]

    def _estimate(self) -> None:
        began = time.monotonic()
        senders = self.senders.all
        stamps = {key: each.stamp for key, each in senders.items() if not each.has_finished}
        self.clocks.estimate({key: each.parties for key, each in senders.items()}, stamps)
        for key, (reference_key, offset) in self.clocks.offsets.items():
            sender, reference = senders[key], senders[reference_key]
            sender.reference, sender.offset = reference.session, offset
            if not offset.is_zero and key not in self.corrected:
                self.corrected.add(key)
                way = "ahead of" if offset.seconds > 0 else "behind"
                self.notice(
                    f"The clock of {sender.name} is {duration(abs(offset.seconds))} {way} that of "
                    f"{reference.name} (within {duration(offset.error)}, by {offset.votes:,} requests). "
                    "Its times are corrected."
                )
        self.resting_until = began + MIN_ESTIMATE_PAUSE * (time.monotonic() - began)

    def _pass_on(self, sender: Sender, batch: list[Any]) -> None:
        first = batch[0]
        is_sighting = isinstance(first, Transaction | Underway | PeerQuery)
        stamps = [each.ts for each in batch] if is_sighting else []
        if sender.offset is not None and sender.offset.drift:
            for each in batch if type(first) in normalisation.TIMES else ():
                normalisation.shift(
                    [each], -sender.ahead(each.ts if math.isfinite(each.ts) else sender.offset.at)
                )
        elif ahead := sender.ahead(0.0):
            normalisation.shift(batch, -ahead)
        if is_sighting and (not self.has_one_sender or sender.session.is_live):
            batch = self.sightings.first_seen(sender.key, batch, stamps)
        elif isinstance(first, Layout):
            batch = [self.layouts.update(sender.key, batch)]
        elif isinstance(first, Gap):
            batch = [each for gap in batch for each in self._narrowed(sender, gap)]
        self.give(batch)

    def _narrowed(self, sender: Sender, gap: Gap) -> list[Gap]:
        """One sensor's blindness says nothing of the rest of a fleet, nor its end of its successor."""
        if gap.end == math.inf:
            return [Gap(gap.ts, gap.ts + MAX_LEAD_SECONDS, gap.reason, gap.client)] * self.has_one_sender
        if gap.client is not None or self.has_one_sender:
            return [gap]
        return sender.gaps(gap.ts, gap.end, gap.reason)
