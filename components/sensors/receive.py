"""The source that takes events from other stacks over ZeroMQ, and merges them by time.

`inbox` holds the parcels, `senders` decides for whom time waits, `merging` makes one stream of their events,
and `absences` casts doubt where one is missing.
"""

import math
import time
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

from msgspec.structs import replace

from ...analysis.sensors.normalisation import is_sound
from ...events import Event, Gap, Health, InputError, decode_batch
from ...events.status import Sensors, SensorState
from ..base import Source, option
from ..event_fields import event_type
from ..transport.endpoints import Endpoint, ListeningOptions
from .outage_gaps import Absences
from .sender_table import SILENT_SECONDS, Sender, Senders
from .stream_merge import Merger

if TYPE_CHECKING:
    from ..transport.reliable_receiver import ReliableReceiver

WAIT_SECONDS = 0.05
REVIEW_SECONDS = 0.1
LEEWAY_SECONDS = 0.05  # time is held back by this, so that a new estimate of a clock makes nothing late
LIVE_LEAD_SECONDS = 1.0  # live senders within this of the last go in one step, or a fleet would take hundreds
DRAIN_SECONDS = 0.3  # of the two that we have to exit in
PARTING_SECONDS, HURRIED_PARTING_SECONDS = 2.0, 0.2
MAX_COUNTERS = 20_000
SENSOR_EVENTS = ("Transaction", "Underway", "Gap", "PeerQuery", "Lookup")


class Receive(Source):
    """Takes events from any number of `send` components, merged by time."""

    class Options(ListeningOptions):
        bind: Annotated[str | None, option("The endpoint to listen on")] = None
        events: Annotated[tuple[str, ...], option("The event types to take", min_length=1)] = SENSOR_EVENTS
        senders: Annotated[
            Annotated[int, option("", gt=0)] | None, option("Wait for this many, and end once they have")
        ] = None
        patience_seconds: Annotated[
            float, option("How long a silent or late sender may hold up the others", gt=0)
        ] = 30.0
        max_senders: Annotated[int, option("Senders at once", gt=0)] = 1000

    options: Options
    inbox: "ReliableReceiver | None" = None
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
        self.senders = Senders(options.senders, options.patience_seconds)
        self.merger = Merger(str(self.endpoint), self.senders, self.counters, self._give, self.notice)
        self.absences = Absences(self.senders)
        self.started_at = time.monotonic()
        self.reviewed_at = -math.inf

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
        self.inbox = ReliableReceiver(self.endpoint, self.options, self.options.max_senders)
        self.endpoint = self.inbox.listener.endpoint
        self.tell(f"Listening on {self.endpoint}.")

    def step(self) -> bool:
        assert self.inbox is not None
        self.inbox.thread.check()
        self.inbox.has_news.clear()
        self._meet(self.inbox)
        if not self._ready():
            if self.can_wait:
                self.inbox.has_news.wait(WAIT_SECONDS)
            else:  # a fleet has news all the time
                time.sleep(WAIT_SECONDS)
        for sender in self._ready():
            if not self.is_hurried:
                self._open(sender)
        if self.senders.are_done():
            return False
        if time.monotonic() - self.reviewed_at >= REVIEW_SECONDS:
            self.reviewed_at = time.monotonic()
            self.senders.review(self.watermark)
            self._retire_senders()
            self._report_troubles()
            if Sensors in self.gives:
                self.emit([Sensors(tuple(map(_state, self.senders)))])
        if self.senders.have_gathered and self.merger.is_flowing():
            self._move_time()
            self.merger.advance(self.watermark)
            self._give(self.absences.due(self.watermark))
        return True

    def finish(self) -> None:
        """What has arrived is seen through, while there is time. A running sender keeps the rest."""
        deadline = time.monotonic() + (DRAIN_SECONDS if self.is_hurried else math.inf)
        left = {each: len(each.session.parcels) for each in self.senders}
        while any(left.values()) and time.monotonic() < deadline:
            sender = min(filter(left.get, left), key=lambda each: each.watermark)
            left[sender] -= 1
            self._open(sender)
        self.counters["dropped.parcel_at_stop"] += sum(left.values())
        self.merger.flow()
        self.watermark = max((each.watermark for each in self.senders), default=self.watermark)
        self._give(self.absences.at_the_end())
        for sender in self.senders:
            if not (sender.has_finished or self.is_hurried):
                self.notice(f"{sender.name} fell silent before it had finished.")

    def close(self) -> None:
        if self.inbox is not None:
            self.inbox.close(HURRIED_PARTING_SECONDS if self.is_hurried else PARTING_SECONDS)

    def all_counters(self) -> Counter[str]:
        """With those of the sending stacks."""
        counters = self.counters.copy()
        counters.update(dict(self.inbox.counters) if self.inbox else {})
        return counters

    def _meet(self, inbox: "ReliableReceiver") -> None:
        while inbox.complaints:
            self.notice(inbox.complaints.popleft())
        while inbox.newcomers:
            self.counters["senders"] += 1
            self.tell(f"{self.senders.add(inbox.newcomers.popleft()).name} has connected.")

    def _ready(self) -> list[Sender]:
        """The others' parcels stay where they are, which holds those senders back."""
        if not self.senders.gather():
            return []
        waiting = [each for each in self.senders if each.session.parcels]
        if not self.merger.is_flowing():
            return [each for each in waiting if self.merger.needs_more(each)]
        last = min((each.watermark for each in self.senders.awaited()), default=math.inf)
        return [each for each in waiting if each.watermark <= last + LIVE_LEAD_SECONDS * each.session.is_live]

    def _open(self, sender: Sender) -> None:
        parcel, before = sender.session.take(), sender.watermark
        if parcel.watermark is not None and parcel.watermark != sender.stamp:
            sender.stamp, sender.moved_at = parcel.watermark, time.monotonic()
        batches = [batch for data in parcel.batches if (batch := self._decoded(sender, bytes(data), before))]
        if sender.is_left_behind:
            self._doubt_late_events(sender, batches)
        self.merger.add(sender, batches)
        sender.has_finished = parcel.is_last
        if parcel.health is not None:
            self._take_health(sender, parcel.health)

    def _decoded(self, sender: Sender, data: bytes, since: float) -> list[Event]:
        try:
            batch = decode_batch(data)
            if batch and not is_sound(batch):
                raise InputError("its times are out of range")
        except InputError as error:
            self.counters["dropped.malformed_batch"] += 1
            self.notice(f"A batch from {sender.name} was refused: {error!s:.200}.")
            self._give(sender.gaps(since, max(since, sender.watermark), "a sensor's batch was refused"))
            return []
        if batch and type(batch[0]) not in self.gives and not isinstance(batch[0], Gap):
            self.counters["skipped.event_of_other_type"] += len(batch)
            self.notice(f"{sender.name} sends {type(batch[0]).__name__} events, which are not in `events`.")
            return []
        return batch

    def _doubt_late_events(self, sender: Sender, batches: list[list[Any]]) -> None:
        """Its requests' fetches may have come from others, and been given up on."""
        timed = (batch for batch in batches if hasattr(batch[0], "ts") and not isinstance(batch[0], Gap))
        times = (sender.corrected(each.ts) for batch in timed for each in batch if each.ts is not None)
        if late := [each for each in times if each < self.watermark]:
            self.counters["late_events"] += len(late)
            self._give([Gap(min(late), max(late), "a sensor was late")])

    def _take_health(self, sender: Sender, health: Health) -> None:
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

    def _give(self, batch: Sequence[Event]) -> None:
        if batch and type(batch[0]) in self.gives:
            self.emit(batch)

    def _move_time(self) -> None:
        if awaited := self.senders.awaited():
            now = min(each.watermark for each in awaited) - LEEWAY_SECONDS
            if not 0 < self.watermark - now < LEEWAY_SECONDS and now > -math.inf:
                self.watermark = now
        elif self.senders.are_live:  # so that periods close, and alarms can tell of it
            self.watermark = max(self.watermark, time.time() - self.options.patience_seconds)
        else:
            self.watermark = max([self.watermark, *(each.watermark for each in self.senders)])

    def _retire_senders(self) -> None:
        for old, new in self.senders.successions():
            self._retire(old, new.seen_from or 0.0, f"{old.name} was restarted.")
            new.name = old.name
        gone = [each for each in self.senders if self.senders.is_gone(each)]
        if gone and len(self.senders) >= self.options.max_senders > (self.options.senders or 0):
            old = min(gone, key=lambda each: each.session.heard_at)
            self.counters["evicted.sender"] += 1
            self._retire(old, self.watermark, f"{old.name} is forgotten, to make room.")

    def _retire(self, sender: Sender, absent_until: float, text: str) -> None:
        self._give(sender.absence(absent_until))
        self.senders.remove(sender)
        self.merger.forget(sender)
        self.troubles.pop(sender.key, None)
        self.tell(text)

    def _report_troubles(self) -> None:
        expected = self.options.senders or 1
        if len(self.senders) >= expected:
            self.recovered("", "All senders have connected." if expected > 1 else "A sender has connected.")
        elif time.monotonic() - self.started_at > SILENT_SECONDS:
            self.trouble("", f"Waiting for senders: {len(self.senders)} of {expected} have connected.")
        for each in self.senders:
            if problem := each.problem:
                self.trouble(each.key, problem)
            else:
                self.recovered(each.key, f"{each.name} is well again.")


def _state(sender: Sender) -> SensorState:
    problem = sender.problem
    return SensorState(
        sender.name,
        "failing" if problem else "finished" if sender.has_finished else "sending",
        problem,
        sender.packets,
        sender.dropped,
        sender.ahead(sender.stamp) if math.isfinite(sender.stamp) else 0.0,
    )
