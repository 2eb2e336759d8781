"""Connects running components, and moves batches and watermarks through them."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from ...components import Source
from ...events import Event, Health, InputError
from ...events.plugins.isolation import InvalidField, check, copied, is_plug_in, needs_isolation
from ..definition.wiring import PlannedComponent


def copies(batch: Sequence[Event]) -> Sequence[Event]:
    """For a plug-in, which must share no record with compiled code."""
    return list(map(copied, batch)) if needs_isolation(type(batch[0])) else batch


class Stage:
    """A running component, with its connections."""

    def __init__(self, planned: PlannedComponent, tell: Callable[[str], None]) -> None:
        self.planned = planned
        self.component = planned.component
        self.is_plug_in = is_plug_in(self.component)
        self.needs_copies = False  # of its input events
        is_checked = self.is_plug_in and any(map(needs_isolation, self.component.gives))
        self.output = self._send_checked if is_checked else self.send
        self.component.send = self.output
        self.component.tell = tell
        self.inputs: list[Stage] = []
        self.consumers: dict[type[Event], list[Stage]] = {}
        self.listeners: list[Callable[[Sequence[Event]], None]] = []
        self.early_batches: list[Sequence[Event]] = []
        self.watermark = -math.inf
        self.end_time = -math.inf  # once it has finished, the latest time that its sources reached
        self.has_finished = False
        self.events_in = 0
        self.events_out = 0

    def send(self, batch: Sequence[Event]) -> None:
        consumers = self.consumers.get(type(batch[0]))
        if consumers is None:
            raise self._invalid(f"a {type(batch[0]).__name__}, which is not in its `gives`")
        self.events_out += len(batch)
        for listener in self.listeners:
            listener(batch)
        for consumer in consumers:
            consumer.events_in += len(batch)
            consumer.component.process(copies(batch) if consumer.needs_copies else batch)

    def readers(self) -> list[object]:
        return [*self.listeners, *(each.component for stages in self.consumers.values() for each in stages)]

    def _send_checked(self, batch: Sequence[Event]) -> None:
        kind = type(batch[0])
        if kind in self.consumers:
            for event in batch:
                if not issubclass(type(event), kind):
                    raise self._invalid(f"a {type(event).__name__} in a batch of {kind.__name__}")
                try:
                    check(event, kind.__name__)
                except InvalidField as error:
                    raise self._invalid(f"an invalid event: {error}") from None
            batch = copies(batch)
        self.send(batch)

    def _invalid(self, what: str) -> InputError:
        return InputError(f"the component {self.planned.name} emitted {what}")

    def hold_output(self) -> None:
        """Buffer its output until `release_output`, when it has been connected."""
        self.component.send = self.early_batches.append

    def release_output(self) -> None:
        self.component.send = self.output
        while self.early_batches:
            self.output(self.early_batches.pop(0))

    def health(self, ts: float | None = None) -> Health:
        component = self.component
        counters = {"events_in": self.events_in, "events_out": self.events_out, **component.all_counters()}
        troubles = tuple(component.troubles.values())
        return Health(self.planned.name, counters, tuple(component.notices), troubles, ts)


class Graph:
    def __init__(self, all_planned: list[PlannedComponent], tell: Callable[[str], None]) -> None:
        self.stages = {planned.name: Stage(planned, tell) for planned in all_planned}
        self.tell = tell
        self.started: list[Stage] = []
        self.wire()

    def wire(self) -> None:
        for stage in self.stages.values():
            stage.component.is_fed_live = self.is_fed_live
            stage.component.readers = stage.readers
            stage.consumers = {kind: [] for kind in stage.component.gives}
            stage.inputs = [self.stages[name] for name in stage.planned.inputs]
            for name, kinds in stage.planned.inputs.items():
                for kind in kinds:
                    stage.needs_copies |= stage.is_plug_in and needs_isolation(kind)
                    self.stages[name].consumers[kind].append(stage)

    def is_fed_live(self) -> bool:
        components = (stage.component for stage in self.stages.values())
        return any(isinstance(each, Source) and not each.can_wait for each in components)

    def start(self) -> None:
        for stage in self.stages.values():
            self.started.append(stage)
            stage.component.start()

    def swap(
        self,
        stages: dict[str, Stage],
        all_planned: list[PlannedComponent],
        leaving: list[Stage],
        joining: list[Stage],
    ) -> None:
        """Drain `leaving` along the old connections, then connect `joining`, which have started."""
        self.started += joining
        for stage in leaving:
            self._retire(stage)
            if stage.planned.name in stages:
                stages[stage.planned.name].listeners = stage.listeners
        for planned in all_planned:
            stages[planned.name].planned = planned
        self.stages = stages
        self.wire()
        for stage in joining:
            stage.release_output()

    def _retire(self, stage: Stage) -> None:
        self.started.remove(stage)
        stage.component.is_hurried = True
        try:
            with closing(stage.component):
                if not stage.has_finished:
                    self.share_health([stage])
                    stage.component.finish()
        except Exception as error:  # too late to roll back, and this may be why it is being replaced
            self.tell(f"{stage.planned.name} failed as it was taken out: {error}")

    def advance(self) -> None:
        """Pass the sources' watermarks down. A stage whose inputs have all finished finishes too."""
        for stage in self.stages.values():
            component = stage.component
            if stage.has_finished:
                continue
            now, is_over = math.inf, True
            for each in stage.inputs:  # at every step, so generators would be too slow
                if each.watermark < now:
                    now = each.watermark
                is_over = is_over and each.has_finished
            if isinstance(component, Source):
                stage.watermark = component.watermark
                component.fire_timers(stage.watermark)
            elif is_over:
                self.finish(stage)
            elif now > -math.inf:
                component.fire_timers(now)
                stage.watermark = component.advance(now)

    def finish(self, stage: Stage) -> None:
        component = stage.component
        if isinstance(component, Source):
            stage.end_time = component.watermark if component.has_event_time else -math.inf
        elif math.isfinite(end_time := max(each.end_time for each in stage.inputs)):
            # An input's watermark may have lagged until now, so timers up to the end have yet to fire.
            stage.end_time = end_time
            component.fire_timers(end_time)
            component.advance(end_time)
        self.share_health([stage])
        component.finish()
        stage.watermark, stage.has_finished = math.inf, True

    def health(self) -> list[Health]:
        stages = self.stages.values()
        components = (stage.component for stage in stages)
        times = [each.watermark for each in components if isinstance(each, Source) and each.has_event_time]
        ts = max(filter(math.isfinite, times), default=None)
        return [stage.health(ts) for stage in stages]

    def share_health(self, stages: list[Stage]) -> None:
        """`Health` needs no input: a component that lists it in `takes` gets that of the whole stack."""
        for stage in stages:
            if Health in stage.component.takes and not stage.has_finished:
                stage.component.process(self.health())

    def close(self) -> None:
        started, self.started = self.started, []
        with ExitStack() as exits:
            for stage in started:
                exits.callback(stage.component.close)
