"""Works out which events each component takes from which other, and in what order they run."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter

from ...components import Component, Source
from ...components.event_fields import suggestion
from ...events import Event, Health
from .loader import Table


@dataclass
class PlannedComponent:
    """A component with its place in a stack. `inputs` maps each input's name to the types taken from it."""

    name: str
    table: Table
    component: Component
    inputs: dict[str, list[type[Event]]] = field(default_factory=dict)

    def take(self, source: str, kinds: list[type[Event]]) -> None:
        if kinds:
            self.inputs[source] = list(dict.fromkeys(self.inputs.get(source, []) + kinds))


def in_order(parts: dict[str, PlannedComponent], faults: list[str]) -> list[PlannedComponent]:
    """Each part after its inputs."""
    inputs = {name: list(part.inputs) for name, part in parts.items()}
    while True:
        try:
            return [parts[name] for name in TopologicalSorter(inputs).static_order()]
        except CycleError as error:
            loop = error.args[1]
            fix = f"Take {loop[-2]!r} out of them."
            faults.append(f"{loop[-1]}: its inputs form a loop ({' -> '.join(loop)}). {fix}")
            inputs[loop[-1]].remove(loop[-2])


def without_disabled(parts: list[PlannedComponent]) -> list[PlannedComponent]:
    """What a disabled part would have passed on goes straight through. A part left with no input goes too."""
    removed: dict[str, PlannedComponent] = {}
    for part in parts:
        written, part.inputs = part.inputs, {}
        for name, kinds in written.items():
            for source, offered in removed[name].inputs.items() if name in removed else [(name, kinds)]:
                part.take(source, [kind for kind in kinds if kind in offered])
        if part.table.get("enabled") is False or (written and not part.inputs):
            removed[part.name] = part
    return [part for part in parts if part.name not in removed]


def connect(
    name: str, table: Table, previous: str | None, parts: dict[str, PlannedComponent | None]
) -> Iterator[str]:
    """Fills in the part's inputs, and yields the faults. A part that could not be made is None."""
    part = parts[name]
    inputs = table.get("inputs", [previous] if previous else [])
    inputs = [inputs] if isinstance(inputs, str) else inputs
    if part is not None and isinstance(part.component, Source):
        if table.get("inputs"):
            yield "it is a source, and takes no inputs. Remove that line."
    elif not isinstance(inputs, list) or not all(isinstance(each, str) for each in inputs):
        yield 'inputs should be a list of names, such as inputs = ["decode"]'
    elif part is not None and not inputs:
        yield "it has no input. Name some with inputs = [...], or put a source such as files before it"
    else:
        for text in inputs:
            source_name, _, wanted = text.partition(".")
            if source_name not in parts:
                others = [each for each in parts if each != name]
                yield f"there is no input {source_name!r}. {suggestion(source_name, others)}"
            elif part is not None and (source := parts[source_name]) is not None:
                yield from _take_from(part, source, wanted, parts)


def _take_from(
    part: PlannedComponent, source: PlannedComponent, wanted: str, parts: dict[str, PlannedComponent | None]
) -> Iterator[str]:
    offered = {kind.__name__: kind for kind in source.component.gives}
    if wanted and wanted not in offered:
        yield f"{source.name} gives no {wanted!r}. {suggestion(wanted, offered)}"
        return
    kinds = [offered[wanted]] if wanted else list(offered.values())
    takes = part.component.takes
    if taken := [kind for kind in kinds if issubclass(kind, takes)]:
        part.take(source.name, taken)
        return
    needs = _listed([kind for kind in takes if kind is not Health])
    fitting = [
        other.name
        for other in parts.values()
        if other and other is not part and any(issubclass(kind, takes) for kind in other.component.gives)
    ]
    fix = f"Try inputs = {json.dumps(fitting)}." if fitting else "No component in this stack gives that."
    yield f"it takes {needs}, but its input {source.name} gives {_listed(kinds)}. {fix}"


def _listed(kinds: list[type[Event]]) -> str:
    return ", ".join(kind.__name__ for kind in kinds) or "nothing"
