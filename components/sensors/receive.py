"""The source that receives events from other stacks over ZeroMQ, and merges them by time.

`reliable_receiver` queues the data messages, `sender_table` decides which senders the watermark waits for,
`stream_merge` makes one stream of their events, and `outage_gaps` emits gaps where a sender is missing.
"""

import math
import time
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from msgspec.structs import replace

from ...analysis.common.bounded_table import BoundedTable
from ...analysis.sensors.normalisation import has_valid_times, shift
from ...events import Chain, Event, Gap, Health, InputError, LogBatch, NoResponse, Position, decode_batch
from ...events.status import Sensors, SensorState
from ..base import Source, option
from ..event_fields import event_type
from ..transport.endpoints import Endpoint, ListeningOptions
from .outage_gaps import OutageGaps
from .sender_table import SILENT_SECONDS, Sender, SenderTable
from .stream_merge import StreamMerger

if TYPE_CHECKING:
    from ..transport.reliable_receiver import ReliableReceiver

WAIT_SECONDS = 0.05
CHECK_SECONDS = 0.1
MARGIN_SECONDS = 0.05  # the watermark trails by this, so that a new clock estimate makes no event late
LIVE_LEAD_SECONDS = 1.0  # live senders within this of the slowest are read in one step, not in hundreds
DRAIN_SECONDS = 0.3  # of the 2 s allowed for a stop
GRACE_SECONDS, STOPPING_GRACE_SECONDS = 2.0, 0.2  # for senders to confirm their last acks
MAX_COUNTERS = 20_000
MAX_STREAMS = 20_000  # of log batches; each run of a sensor has one
SENSOR_EVENTS = ("Transaction", "Underway", "Gap", "PeerQuery", "Lookup", "NoResponse")


class Receive(Source):
    """Receives events from any number of `send` components, merged by time."""

    class Options(ListeningOptions):
        bind: Annotated[str | None, option("The endpoint to listen on")] = None
        events: Annotated[tuple[str, ...], option("The event types to accept", min_length=1)] = SENSOR_EVENTS
        senders: Annotated[
            Annotated[int, option("", gt=0)] | None,
            option("Wait for this many senders, and end once they have finished"),
        ] = None
        patience_seconds: Annotated[
            float, option("How long a silent or late sender may hold up the others", gt=0)
        ] = 30.0
        max_senders: Annotated[int, option("The most senders at once", gt=0)] = 1000

    options: Options
    receiver: "ReliableReceiver | None" = None
    is_live = True

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.gives = tuple(dict.fromkeys(map(event_type, options.events)))
        self.endpoint = None if options.bind is None else Endpoint.parse(options.bind)
        if self.endpoint is not None:
            options.check(self.endpoint)
            self.holds = (f"the endpoint {self.endpoint}",)
        if (options.senders or 0) > options.max_senders:
            raise InputError(f"it cannot wait for more senders than max_senders, {options.max_senders:,}")
        self.senders = SenderTable(options.senders, options.patience_seconds)
        self.merger = StreamMerger(
            str(self.endpoint), self.senders, self.counters, self._emit_if_declared, self.notice
        )
        self.outages = OutageGaps(self.senders)
        self.last_batches: BoundedTable[int] = BoundedTable(MAX_STREAMS, self.counters, "log_stream")
        self.position: Position | None = None
        self.started_at = time.monotonic()
        self.checked_at = -math.inf

    @property
    def can_wait(self) -> bool:
        return not self.senders.are_live

    def adopt(self, options: Options) -> bool:
        if replace(self.options, patience_seconds=options.patience_seconds) != options:
            return False
        self.options, self.senders.patience_seconds = options, options.patience_seconds
        return True

    def start(self) -> None:
        from ..transport.reliable_receiver import ReliableReceiver  # ZeroMQ is slow to import

        if self.endpoint is None:
            raise InputError("there is no endpoint to listen on: give one in `bind`")
        self.receiver = ReliableReceiver(self.endpoint, self.options, self.options.max_senders)
        self.endpoint = self.receiver.listener.endpoint
        self.tell(f"Listening on {self.endpoint}.")

    def step(self) -> bool:
        assert self.receiver is not None
        self.receiver.thread.check()
        self.receiver.activity.clear()
        self._accept_senders(self.receiver)
        if not self._ready():
            if self.can_wait:
                self.receiver.activity.wait(WAIT_SECONDS)
            else:  # a fleet's messages would wake it all the time
                time.sleep(WAIT_SECONDS)
        for sender in self._ready():
            if not self.is_hurried:
                self._consume(sender)
        if self.senders.are_done():
            return False
        if time.monotonic() - self.checked_at >= CHECK_SECONDS:
            self.checked_at = time.monotonic()
            self.senders.update_lagging(self.watermark)
            self._retire_senders()
            self._report_health()
            self._emit_position(is_needed=False)
            if Sensors in self.gives:
                self.emit([Sensors(tuple(map(_state, self.senders)))])
        if self.senders.has_started and self.merger.try_release():
            self._advance_watermark()
            self.merger.advance(self.watermark)
            self._emit_if_declared(self.outages.due(self.watermark))
        return True

    def finish(self) -> None:
        """Drains the queued messages, while there is time. A running sender keeps the rest."""
        deadline = time.monotonic() + (DRAIN_SECONDS if self.is_hurried else math.inf)
        left = {each: len(each.session.queue) for each in self.senders}
        while any(left.values()) and time.monotonic() < deadline:
            sender = min(filter(left.get, left), key=lambda each: each.watermark)
            left[sender] -= 1
            self._consume(sender)
        self.counters["dropped.parcel_at_stop"] += sum(left.values())
        self.merger.release()
        self.watermark = max((each.watermark for each in self.senders), default=self.watermark)
        self._emit_if_declared(self.outages.final())
        for sender in self.senders:
            if not (sender.has_finished or self.is_hurried):
                self.notice(f"{sender.name} went silent before it had finished.")

    def close(self) -> None:
        if self.receiver is not None:
            self.receiver.close(STOPPING_GRACE_SECONDS if self.is_hurried else GRACE_SECONDS)

    def all_counters(self) -> Counter[str]:
        """Returns its own counters, with those of the sending stacks."""
        counters = self.counters.copy()
        counters.update(dict(self.receiver.counters) if self.receiver else {})
        return counters

    def _accept_senders(self, receiver: "ReliableReceiver") -> None:
        while receiver.errors:
            self.notice(receiver.errors.popleft())
        while receiver.new_sessions:
            self.counters["senders"] += 1
            self.tell(f"{self.senders.add(receiver.new_sessions.popleft()).name} has connected.")

    def _ready(self) -> list[Sender]:
        """Returns the senders to read from next. Leaving the others queued applies backpressure to them."""
        if not self.senders.try_start():
            return []
        waiting = [each for each in self.senders if each.session.queue]
        if not self.merger.try_release():
            return [each for each in waiting if each.session.sends_logs or self.merger.needs_more(each)]
        slowest = min((each.watermark for each in self.senders.awaited()), default=math.inf)
        return [
            each
            for each in waiting
            if each.session.sends_logs or each.watermark <= slowest + LIVE_LEAD_SECONDS * each.session.is_live
        ]

    def _consume(self, sender: Sender) -> None:
        message, before = sender.session.consume(), sender.watermark
        if message.watermark is not None and message.watermark != sender.raw_watermark:
            sender.raw_watermark, sender.advanced_at = message.watermark, time.monotonic()
        batches = [batch for data in message.batches if (batch := self._decoded(sender, bytes(data), before))]
        if sender.is_lagging:
            self._mark_late_events(sender, batches)
        if sender.session.sends_logs:
            self._add_logs(
                sender, [each for batch in batches for each in batch if isinstance(each, LogBatch)]
            )
        else:
            self.merger.add(sender, batches)
        sender.has_finished = message.is_last
        if message.health is not None:
            self._merge_health(sender, message.health)

    def _add_logs(self, sender: Sender, batches: list[LogBatch]) -> None:
        sender.seen_from = 0.0
        for batch in batches:
            if batch.number <= (self.last_batches.get(batch.stream) or 0):
                self.counters["repeated_log_batches"] += 1
                continue
            self.last_batches.put(batch.stream, batch.number)
            sender.has_backlog = batch.is_behind
            self._merge_health(sender, Health("stack", batch.counters, (), sender.troubles))
            if batch.chains and (offset := sender.clock_offset(0.0)):
                shift([chain.client for chain in batch.chains], -offset)
            self.emit(batch.chains)
        self._emit_position(is_needed=bool(batches))

    def _emit_position(self, is_needed: bool) -> None:
        """Only a backlog that sets the watermark holds back alarms."""
        if is_needed or self.position is not None:
            has_backlog = any(each.has_backlog for each in self.senders.of_logs())
            position = Position(is_behind=has_backlog and not self.senders.awaited())
            if is_needed or position != self.position:
                self.position = position
                self._emit_if_declared([position])

    def _decoded(self, sender: Sender, data: bytes, since: float) -> list[Event]:
        try:
            batch = decode_batch(data)
            if batch and not has_valid_times(batch):
                raise InputError("its times are out of range")
        except InputError as error:
            self.counters["dropped.malformed_batch"] += 1
            self.notice(f"A batch from {sender.name} was refused: {error!s:.200}.")
            self._emit_if_declared(
                sender.gaps(since, max(since, sender.watermark), "a sensor's batch was refused")
            )
            return []
        kind = Chain if batch and isinstance(batch[0], LogBatch) else batch and type(batch[0])
        if batch and kind not in (*self.gives, Gap, NoResponse):
            self.counters["skipped.event_of_other_type"] += len(batch)
            self.notice(f"{sender.name} sends {type(batch[0]).__name__} events, which are not in `events`.")
            return []
        return batch

    def _mark_late_events(self, sender: Sender, batches: list[list[Any]]) -> None:
        """Emits a gap over late events: other senders' fetches for them may have expired unmatched."""
        timed = (
            batch
            for batch in batches
            if hasattr(batch[0], "ts") and not isinstance(batch[0], Gap | NoResponse)
        )
        times = (sender.corrected(each.ts) for batch in timed for each in batch if each.ts is not None)
        if late := [each for each in times if each < self.watermark]:
            self.counters["late_events"] += len(late)
            self._emit_if_declared([Gap(min(late), max(late), "a sensor was late")])

    def _merge_health(self, sender: Sender, health: Health) -> None:
        sender.troubles = health.troubles
        sender.packets += health.counters.get("packets", 0)
        sender.dropped += sum(count for name, count in health.counters.items() if name.startswith("dropped."))
        for text in health.notices:
            self.notice(f"{sender.name}: {text:.500}")
        for name, count in health.counters.items():
            if name in self.counters or len(self.counters) < MAX_COUNTERS:
                self.counters[name] += count
            else:
                self.counters["skipped.counter_limit"] += 1

    def _emit_if_declared(self, batch: Sequence[Event]) -> None:
        if batch and type(batch[0]) in self.gives:
            self.emit(batch)

    def _advance_watermark(self) -> None:
        if awaited := self.senders.awaited():
            now = min(each.watermark for each in awaited) - MARGIN_SECONDS
            if not 0 < self.watermark - now < MARGIN_SECONDS and now > -math.inf:
                self.watermark = now
        elif logs := self.senders.of_logs():
            # A backlog is waited for, so that it lands in its own periods. A quiet log is not.
            behind = [each.watermark for each in logs if each.has_backlog]
            self.watermark = max(self.watermark, min(behind or [max(each.watermark for each in logs)]))
        elif self.senders.are_live:  # so that periods close, and alarms can report the outage
            self.watermark = max(self.watermark, time.time() - self.options.patience_seconds)
        else:
            self.watermark = max([self.watermark, *(each.watermark for each in self.senders)])

    def _retire_senders(self) -> None:
        for old, new in self.senders.restarts():
            self._retire(old, new.seen_from or 0.0, f"{old.name} was restarted.")
            new.name = old.name
        ended = [each for each in self.senders if self.senders.has_ended(each)]
        if ended and len(self.senders) >= self.options.max_senders > (self.options.senders or 0):
            old = min(ended, key=lambda each: each.session.last_seen_at)
            self.counters["evicted.sender"] += 1
            self._retire(old, self.watermark, f"{old.name} was evicted, to make room.")

    def _retire(self, sender: Sender, outage_end: float, text: str) -> None:
        self._emit_if_declared(sender.outage_gaps(outage_end))
        self.senders.remove(sender)
        self.merger.remove(sender)
        self.troubles.pop(sender.key, None)
        self.tell(text)

    def _report_health(self) -> None:
        expected = self.options.senders or 1
        if len(self.senders) >= expected:
            self.recovered("", "All senders have connected." if expected > 1 else "A sender has connected.")
        elif time.monotonic() - self.started_at > SILENT_SECONDS:
            self.trouble("", f"Waiting for senders: {len(self.senders)} of {expected} have connected.")
        for each in self.senders:
            if problem := each.problem:
                self.trouble(each.key, problem)
            else:
                self.recovered(each.key, f"{each.name} has recovered.")


def _state(sender: Sender) -> SensorState:
    problem = sender.problem
    return SensorState(
        sender.name,
        "failing" if problem else "finished" if sender.has_finished else "sending",
        problem,
        sender.packets,
        sender.dropped,
        sender.clock_offset(sender.raw_watermark) if math.isfinite(sender.raw_watermark) else 0.0,
    )
