"""The sink that delivers a log's chains to a collector exactly once.

Chains are numbered in batches, and saved with the position of their lines before they are sent. A batch is
deleted once the collector has consumed it. After a restart the rest are sent again, and the collector skips
the numbers that it has seen. As in `checkpoint`, a commit follows each `Health`.
"""

import math
import os
import secrets
import time
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec.structs import replace

from ...events import Chain, Health, InputError, LogBatch, Position, encode_batch
from ..base import option
from ..sensors.send import GRACE_SECONDS, Send
from ..transport.protocol import DATA_MESSAGE_BYTES, WINDOW, DataMessage
from .store import POSITION, Store, StoreError

if TYPE_CHECKING:
    from ..sensors.send import PendingBatches

BATCH_CHAINS = 200  # even with the longest lines, a batch fits in a message


class SendLogs(Send):
    """Sends the chains of followed logs to one `receive`. It waits for the receiver, and drops nothing."""

    takes = (Chain, Position, Health)
    sends_logs = True

    class Options(Send.Options):
        state_file: Annotated[
            str | None, option("Save the position here, with what has not been delivered yet")
        ] = None

    options: Options
    store: Store | None = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if len(self.endpoints) > 1:
            raise InputError("logs need no matchers, and are sent to one collector. Give one --to")
        self.holds = (os.path.abspath(os.path.expanduser(options.state_file)),) if options.state_file else ()
        self.stream, self.number = secrets.token_hex(8), 0
        self.position: Position | None = None
        self.is_behind = True
        self.has_changed = False
        self.health: Health | None = None
        self.unsaved: list[tuple[int, bytes]] = []
        self.undelivered: deque[tuple[int, int]] = deque()  # each batch's number, and `sent_bytes` after it
        self.sent_bytes = 0

    @property
    def destination(self) -> "PendingBatches":
        return self.destinations[0]

    def start(self) -> None:
        if self.holds:
            self.store = Store(self.holds[0], self.notice)
        super().start()
        if self.store is not None and POSITION in self.store.values:
            self.tell("Resuming from the saved position.")
            for number, data in self.store.records():
                self.number = number
                self._put(number, data)

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Chain):
            for start in range(0, len(batch), BATCH_CHAINS):
                self._add(list(batch[start : start + BATCH_CHAINS]), {})
        elif isinstance(batch[0], Position):
            self.position, self.has_changed = batch[-1], True
            self.is_behind = batch[-1].is_behind
            self.health = None  # its counters lack these lines
        elif (health := self._health_delta(list(batch))) is not None:
            if health.counters or self.has_changed:
                self._add([], health.counters)
            self.health, self.has_changed = replace(health, counters={}), False

    def advance(self, now: float) -> float:
        if math.isfinite(now):
            self.reached = now
        if self.health is not None:
            self._commit()
        limit = (
            self.buffer_limit if self.is_fed_live() else min(self.buffer_limit, WINDOW * DATA_MESSAGE_BYTES)
        )
        while self.destination.sender.buffered_bytes >= limit and not self.is_hurried:
            self._wait(self.destination)
        self._delete_delivered()
        self._check_senders()
        return now

    def finish(self) -> None:
        self._commit()
        sender, deadline = self.destination.sender, math.inf
        while sender.buffered_bytes and time.monotonic() < deadline:
            if self.is_hurried:
                deadline = min(deadline, time.monotonic() + GRACE_SECONDS)
            self._wait(self.destination)
        self._delete_delivered()
        if not sender.buffered_bytes:
            super().finish()
        elif self.store is not None:
            self.tell(f"What has not reached {sender.endpoint} is saved, and the next run will send it.")
        else:
            self._report_undelivered(self.destination)

    def close(self) -> None:
        super().close()
        if self.store is not None:
            self.store.close()

    def _add(self, chains: list[Chain], counters: dict[str, int]) -> None:
        self.number += 1
        batch = LogBatch(self.stream, self.number, chains, counters, self.is_behind)
        self.unsaved.append((self.number, encode_batch([batch])))

    def _commit(self) -> None:
        while self.store is not None and self.unsaved and self.position is not None:
            try:
                self.store.commit({POSITION: self.position.saved}, self.unsaved)
            except StoreError as error:
                self.trouble("disk", f"{error}. Reading has stopped until it can.")
                self.destination.sender.put(DataMessage([], None, Health("stack", {}, (), (str(error),))))
                if self.is_hurried:
                    return
                time.sleep(GRACE_SECONDS)
                self._delete_delivered()
            else:
                self.recovered("disk", "The position is being saved again.")
                break
        for number, data in self.unsaved:
            self._put(number, data)
        self._flush(self.destination, self.reached)
        self.destination.sender.put(DataMessage([], self.destination.watermark, self.health))
        self.unsaved, self.health = [], None

    def _put(self, number: int, data: bytes) -> None:
        self.destination.sender.put(DataMessage([msgspec.Raw(data)], self.destination.watermark))
        self.sent_bytes += len(data)
        self.undelivered.append((number, self.sent_bytes))

    def _delete_delivered(self) -> None:
        delivered, last = self.sent_bytes - self.destination.sender.buffered_bytes, None
        while self.undelivered and self.undelivered[0][1] <= delivered:
            last = self.undelivered.popleft()[0]
        if self.store is not None and last is not None:
            try:
                self.store.commit({}, delete_to=last)
            except StoreError:  # the next commit reports it, and the next deletion includes these
                return
