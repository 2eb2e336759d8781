"""Runs a stack."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from ...components import Component, Source
from ...events import Health, InputError
from ..definition.stack_file import StackFile
from ..definition.validation import plan
from ..definition.wiring import PlannedComponent
from . import reconfiguration
from .graph import Graph, copies
from .substack import run_substack

HEALTH_SECONDS = 1.0
TASK_SECONDS = 20.0

Result = TypeVar("Result")


class Stack:
    """Raises `InvalidStack` if the file is not valid. `tell` is called with each notice."""

    def __init__(self, file: StackFile, tell: Callable[[str], None] = lambda text: None) -> None:
        self.file = file
        self.actions: set[str] = set()
        self.parts = _plan(file, self.actions)
        self.graph = Graph(self.parts, tell)
        self.is_stopping = False
        self.has_ended = False
        self.tasks: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self.health_time = -math.inf

    def __getitem__(self, name: str) -> Component:
        return self.graph.stages[name].component

    def subscribe(self, name: str, listener: Callable[[Sequence[Any]], None]) -> None:
        """Call `listener` with each batch that the named component emits."""
        self.graph.stages[name].listeners.append(lambda batch: listener(copies(batch)))

    def run(self, after_step: Callable[[], None] = lambda: None) -> None:
        """Until the sources end or `stop` is called. Either way, the stack is drained."""
        with self.started():
            while self.step():
                after_step()

    @contextmanager
    def started(self) -> Iterator[None]:
        """Start and close the stack, for a caller that calls `step` itself."""
        try:
            self.graph.start()
            yield
        finally:
            self.has_ended = True
            self.graph.close()

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self.is_stopping = True
        for planned in self.parts:
            planned.component.is_hurried = True

    def change(self, file: StackFile) -> dict[str, str]:
        """Become the stack in `file`, or raise `InputError` and stay as before. Only between two steps.

        Returns the result for each component that changed. The others keep their state.
        """
        actions: set[str] = set()
        all_planned = _plan(file, actions)
        results = reconfiguration.apply(self.graph, all_planned)
        self.file, self.parts, self.actions = file, all_planned, actions
        return results

    def between_steps(self, task: Callable[[], Result]) -> Result:
        """From another thread: have the stack's own thread call `task`, and wait for it."""
        done = Future[Result]()
        self.tasks.append((task, done))
        deadline = time.monotonic() + TASK_SECONDS
        while not wait([done], 0.1).done:
            if (self.has_ended or time.monotonic() > deadline) and done.cancel():
                raise InputError(f"the stack {'has ended' if self.has_ended else 'is stuck in a step'}")
        return done.result()

    @property
    def is_live(self) -> bool:
        return any(
            isinstance(planned.component, Source) and planned.component.is_live for planned in self.parts
        )

    @property
    def holds(self) -> set[str]:
        return {held for planned in self.parts for held in planned.component.holds}

    def health(self) -> list[Health]:
        """Each component's counters and notices."""
        return self.graph.health()

    @property
    def progress(self) -> tuple[int, int] | None:
        """Bytes read and bytes in all, over the sources that know."""
        sources = [stage.component for stage in self.graph.stages.values()]
        known = [source.progress for source in sources if isinstance(source, Source) and source.progress]
        return (sum(done for done, _ in known), sum(total for _, total in known)) if known else None

    def step(self) -> bool:
        """Returns False once the sources have ended."""
        while self.tasks:
            self._run_task(*self.tasks.popleft())
        graph = self.graph
        sources = [stage for stage in graph.stages.values() if not (stage.inputs or stage.has_finished)]
        if not sources:
            return False
        stage = min(sources, key=lambda stage: stage.watermark)
        source = stage.component
        assert isinstance(source, Source)
        if self.is_stopping or not source.step():
            graph.finish(stage)
        else:
            now = time.monotonic() if self.is_live else source.watermark
            if abs(now - self.health_time) >= HEALTH_SECONDS:
                self.health_time = now
                graph.share_health(list(graph.stages.values()))
        graph.advance()
        return True

    @staticmethod
    def _run_task(task: Callable[[], Any], done: Future[Any]) -> None:
        if done.set_running_or_notify_cancel():
            try:
                done.set_result(task())
            except Exception as error:
                done.set_exception(error)


def _plan(file: StackFile, actions: set[str]) -> list[PlannedComponent]:
    all_planned = plan(file, actions=actions)
    for planned in all_planned:
        if isinstance(planned.component, Source):
            planned.component.run_substack = run_substack
    return all_planned
