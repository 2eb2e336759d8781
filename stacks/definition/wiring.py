"""Resolves each component's inputs, and the order in which the components run."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from ...components import Component, Source
from ...components.event_fields import suggestion
from ...events import Event, Health
from .stack_file import Table


@dataclass
class PlannedComponent:
    """A component that is built but not started. `inputs` maps each input's name to the event types read."""

    name: str
    table: Table
    component: Component
    inputs: dict[str, list[type[Event]]] = field(default_factory=dict)

    def add_input(self, source: str, kinds: list[type[Event]]) -> None:
        if kinds:
            self.inputs[source] = list(dict.fromkeys(self.inputs.get(source, []) + kinds))


def in_order(all_planned: dict[str, PlannedComponent], errors: list[str]) -> list[PlannedComponent]:
    """Each component after its inputs."""
    inputs = {name: list(planned.inputs) for name, planned in all_planned.items()}
    while True:
        try:
            return [all_planned[name] for name in _levels(inputs)]
        except CycleError as error:
            loop = error.args[1]
            fix = f"Take {loop[-2]!r} out of them."
            errors.append(f"{loop[-1]}: its inputs form a loop ({' -> '.join(loop)}). {fix}")
            inputs[loop[-1]].remove(loop[-2])


def _levels(inputs: dict[str, list[str]]) -> Iterator[str]:
    """Ties go by name, so the order of a file's tables cannot affect the order in which events arrive."""
    sorter = TopologicalSorter(inputs)
    sorter.prepare()
    while ready := sorted(sorter.get_ready()):
        yield from ready
        sorter.done(*ready)


def without_disabled(all_planned: list[PlannedComponent]) -> list[PlannedComponent]:
    """Bypass disabled components for the events that they forward. Drop any that is left with no input."""
    removed: dict[str, PlannedComponent] = {}
    for planned in all_planned:
        written, planned.inputs = planned.inputs, {}
        for name, kinds in written.items():
            for source, offered in removed[name].inputs.items() if name in removed else [(name, kinds)]:
                planned.add_input(source, [kind for kind in kinds if kind in offered])
        if planned.table.get("enabled") is False or (written and not planned.inputs):
            removed[planned.name] = planned
    return [planned for planned in all_planned if planned.name not in removed]


def connect(
    name: str, table: Table, previous: str | None, all_planned: dict[str, PlannedComponent | None]
) -> Iterator[str]:
    """Fill in the component's inputs, and yield the errors. A component that failed to build is None."""
    planned = all_planned[name]
    inputs = table.get("inputs", [previous] if previous else [])
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if planned is not None and isinstance(planned.component, Source):
        if table.get("inputs"):
            yield "it is a source, and has no inputs. Remove that line."
    elif not isinstance(inputs, list) or not all(isinstance(each, str) for each in inputs):
        yield 'inputs should be a list of names, such as inputs = ["decode"]'
    elif planned is not None and not inputs:
        yield "it has no input. Name some with inputs = [...], or put a source such as files before it"
    else:
        for text in inputs:
            source_name, _, wanted = text.partition(".")
            if source_name not in all_planned:
                others = [each for each in all_planned if each != name]
                yield f"there is no input {source_name!r}. {suggestion(source_name, others)}"
            elif planned is not None and (source := all_planned[source_name]) is not None:
                yield from _connect_input(planned, source, wanted, all_planned)


def _connect_input(
    planned: PlannedComponent,
    source: PlannedComponent,
    wanted: str,
    all_planned: dict[str, PlannedComponent | None],
) -> Iterator[str]:
    offered = {kind.__name__: kind for kind in source.component.gives}
    if wanted and wanted not in offered:
        yield f"{source.name} emits no {wanted!r}. {suggestion(wanted, offered)}"
        return
    kinds = [offered[wanted]] if wanted else list(offered.values())
    takes = planned.component.takes
    if accepted := [kind for kind in kinds if issubclass(kind, takes)]:
        planned.add_input(source.name, accepted)
        return
    needs = _listed([kind for kind in takes if kind is not Health])
    suitable = [
        other.name
        for other in all_planned.values()
        if other and other is not planned and any(issubclass(kind, takes) for kind in other.component.gives)
    ]
    fix = f"Try inputs = {json.dumps(suitable)}." if suitable else "No component in this stack emits that."
    yield f"it accepts {needs}, but its input {source.name} emits {_listed(kinds)}. {fix}"


def _listed(kinds: list[type[Event]]) -> str:
    return ", ".join(kind.__name__ for kind in kinds) or "nothing"
