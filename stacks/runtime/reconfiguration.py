"""Changes a running graph atomically."""

import math
from collections.abc import Sequence
from contextlib import ExitStack

from msgspec.structs import replace

from ...components import Component, Source
from ...events import Event, Gap, InputError
from ..definition.wiring import PlannedComponent
from .graph import Graph, Stage

MARGIN_SECONDS = 1.0  # how far events can lie ahead of their source's watermark
REASON = "the stack was changed"


def apply(graph: Graph, all_planned: list[PlannedComponent]) -> dict[str, str]:
    """Call it between two steps. Returns the result for each component that changed."""
    results: dict[str, str] = {}
    stages: dict[str, Stage] = {}
    with ExitStack() as undo:
        for planned in all_planned:
            old = graph.stages.get(planned.name)
            result = "added" if old is None else _keep_if_able(old.component, planned.component, undo)
            stages[planned.name] = old if old and result != "replaced" else Stage(planned, graph.tell)
            if result == "kept" and old and old.planned.inputs != planned.inputs:
                result = "rewired"
            if result != "kept":
                results[planned.name] = result
        leaving = [stage for name, stage in graph.stages.items() if stages.get(name) is not stage]
        joining = [stage for name, stage in stages.items() if graph.stages.get(name) is not stage]
        _check_swap(leaving, joining)
        for stage in joining:
            undo.callback(stage.component.close)
            stage.hold_output()
            stage.component.is_fed_live = graph.is_fed_live
            stage.component.start()
        undo.pop_all()
    for planned in all_planned:
        planned.component = stages[planned.name].component
    _swap(graph, stages, all_planned, leaving, joining)
    return results | {stage.planned.name: "removed" for stage in leaving if stage.planned.name not in stages}


def _swap(
    graph: Graph,
    stages: dict[str, Stage],
    all_planned: list[PlannedComponent],
    leaving: list[Stage],
    joining: list[Stage],
) -> None:
    """Swap the stages. A request and its fetch can straddle the change, so that time becomes a gap."""
    sources = (each.component for each in graph.stages.values())
    end = max(each.watermark for each in sources if isinstance(each, Source)) + MARGIN_SECONDS
    for stage in leaving:
        _send_gap(_with_downstream(graph, stage), stage.watermark, end)
        if stage.planned.name in stages:
            _end_gaps_at(stage, end)
    graph.swap(stages, all_planned, leaving, joining)
    for old in leaving:
        if (new := stages.get(old.planned.name)) is not None:
            _send_gap([new], -math.inf, end)  # it has received none of the earlier gaps
            if type(new.component) is type(old.component):
                _carry_counters(old.component, new.component)


def _carry_counters(old: Component, new: Component) -> None:
    from ...components.sensors.send import Send  # slow to import, and most stacks never change

    new.counters.update(old.all_counters())
    if isinstance(old, Send) and isinstance(new, Send):
        new.counted = old.counted


def _with_downstream(graph: Graph, first: Stage) -> list[Stage]:
    found = [first]
    for stage in graph.stages.values():  # inputs come first
        if any(each in found for each in stage.inputs):
            found.append(stage)
    return found


def _send_gap(stages: list[Stage], start: float, end: float) -> None:
    for stage in stages if start < end else ():
        # A component that accepts any event, such as `send`, needs the gap only if an upstream stage changed.
        accepts_gaps = Gap in stage.component.takes or stage is not stages[0]
        if accepts_gaps and any(Gap in kinds for kinds in stage.planned.inputs.values()):
            stage.component.process([Gap(start, end, REASON)])


def _end_gaps_at(stage: Stage, end: float) -> None:
    """A finishing source emits an endless gap. Shorten it, because this source has a replacement."""

    def shortened(event: Event) -> Event:
        if isinstance(event, Gap) and event.end == math.inf:
            return replace(event, end=max(end, event.ts + MARGIN_SECONDS))
        return event

    def send(batch: Sequence[Event]) -> None:
        stage.output(list(map(shortened, batch)))

    stage.component.send = send


def _keep_if_able(running: Component, wanted: Component, undo: ExitStack) -> str:
    if type(running) is not type(wanted) or (running.takes, running.gives) != (wanted.takes, wanted.gives):
        return "replaced"
    before = running.options
    if before == wanted.options:
        return "kept"
    if not running.adopt(wanted.options):
        return "replaced"
    undo.callback(running.adopt, before)
    return "adjusted"


def _check_swap(leaving: list[Stage], joining: list[Stage]) -> None:
    """New stages start before old ones end, so that a failed start can be rolled back."""
    held = {each: stage.planned.name for stage in leaving for each in stage.component.holds}
    names = {stage.planned.name for stage in leaving}
    for stage in joining:
        name, component = stage.planned.name, stage.component
        if isinstance(component, Source) and not component.is_live and name in names:
            raise InputError(f"{name} cannot be changed while it runs: it would read everything again")
        for each in held.keys() & component.holds:
            raise InputError(
                f"{name} cannot take {each} over from the running {held[each]}. "
                "Remove that first, and add this in a second change"
            )
