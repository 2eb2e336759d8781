"""The component that runs a stack in other threads or processes, and shares events among them by key."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec

from ...components import Component, base, option
from ...components.event_fields import event_type
from ...components.sensors.partitioner import URL_KEY, Partitioner
from ...events import Event, InputError, Layout, decode_batch, encode_batch
from .substack import emitted_by, plan_substack

if TYPE_CHECKING:
    from .worker_handle import WorkerHandle

STEPS_AHEAD = 8  # a fixed lead keeps the workers busy, and the output the same in every run


class Workers(Component):
    """Runs copies of a stack in threads or processes, each with its share of the events."""

    class Options(base.Options):
        events: Annotated[tuple[str, ...], option("The event types that the stack takes", min_length=1)]
        components: Annotated[dict[str, Any], option("The stack, whose source is named input")]
        outputs: Annotated[tuple[str, ...], option("Whose events it gives; unless set, the last one's")] = ()
        place: Annotated[Literal["process", "thread"], option("Where each copy runs")] = "process"
        count: Annotated[int, option("How many copies", gt=0, le=256)] = 1
        key: Annotated[
            str,
            option('"url", "flow", or a dotted path in the first event type. Other events go to every copy'),
        ] = URL_KEY

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.takes = tuple(map(event_type, options.events))
        faults: list[str] = []
        try:
            self.dealer = Partitioner(options.count, options.key, self.takes)
            if options.count > 1 and self.dealer.readers.keys().isdisjoint(self.takes):
                faults.append(
                    f"none of its events has the key {options.key!r}, so each copy would get them all"
                )
        except InputError as error:
            faults.append(str(error))
        parts = plan_substack(
            options.components, self.takes, self.emit, faults, options.outputs, options.count > 1
        )
        self.gives = emitted_by(parts)
        self.holds = tuple(held for part in parts for held in part.component.holds)
        self.exits = ExitStack()
        self.hands: list[WorkerHandle] = []
        self.shares: list[list[msgspec.Raw]] = [[] for _ in range(options.count)]
        self.inner_counters: list[dict[str, int]] = [{} for _ in range(options.count)]
        self.steps_out = 0
        self.now = self.watermark = -math.inf

    def start(self) -> None:
        from .worker_handle import WorkerHandle  # ZeroMQ is slow to import
        from .worker_main import Job

        options, modules = self.options, [kind.__module__ for kind in self.takes]
        self.hands = [WorkerHandle(options.place == "process", self.exits) for _ in range(options.count)]
        for hand in self.hands:
            hand.send(Job(options.components, list(options.events), modules, list(options.outputs)))
        for hand in self.hands:
            hand.receive()

    def process(self, batch: Sequence[Event]) -> None:
        for number, share in self.dealer.deal(batch):
            self.shares[number].append(msgspec.Raw(encode_batch(share)))

    def advance(self, now: float) -> float:
        self.now = now
        self._send_step(is_last=False)
        while self.steps_out > STEPS_AHEAD:
            self._take_step()
        return self.watermark

    def finish(self) -> None:
        self._send_step(is_last=True)
        while self.steps_out:
            self._take_step()

    def close(self) -> None:
        self.exits.close()

    def all_counters(self) -> Counter[str]:
        return sum(map(Counter, self.inner_counters), self.counters)

    def _send_step(self, is_last: bool) -> None:
        from .worker_main import Step

        for hand, batches in zip(self.hands, self.shares, strict=True):
            hand.send(Step(batches, self.now, is_last, self.is_fed_live(), self.is_hurried))
            batches.clear()
        self.steps_out += 1

    def _take_step(self) -> None:
        replies = [hand.receive() for hand in self.hands]
        self.steps_out -= 1
        self.watermark = min(reply.watermark for reply in replies)
        self.inner_counters = [reply.counters for reply in replies]
        self.troubles = {text: text for reply in replies for text in reply.troubles}
        for number, reply in enumerate(replies):
            for text in reply.notices:
                self.notice(text)
            for data in reply.batches:
                batch: list[Any] = decode_batch(data)
                for layout in batch if isinstance(batch[0], Layout) else ():
                    layout.part = f"{number}/{layout.part}"
                self.emit(batch)
