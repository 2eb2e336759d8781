"""The sink that sends events to other stacks over ZeroMQ."""

import math
import socket
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import msgspec

from ...events import Event, Gap, Health, InputError, encode_batch
from ..base import Component, option
from ..transport.endpoints import ConnectingOptions, Endpoint
from ..transport.protocol import DATA_MESSAGE_BYTES, MAX_MESSAGE_BYTES, WINDOW, DataMessage
from .partitioner import PIN_HELP, URL_KEY, ChainPartitioner, Partitioner, Shard

if TYPE_CHECKING:
    from ..transport.reliable_sender import ReliableSender

WAIT_SECONDS = 0.1
GRACE_SECONDS = 0.8  # to deliver the rest, once the stack is stopping
OWN_COUNTERS = ("events_in", "events_out", "senders")


class PendingBatches:
    """The batches collected for one receiver during a step."""

    def __init__(self, sender: "ReliableSender") -> None:
        self.sender = sender
        self.batches: list[bytes] = []
        self.healths: list[Health] = []
        self.watermark: float | None = None
        self.gap: Gap | None = None  # covers dropped events; sent once the buffer has room


class Send(Component):
    """Sends any events to a `receive` in another thread, process or machine."""

    takes: tuple[type[Event], ...] = (Event, Health)
    sends_logs = False

    class Options(ConnectingOptions):
        to: Annotated[
            tuple[str, ...], option("The receiver's endpoint; with several, events are partitioned by URL")
        ] = ()
        name: Annotated[
            Annotated[str, msgspec.Meta(min_length=1, max_length=200)] | None,
            option("This sender's name at the receiver; the default is the host name"),
        ] = None
        buffer_bytes: Annotated[
            int, option("Buffered while receivers are down. Past it, live events are dropped", ge=1024)
        ] = 256 * 2**20
        pin_caches: Annotated[bool, option(PIN_HELP)] = True

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.endpoints = [Endpoint.parse(each) for each in options.to]
        for endpoint in self.endpoints:
            options.check(endpoint)
        count = len(self.endpoints)
        self.partitioner = (
            ChainPartitioner(count) if options.pin_caches and count > 1 else Partitioner(count, URL_KEY)
        )
        self.destinations: list[PendingBatches] = []
        self.counted = Counter[str]()  # the counter totals that have been sent so far
        self.reached = -math.inf  # the last finite watermark: the receiver's gap for this sender starts there

    def start(self) -> None:
        from ..transport.reliable_sender import ReliableSender  # ZeroMQ is slow to import

        if not self.endpoints:
            raise InputError("there is no receiver to send to: give an endpoint in `to`")
        name = (self.options.name or socket.gethostname() or "sender").encode(errors="replace").decode()
        for endpoint in self.endpoints:
            self.destinations.append(
                PendingBatches(
                    ReliableSender(endpoint, self.options, name, self.is_fed_live, self.sends_logs)
                )
            )
        self.buffer_limit = self.options.buffer_bytes // len(self.destinations)

    def process(self, batch: Sequence[Event]) -> None:
        if isinstance(batch[0], Health):  # to one receiver only, or a further stack would count it again
            self.destinations[0].healths = [each for each in batch if isinstance(each, Health)]
            return
        self._queue(self.partitioner.partition(batch))

    def _queue(self, shards: Iterable[Shard]) -> None:
        is_live = self.is_fed_live()
        for number, shard in shards:
            pending = self.destinations[number]
            if is_live and (pending.gap or pending.sender.buffered_bytes >= self.buffer_limit):
                self._drop(pending, shard, "dropped.buffer_full")
            else:
                pending.batches += self._encoded(pending, shard)

    def advance(self, now: float) -> float:
        shards, watermark = self.partitioner.release(now, self.is_fed_live())
        self._queue(shards)
        if math.isfinite(now):
            self.reached = now
        for pending in self.destinations:
            self._flush(pending, min(watermark, self.reached))
            high_water = min(self.buffer_limit, 2 * WINDOW * DATA_MESSAGE_BYTES)
            while not (self.is_fed_live() or self.is_hurried) and pending.sender.buffered_bytes >= high_water:
                self._wait(pending)
        self._check_senders()
        return now

    def finish(self) -> None:
        self._queue(self.partitioner.release(math.inf, is_live=False)[0])
        for pending in self.destinations:
            self._flush(pending, self.reached, is_last=True)
        deadline = math.inf
        for pending in self.destinations:
            while not pending.sender.is_delivered and time.monotonic() < deadline:
                if self.is_hurried:
                    deadline = min(deadline, time.monotonic() + GRACE_SECONDS)
                self._wait(pending)
            self._report_undelivered(pending)

    def _report_undelivered(self, pending: PendingBatches) -> None:
        if not pending.sender.is_delivered and (buffered := pending.sender.buffered_bytes):
            self.counters["dropped.undelivered_bytes"] += buffered
            self.notice(f"{buffered:,} bytes of events may not have reached {pending.sender.endpoint}.")

    def close(self) -> None:
        for pending in self.destinations:
            pending.sender.is_closing = True
        for pending in self.destinations:
            pending.sender.close()

    def _encoded(self, pending: PendingBatches, batch: Sequence[Event]) -> Iterator[bytes]:
        data = encode_batch(batch)
        if len(data) > DATA_MESSAGE_BYTES and len(batch) > 1:
            yield from self._encoded(pending, batch[: len(batch) // 2])
            yield from self._encoded(pending, batch[len(batch) // 2 :])
        elif len(data) > MAX_MESSAGE_BYTES - 2 * DATA_MESSAGE_BYTES:
            self._drop(pending, batch, "dropped.oversized_event")
        else:
            yield data

    def _drop(self, pending: PendingBatches, batch: Sequence[Event], counter: str) -> None:
        self.counters[counter] += len(batch)
        spans = [*batch, pending.gap] if pending.gap else batch
        start = min(getattr(each, "ts", -math.inf) for each in spans)
        end = max(getattr(each, "end", getattr(each, "ts", -math.inf)) for each in spans)
        pending.gap = Gap(start, end, "a sensor had to drop events")

    def _flush(self, pending: PendingBatches, now: float, is_last: bool = False) -> None:
        """Queues the step's batches. The watermark is held while events are dropped: the gap goes first."""
        if pending.gap and (is_last or pending.sender.buffered_bytes <= self.buffer_limit // 2):
            pending.gap.end = max(pending.gap.end, -math.inf if is_last else now)
            pending.batches.append(encode_batch([pending.gap]))
            pending.gap = None
        for batch in pending.batches:
            pending.sender.put(DataMessage([msgspec.Raw(batch)], pending.watermark))
        if pending.gap is None and math.isfinite(now):
            pending.watermark = now
        pending.sender.put(DataMessage([], pending.watermark, self._health_delta(pending.healths), is_last))
        pending.batches, pending.healths = [], []

    def _wait(self, pending: PendingBatches) -> None:
        pending.sender.wait(WAIT_SECONDS)
        self._check_senders()

    def _check_senders(self) -> None:
        self.counters["resent_parcels"] = sum(pending.sender.resent for pending in self.destinations)
        for pending in self.destinations:
            sender, subject = pending.sender, str(pending.sender.endpoint)
            sender.thread.check()
            if sender.refusal and not self.is_fed_live():  # a run on files has a user who can fix it
                raise InputError(sender.refusal)
            if problem := sender.problem:
                action = "Events are buffered, and then dropped" if self.is_fed_live() else "Waiting for it"
                self.trouble(f"{subject} {bool(sender.refusal)}", f"{problem}. {action}.")
            elif sender.is_answered:
                for is_refused in (False, True):
                    self.recovered(f"{subject} {is_refused}", f"{subject} accepts our events.")

    def _health_delta(self, healths: list[Health]) -> Health | None:
        """Returns health with counter deltas. Each is consumed once, so sums survive any restart."""
        if not healths:
            return None
        totals = Counter[str]()
        for health in healths:
            totals.update(
                {name: count for name, count in health.counters.items() if name not in OWN_COUNTERS}
            )
        deltas, self.counted = dict(totals - self.counted), totals
        notices = tuple(text for each in healths for text in each.notices)
        return Health("stack", deltas, notices, tuple(text for each in healths for text in each.troubles))
