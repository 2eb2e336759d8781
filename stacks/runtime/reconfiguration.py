"""Changes a running graph into another, wholly or not at all."""

import math
from collections.abc import Sequence
from contextlib import ExitStack

from ...components import Component, Source
from ...events import Event, Gap, InputError
from ..definition.wiring import PlannedComponent
from .graph import Graph, Stage

SEAM_SECONDS = 1.0  # how far events can lie ahead of their source's watermark
REASON = "the stack was changed"


def apply(graph: Graph, parts: list[PlannedComponent]) -> dict[str, str]:
    """Between two steps. Returns what became of each component that was touched."""
    fates: dict[str, str] = {}
    stages: dict[str, Stage] = {}
    with ExitStack() as undo:
        for part in parts:
            old = graph.stages.get(part.name)
            fate = "added" if old is None else _keep_if_able(old.component, part.component, undo)
            stages[part.name] = old if old and fate != "replaced" else Stage(part, graph.tell)
            if fate == "kept" and old and old.part.inputs != part.inputs:
                fate = "rewired"
            if fate != "kept":
                fates[part.name] = fate
        leaving = [stage for name, stage in graph.stages.items() if stages.get(name) is not stage]
        coming = [stage for name, stage in stages.items() if graph.stages.get(name) is not stage]
        _check_handover(leaving, coming)
        for stage in coming:
            undo.callback(stage.component.close)
            stage.hold_output()
            stage.component.is_fed_live = graph.is_fed_live
            stage.component.start()
        undo.pop_all()
    for part in parts:
        part.component = stages[part.name].component
    _hand_over(graph, stages, parts, leaving, coming)
    return fates | {stage.part.name: "removed" for stage in leaving if stage.part.name not in stages}


def _hand_over(
    graph: Graph,
    stages: dict[str, Stage],
    parts: list[PlannedComponent],
    leaving: list[Stage],
    coming: list[Stage],
) -> None:
    """A request and its fetch can fall on either side of the seam, so that time is put in doubt."""
    sources = (each.component for each in graph.stages.values())
    end = max(each.watermark for each in sources if isinstance(each, Source)) + SEAM_SECONDS
    for stage in leaving:
        _cast_doubt(_from_here_on(graph, stage), stage.watermark, end)
        if stage.part.name in stages:
            _end_gaps_at(stage, end)
    graph.swap(stages, parts, leaving, coming)
    for old in leaving:
        if (new := stages.get(old.part.name)) is not None:
            _cast_doubt([new], -math.inf, end)  # it has heard of no earlier gap
            if type(new.component) is type(old.component):
                _carry_counters(old.component, new.component)


def _carry_counters(old: Component, new: Component) -> None:
    from ...components.sensors.send import Send  # slow to import, and most stacks never change

    new.counters.update(old.all_counters())
    if isinstance(old, Send) and isinstance(new, Send):
        new.counted = old.counted


def _from_here_on(graph: Graph, first: Stage) -> list[Stage]:
    found = [first]
    for stage in graph.stages.values():  # inputs come first
        if any(each in found for each in stage.inputs):
            found.append(stage)
    return found


def _cast_doubt(stages: list[Stage], start: float, end: float) -> None:
    for stage in stages if start < end else ():
        # What takes any event, as `send` does, needs it only from a stage that it follows.
        takes_gaps = Gap in stage.component.takes or stage is not stages[0]
        if takes_gaps and any(Gap in kinds for kinds in stage.part.inputs.values()):
            stage.component.process([Gap(start, end, REASON)])


def _end_gaps_at(stage: Stage, end: float) -> None:
    """A source that finishes says that nothing more will be seen, but this one has a successor."""

    def send(batch: Sequence[Event]) -> None:
        for gap in batch:
            if isinstance(gap, Gap) and gap.end == math.inf:
                gap.end = max(end, gap.ts + SEAM_SECONDS)
        stage.send(batch)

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


def _check_handover(leaving: list[Stage], coming: list[Stage]) -> None:
    """What is new starts before what is old has ended, or a failure to start could not be undone."""
    held = {each: stage.part.name for stage in leaving for each in stage.component.holds}
    names = {stage.part.name for stage in leaving}
    for stage in coming:
        name, component = stage.part.name, stage.component
        if isinstance(component, Source) and not component.is_live and name in names:
            raise InputError(f"{name} cannot be changed while it runs: it would read everything again")
        for each in held.keys() & component.holds:
            raise InputError(
                f"{name} cannot take {each} over from the running {held[each]}. "
                "Remove that first, and add this in a second change"
            )
