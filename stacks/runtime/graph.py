"""Wires parts together, and moves batches and time through them."""

import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing

from ...components import Source
from ...events import Event, Health
from ..definition.wiring import PlannedComponent


class Stage:
    """A running part."""

    def __init__(self, part: PlannedComponent, tell: Callable[[str], None]) -> None:
        self.part = part
        self.component = part.component
        self.component.send = self.send
        self.component.tell = tell
        self.inputs: list[Stage] = []
        self.followers: dict[type[Event], list[Stage]] = {}
        self.listeners: list[Callable[[Sequence[Event]], None]] = []
        self.early_batches: list[Sequence[Event]] = []
        self.watermark = -math.inf
        self.end_time = -math.inf  # once it has finished, the latest time that its sources reached
        self.has_finished = False
        self.events_in = 0
        self.events_out = 0

    def send(self, batch: Sequence[Event]) -> None:
        followers = self.followers.get(type(batch[0]))
        if followers is None:
            raise TypeError(
                f"{self.part.name} emitted a {type(batch[0]).__name__}, which is not in its `gives`"
            )
        self.events_out += len(batch)
        for listener in self.listeners:
            listener(batch)
        for follower in followers:
            follower.events_in += len(batch)
            follower.component.process(batch)

    def hold_output(self) -> None:
        """Until `release_output`, when it has its followers."""
        self.component.send = self.early_batches.append

    def release_output(self) -> None:
        self.component.send = self.send
        while self.early_batches:
            self.send(self.early_batches.pop(0))

    def health(self, ts: float | None = None) -> Health:
        component = self.component
        counters = {"events_in": self.events_in, "events_out": self.events_out, **component.all_counters()}
        troubles = tuple(component.troubles.values())
        return Health(self.part.name, counters, tuple(component.notices), troubles, ts)


class Graph:
    def __init__(self, parts: list[PlannedComponent], tell: Callable[[str], None]) -> None:
        self.stages = {part.name: Stage(part, tell) for part in parts}
        self.tell = tell
        self.started: list[Stage] = []
        self.wire()

    def wire(self) -> None:
        for stage in self.stages.values():
            stage.component.is_fed_live = self.is_fed_live
            stage.followers = {kind: [] for kind in stage.component.gives}
            stage.inputs = [self.stages[name] for name in stage.part.inputs]
            for name, kinds in stage.part.inputs.items():
                for kind in kinds:
                    self.stages[name].followers[kind].append(stage)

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
        parts: list[PlannedComponent],
        leaving: list[Stage],
        coming: list[Stage],
    ) -> None:
        """Those that leave give up what they hold, along the old wiring. Those that come have started."""
        self.started += coming
        for stage in leaving:
            self._retire(stage)
            if stage.part.name in stages:
                stages[stage.part.name].listeners = stage.listeners
        for part in parts:
            stages[part.name].part = part
        self.stages = stages
        self.wire()
        for stage in coming:
            stage.release_output()

    def _retire(self, stage: Stage) -> None:
        self.started.remove(stage)
        stage.component.is_hurried = True
        try:
            with closing(stage.component):
                if not stage.has_finished:
                    self.share_health([stage])
                    stage.component.finish()
        except Exception as error:  # it is too late to turn back, and this may be why it is being replaced
            self.tell(f"{stage.part.name} failed as it was taken out: {error}")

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
            stage.end_time = component.watermark
        elif math.isfinite(end_time := max(each.end_time for each in stage.inputs)):
            # An input may have held time back to the last, and timers are still owed up to the end.
            stage.end_time = end_time
            component.fire_timers(end_time)
            component.advance(end_time)
        self.share_health([stage])
        component.finish()
        stage.watermark, stage.has_finished = math.inf, True

    def health(self) -> list[Health]:
        stages = self.stages.values()
        times = [stage.component.watermark for stage in stages if isinstance(stage.component, Source)]
        ts = max(filter(math.isfinite, times), default=None)
        return [stage.health(ts) for stage in stages]

    def share_health(self, stages: list[Stage]) -> None:
        """Health needs no wiring: whoever takes it by name gets that of the whole stack."""
        for stage in stages:
            if Health in stage.component.takes and not stage.has_finished:
                stage.component.process(self.health())

    def close(self) -> None:
        started, self.started = self.started, []
        with ExitStack() as exits:
            for stage in started:
                exits.callback(stage.component.close)
