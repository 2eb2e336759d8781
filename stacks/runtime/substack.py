"""A stack that runs inside a component, which feeds its `input` and receives its output."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from ...components import Component, Source
from ...events import Event
from ..definition.includes import INCLUDE, expand_includes
from ..definition.loader import read_substack
from ..definition.stack_file import INPUT, InvalidStack, Table
from ..definition.validation import plan_components
from ..definition.wiring import PlannedComponent, connect
from .graph import Graph

OUTPUT = ".output"  # no component in a file can have a dot in its name


class InputAdapter(Source):
    """Emits the events that the outer component passes in."""


class OutputAdapter(Component):
    """Passes events to the outer component."""

    takes = (Event,)

    def __init__(self, emit_outside: Callable[[Sequence[Event]], None]) -> None:
        super().__init__(None)
        self.emit_outside = emit_outside

    def process(self, batch: Sequence[Event]) -> None:
        self.emit_outside(batch)


def plan_substack(
    tables: Table,
    takes: tuple[type[Event], ...],
    emit_outside: Callable[[Sequence[Event]], None],
    errors: list[str],
    outputs: Sequence[str] = (),
    is_shared: bool = True,
) -> list[PlannedComponent]:
    """With no `outputs`, the last component is the output. `is_shared` says that several will run."""
    if not tables or INPUT in tables:
        raise InvalidStack("", [*errors, f"it needs components of its own, none of them named {INPUT}"])
    input_adapter = InputAdapter(None)
    input_adapter.gives = takes
    all_planned = plan_components(tables, errors, PlannedComponent(INPUT, {}, input_adapter))
    for planned in all_planned:
        if isinstance(planned.component, Source) and planned.component is not input_adapter:
            errors.append(f"{planned.name}: a source cannot run here. Put it before the outer component.")
        for held in planned.component.holds if is_shared else ():
            errors.append(
                f"{planned.name}: its copies cannot share {held}. Put it after the outer component."
            )
    if errors:
        raise InvalidStack("", errors)
    output_adapter = PlannedComponent(OUTPUT, {}, OutputAdapter(emit_outside))
    if outputs:
        known: dict[str, PlannedComponent | None] = {planned.name: planned for planned in all_planned}
        errors += [
            f"outputs: {each}"
            for each in connect(OUTPUT, {"inputs": list(outputs)}, None, known | {OUTPUT: output_adapter})
        ]
    else:
        last = max(all_planned, key=lambda planned: [INPUT, *tables].index(planned.name))
        output_adapter.inputs = {last.name: list(last.component.gives)}
    if errors:
        raise InvalidStack("", errors)
    return [*all_planned, output_adapter]


def emitted_by(all_planned: list[PlannedComponent]) -> tuple[type[Event], ...]:
    return tuple(dict.fromkeys(kind for kinds in all_planned[-1].inputs.values() for kind in kinds))


class Substack:
    """One running instance."""

    def __init__(self, all_planned: list[PlannedComponent], tell: Callable[[str], None]) -> None:
        self.graph = Graph(all_planned, tell)
        input_adapter = self.graph.stages[INPUT].component
        assert isinstance(input_adapter, InputAdapter)
        self.input_adapter = input_adapter

    def process(self, batch: Sequence[Event]) -> None:
        self.input_adapter.emit(batch)

    def advance(self, now: float) -> float:
        self.input_adapter.watermark = now
        self.graph.advance()
        return self.graph.stages[OUTPUT].watermark

    def finish(self) -> None:
        self.graph.finish(self.graph.stages[INPUT])
        self.graph.advance()

    def counters(self) -> Counter[str]:
        return sum((stage.component.all_counters() for stage in self.graph.stages.values()), Counter())


@contextmanager
def run_substack(
    name: str, accepts: type[Event], output: str, listener: Callable[[Sequence[Any]], None]
) -> Iterator[Substack]:
    """Run a built-in sub-stack for a source: see `Source.run_substack`. Notices are discarded."""
    include = {"outputs": [f"{name}.{output}"], "components": {name: {"type": INCLUDE}}}
    table = expand_includes(name, include, read_substack)
    planned = plan_substack(table["components"], (accepts,), listener, [], table["outputs"])
    substack = Substack(planned, lambda text: None)
    with closing(substack.graph):
        substack.graph.start()
        yield substack
        substack.finish()
