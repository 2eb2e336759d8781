"""A stack within a component. It reads from `input`, and what it gives goes to the component."""

from collections import Counter
from collections.abc import Callable, Sequence

from ...components import Component, Source
from ...events import Event
from ..definition.loader import Table
from ..definition.validation import InvalidStack, plan_parts
from ..definition.wiring import PlannedComponent, connect
from ..runtime.graph import Graph

INPUT, OUTPUT = "input", ".output"  # no component in a file can have a dot in its name


class InputAdapter(Source):
    """Stands for the outer component."""


class OutputAdapter(Component):
    takes = (Event,)

    def __init__(self, give: Callable[[Sequence[Event]], None]) -> None:
        super().__init__(None)
        self.give = give

    def process(self, batch: Sequence[Event]) -> None:
        self.give(batch)


def plan_substack(
    tables: Table,
    takes: tuple[type[Event], ...],
    give: Callable[[Sequence[Event]], None],
    faults: list[str],
    outputs: Sequence[str] = (),
    is_shared: bool = True,
) -> list[PlannedComponent]:
    """With no `outputs`, the last component is the output. `is_shared` says that several will run."""
    if not tables or INPUT in tables:
        raise InvalidStack("", [*faults, f"it needs components of its own, none of them named {INPUT}"])
    inlet = InputAdapter(None)
    inlet.gives = takes
    parts = plan_parts(tables, faults, PlannedComponent(INPUT, {}, inlet))
    for part in parts:
        if isinstance(part.component, Source) and part.component is not inlet:
            faults.append(f"{part.name}: a source cannot run here. Put it before the outer component.")
        for held in part.component.holds if is_shared else ():
            faults.append(f"{part.name}: its copies cannot share {held}. Put it after the outer component.")
    if faults:
        raise InvalidStack("", faults)
    outlet = PlannedComponent(OUTPUT, {}, OutputAdapter(give))
    if outputs:
        known: dict[str, PlannedComponent | None] = {part.name: part for part in parts}
        faults += [
            f"outputs: {each}"
            for each in connect(OUTPUT, {"inputs": list(outputs)}, None, known | {OUTPUT: outlet})
        ]
    else:
        last = max(parts, key=lambda part: [INPUT, *tables].index(part.name))
        outlet.inputs = {last.name: list(last.component.gives)}
    if faults:
        raise InvalidStack("", faults)
    return [*parts, outlet]


def emitted_by(parts: list[PlannedComponent]) -> tuple[type[Event], ...]:
    return tuple(dict.fromkeys(kind for kinds in parts[-1].inputs.values() for kind in kinds))


class Substack:
    """One running copy."""

    def __init__(self, parts: list[PlannedComponent], tell: Callable[[str], None]) -> None:
        self.graph = Graph(parts, tell)
        inlet = self.graph.stages[INPUT].component
        assert isinstance(inlet, InputAdapter)
        self.inlet = inlet

    def advance(self, now: float) -> float:
        self.inlet.watermark = now
        self.graph.advance()
        return self.graph.stages[OUTPUT].watermark

    def finish(self) -> None:
        self.graph.finish(self.graph.stages[INPUT])
        self.graph.advance()

    def counters(self) -> Counter[str]:
        return sum((stage.component.all_counters() for stage in self.graph.stages.values()), Counter())
