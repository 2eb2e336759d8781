"""The sink that sends events to other stacks over ZeroMQ."""

import math
import socket
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Annotated

import msgspec

from ...events import Event, Gap, Health, InputError, encode_batch
from ..base import Component, option
from ..transport.endpoints import ConnectingOptions, Endpoint
from ..transport.protocol import MAX_MESSAGE_BYTES, PARCEL_BYTES, WINDOW, Parcel
from .partitioner import URL_KEY, Partitioner

if TYPE_CHECKING:
    from ..transport.reliable_sender import ReliableSender

WAIT_SECONDS = 0.1
PARTING_SECONDS = 0.8  # to deliver the rest, once told to stop
OWN_COUNTERS = ("events_in", "events_out", "senders")


class PendingBatches:
    """What is gathered for one receiver during a step."""

    def __init__(self, outbox: "ReliableSender") -> None:
        self.outbox = outbox
        self.batches: list[bytes] = []
        self.healths: list[Health] = []
        self.watermark: float | None = None
        self.gap: Gap | None = None  # what was dropped, until there is room to say so


class Send(Component):
    """Sends any events to a `receive` in another thread, process or machine."""

    takes = (Event, Health)

    class Options(ConnectingOptions):
        to: Annotated[
            tuple[str, ...], option("The receiver's endpoint; several share the events by URL")
        ] = ()
        name: Annotated[
            Annotated[str, msgspec.Meta(min_length=1, max_length=200)] | None,
            option("What the receiver calls us; unless set, the machine's name"),
        ] = None
        buffer_bytes: Annotated[
            int, option("Held while receivers are away. Past it, live events are dropped", ge=1024)
        ] = 256 * 2**20

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.endpoints = [Endpoint.parse(each) for each in options.to]
        for endpoint in self.endpoints:
            options.check(endpoint)
        self.dealer = Partitioner(len(self.endpoints), URL_KEY)
        self.routes: list[PendingBatches] = []
        self.counted = Counter[str]()  # what our health has told of so far

    def start(self) -> None:
        from ..transport.reliable_sender import ReliableSender  # ZeroMQ is slow to import

        if not self.endpoints:
            raise InputError("there is nobody to send to: give an endpoint in `to`")
        name = (self.options.name or socket.gethostname() or "sender").encode(errors="replace").decode()
        for endpoint in self.endpoints:
            self.routes.append(PendingBatches(ReliableSender(endpoint, self.options, name, self.is_fed_live)))
        self.room = self.options.buffer_bytes // len(self.routes)

    def process(self, batch: Sequence[Event]) -> None:
        if isinstance(batch[0], Health):  # to one receiver only, or a further stack would count it again
            self.routes[0].healths = [each for each in batch if isinstance(each, Health)]
            return
        is_live = self.is_fed_live()
        for number, share in self.dealer.deal(batch):
            route = self.routes[number]
            if is_live and (route.gap or route.outbox.held_bytes >= self.room):
                self._drop(route, share, "dropped.buffer_full")
            else:
                route.batches += self._encoded(route, share)

    def advance(self, now: float) -> float:
        for route in self.routes:
            self._post(route, now)
            enough = min(self.room, 2 * WINDOW * PARCEL_BYTES)
            while not (self.is_fed_live() or self.is_hurried) and route.outbox.held_bytes >= enough:
                self._wait(route)
        self._look_after()
        return now

    def finish(self) -> None:
        for route in self.routes:
            self._post(route, math.inf, is_last=True)
        deadline = math.inf
        for route in self.routes:
            while not route.outbox.is_delivered and time.monotonic() < deadline:
                if self.is_hurried:
                    deadline = min(deadline, time.monotonic() + PARTING_SECONDS)
                self._wait(route)
            if not route.outbox.is_delivered and (held := route.outbox.held_bytes):
                self.counters["dropped.undelivered_bytes"] += held
                self.notice(f"{held:,} bytes of events may not have reached {route.outbox.endpoint}.")

    def close(self) -> None:
        for route in self.routes:
            route.outbox.is_closing = True
        for route in self.routes:
            route.outbox.close()

    def _encoded(self, route: PendingBatches, batch: Sequence[Event]) -> Iterator[bytes]:
        data = encode_batch(batch)
        if len(data) > PARCEL_BYTES and len(batch) > 1:
            yield from self._encoded(route, batch[: len(batch) // 2])
            yield from self._encoded(route, batch[len(batch) // 2 :])
        elif len(data) > MAX_MESSAGE_BYTES - 2 * PARCEL_BYTES:
            self._drop(route, batch, "dropped.oversized_event")
        else:
            yield data

    def _drop(self, route: PendingBatches, batch: Sequence[Event], counter: str) -> None:
        self.counters[counter] += len(batch)
        spans = [*batch, route.gap] if route.gap else batch
        start = min(getattr(each, "ts", -math.inf) for each in spans)
        end = max(getattr(each, "end", getattr(each, "ts", -math.inf)) for each in spans)
        route.gap = Gap(start, end, "a sensor had to drop events")

    def _post(self, route: PendingBatches, now: float, is_last: bool = False) -> None:
        """Time stands still while events are dropped: the receiver must hear of the gap first."""
        if route.gap and (is_last or route.outbox.held_bytes <= self.room // 2):
            route.gap.end = max(route.gap.end, -math.inf if is_last else now)
            route.batches.append(encode_batch([route.gap]))
            route.gap = None
        for batch in route.batches:
            route.outbox.put(Parcel([msgspec.Raw(batch)], route.watermark))
        if route.gap is None and math.isfinite(now):
            route.watermark = now
        route.outbox.put(Parcel([], route.watermark, self._growth(route.healths), is_last))
        route.batches, route.healths = [], []

    def _wait(self, route: PendingBatches) -> None:
        route.outbox.wait(WAIT_SECONDS)
        self._look_after()

    def _look_after(self) -> None:
        self.counters["resent_parcels"] = sum(route.outbox.resent for route in self.routes)
        for route in self.routes:
            outbox, subject = route.outbox, str(route.outbox.endpoint)
            outbox.thread.check()
            if outbox.refusal and not self.is_fed_live():  # somebody is there to mend it
                raise InputError(outbox.refusal)
            if problem := outbox.problem:
                plan = "Events are held, and then dropped" if self.is_fed_live() else "Waiting for it"
                self.trouble(f"{subject} {bool(outbox.refusal)}", f"{problem}. {plan}.")
            elif outbox.is_answered:
                for is_refused in (False, True):
                    self.recovered(f"{subject} {is_refused}", f"{subject} takes our events.")

    def _growth(self, healths: list[Health]) -> Health | None:
        """Each parcel is taken once, so growths add up rightly however often either side restarts."""
        if not healths:
            return None
        totals = Counter[str]()
        for health in healths:
            totals.update(
                {name: count for name, count in health.counters.items() if name not in OWN_COUNTERS}
            )
        growth, self.counted = dict(totals - self.counted), totals
        notices = tuple(text for each in healths for text in each.notices)
        return Health("stack", growth, notices, tuple(text for each in healths for text in each.troubles))
