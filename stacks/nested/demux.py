"""The component that runs a stack of its own for each value of a key."""

import math
from collections import Counter, OrderedDict
from collections.abc import Hashable, Sequence
from contextlib import ExitStack
from typing import Annotated, Any

from ...components import Component, base, option
from ...components.event_fields import Field, event_type
from ...events import Event, InputError
from ..runtime.substack import Substack, emitted_by, plan_substack


class Branch(Substack):
    last_used = math.inf  # until the time of its latest batch is known


class Demux(Component):
    """Runs a stack for each value of a key, until it is idle. Emits what its last component emits."""

    class Options(base.Options):
        event: Annotated[str, option("The event type to split, such as Chain")]
        key: Annotated[str, option("A dotted path, such as client.site")]
        components: Annotated[dict[str, Any], option("The stack for each key, whose source is named input")]
        idle_seconds: Annotated[float, option("A stack with no event for this long is finished", gt=0)] = 60.0
        max_keys: Annotated[int, option("Stacks at once; more finishes the longest idle", gt=0)] = 1000

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.takes = (event_type(options.event),)
        self.branches: OrderedDict[Hashable, Branch] = OrderedDict()
        errors: list[str] = []
        try:
            self.key = Field(self.takes[0], options.key)
        except InputError as error:
            errors.append(str(error))
        self.gives = emitted_by(plan_substack(options.components, self.takes, self.emit, errors))

    def process(self, batch: Sequence[Event]) -> None:
        groups: dict[Hashable, list[Event]] = {}
        for event in batch:
            groups.setdefault(self.key.read(event), []).append(event)
        for key, events in groups.items():
            branch = self.branches.get(key) or self._open(key)
            self.branches.move_to_end(key)
            branch.last_used = math.inf
            branch.process(events)

    def advance(self, now: float) -> float:
        reached = now
        for key, branch in list(self.branches.items()):
            branch.last_used = min(branch.last_used, now)
            expiry = branch.last_used + self.options.idle_seconds
            if now >= expiry:
                branch.input_adapter.watermark = expiry
                self._finish_branch(key)
            else:
                reached = min(reached, branch.advance(now))
        return reached

    def finish(self) -> None:
        for key in list(self.branches):
            self._finish_branch(key)

    def all_counters(self) -> Counter[str]:
        counters = self.counters.copy()
        for branch in self.branches.values():
            counters.update(branch.counters())
        return counters

    def close(self) -> None:
        with ExitStack() as closing:
            while self.branches:
                closing.callback(self.branches.popitem()[1].graph.close)

    def _open(self, key: Hashable) -> Branch:
        if len(self.branches) >= self.options.max_keys:
            self.counters["evicted.branch"] += 1
            self._finish_branch(next(iter(self.branches)))
        all_planned = plan_substack(self.options.components, self.takes, self.emit, [])
        branch = self.branches[key] = Branch(all_planned, self.notice)
        self.counters["branches"] += 1
        branch.graph.start()
        return branch

    def _finish_branch(self, key: Hashable) -> None:
        branch = self.branches[key]
        branch.finish()
        self.counters.update(self.branches.pop(key).counters())
        branch.graph.close()
