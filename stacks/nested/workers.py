"""The component that runs a stack in other threads or processes, and partitions events among them by key."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, Any, Literal

import msgspec

from ...capture.http.digests import KEY
from ...components import Component, base, option
from ...components.event_fields import event_type
from ...components.sensors.partitioner import PIN_HELP, URL_KEY, ChainPartitioner, Partitioner, Shard
from ...components.stages.match import Match
from ...components.stages.roles import Roles
from ...events import Event, InputError, Layout, decode_batch, encode_batch
from ..runtime.substack import emitted_by, plan_substack

if TYPE_CHECKING:
    from .worker_handle import WorkerHandle

STEPS_AHEAD = 8  # a fixed lead keeps the workers busy, and the output the same in every run


class Workers(Component):
    """Runs copies of a stack in threads or processes, each with one shard of the events."""

    class Options(base.Options):
        events: Annotated[tuple[str, ...], option("The event types that the stack accepts", min_length=1)]
        components: Annotated[dict[str, Any], option("The stack, whose source is named input")]
        outputs: Annotated[
            tuple[str, ...], option("The components whose events it emits; by default, the last")
        ] = ()
        place: Annotated[Literal["process", "thread"], option("Where each copy runs")] = "process"
        count: Annotated[int, option("How many copies", gt=0, le=256)] = 1
        key: Annotated[
            str,
            option('"url", "flow", or a dotted path in the first event type. Other events go to every copy'),
        ] = URL_KEY
        pin_caches: Annotated[bool, option(PIN_HELP)] = True

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.takes = tuple(map(event_type, options.events))
        errors: list[str] = []
        try:
            self.partitioner = Partitioner(options.count, options.key, self.takes)
            if options.count > 1 and self.partitioner.readers.keys().isdisjoint(self.takes):
                errors.append(
                    f"none of its events has the key {options.key!r}, so each copy would get them all"
                )
        except InputError as error:
            errors.append(str(error))
        all_planned = plan_substack(
            options.components, self.takes, self.emit, errors, options.outputs, options.count > 1
        )
        inner = [planned.component for planned in all_planned]
        matches_shards = options.count > 1 and any(isinstance(each, Match) for each in inner)
        if matches_shards and options.key == URL_KEY and options.pin_caches:
            configured = [each.finder.topology.configured for each in inner if isinstance(each, Roles)]
            self.partitioner = ChainPartitioner(options.count, *configured[:1])
        self.gives = emitted_by(all_planned)
        self.holds = tuple(held for planned in all_planned for held in planned.component.holds)
        self.exits = ExitStack()
        self.handles: list[WorkerHandle] = []
        self.shards: list[list[msgspec.Raw]] = [[] for _ in range(options.count)]
        self.inner_counters: list[dict[str, int]] = [{} for _ in range(options.count)]
        self.steps_in_flight = 0
        self.now = self.watermark = -math.inf

    def start(self) -> None:
        from .worker_handle import WorkerHandle  # ZeroMQ is slow to import
        from .worker_main import Job

        options, modules = self.options, [kind.__module__ for kind in self.takes]
        self.handles = [WorkerHandle(options.place == "process", self.exits) for _ in range(options.count)]
        for handle in self.handles:
            handle.send(
                Job(options.components, list(options.events), modules, list(options.outputs), KEY.secret)
            )
        for handle in self.handles:
            handle.receive()

    def process(self, batch: Sequence[Event]) -> None:
        self._queue(self.partitioner.partition(batch))

    def _queue(self, shards: Iterable[Shard]) -> None:
        for number, shard in shards:
            self.shards[number].append(msgspec.Raw(encode_batch(shard)))

    def advance(self, now: float) -> float:
        shards, self.now = self.partitioner.release(now, self.is_fed_live())
        self._queue(shards)
        self._send_step(is_last=False)
        while self.steps_in_flight > STEPS_AHEAD:
            self._receive_step()
        return self.watermark

    def finish(self) -> None:
        self._queue(self.partitioner.release(math.inf, is_live=False)[0])
        self._send_step(is_last=True)
        while self.steps_in_flight:
            self._receive_step()

    def close(self) -> None:
        self.exits.close()

    def all_counters(self) -> Counter[str]:
        return sum(map(Counter, self.inner_counters), self.counters)

    def _send_step(self, is_last: bool) -> None:
        from .worker_main import Step

        for handle, batches in zip(self.handles, self.shards, strict=True):
            handle.send(Step(batches, self.now, is_last, self.is_fed_live(), self.is_hurried))
            batches.clear()
        self.steps_in_flight += 1

    def _receive_step(self) -> None:
        replies = [handle.receive() for handle in self.handles]
        self.steps_in_flight -= 1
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
