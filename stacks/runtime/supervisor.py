"""Runs several stacks in one process, each in a thread, for other threads to start, stop and change."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

from ...components.event_fields import suggestion
from ...events import InputError
from ..definition.stack_file import StackFile
from .heap_trim import HeapTrimmer
from .stack import Stack

MAX_STACKS = 100
WAIT_SECONDS = 0.1
STOP_SECONDS = 20.0

Loader = Callable[[], StackFile]


@dataclass
class SupervisedStack:
    name: str
    load: Loader  # reads the file again
    stack: Stack
    is_essential: bool  # its failure ends the process
    has_started: Future[None] = field(default_factory=Future)
    has_ended: threading.Event = field(default_factory=threading.Event)
    failure: BaseException | None = None

    @property
    def state(self) -> str:
        if not self.has_ended.is_set():
            return "running"
        return "failed" if self.failure else "stopped" if self.stack.is_stopping else "finished"


class Supervisor:
    def __init__(self, tell: Callable[[str], None] = lambda text: None) -> None:
        self.tell = tell
        self.stacks: dict[str, SupervisedStack] = {}
        self.is_stopping = False
        self.lock = threading.Lock()

    def add(self, name: str, load: Loader) -> Stack:
        """Call it before `run`."""
        return self._register(name, load, load(), is_essential=True).stack

    def run(self, after_step: Callable[[], None] = lambda: None) -> None:
        """Until every stack has finished, or `stop` is called. One that was stopped may be started again."""
        first, *others = (each for each in list(self.stacks.values()) if each.is_essential)
        try:
            for supervised in others:
                self._launch(supervised)
                supervised.has_started.exception()  # one at a time: imports in two threads can clash
            self._run(first, after_step)
            while self._has_work():
                threading.Event().wait(WAIT_SECONDS)
        finally:
            self.stop()
        for supervised in self.stacks.values():
            if supervised.is_essential and supervised.failure:
                raise supervised.failure

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self.is_stopping = True
        for supervised in list(self.stacks.values()):
            if not supervised.has_ended.is_set():
                supervised.stack.stop()

    def find(self, name: str | None) -> SupervisedStack:
        """With no name, the only one."""
        if name is None and len(self.stacks) == 1:
            return next(iter(self.stacks.values()))
        if name not in self.stacks:
            problem = "several stacks run here: name one" if name is None else f"there is no stack {name!r}"
            raise InputError(f"{problem}. {suggestion(name or '', self.stacks)}")
        return self.stacks[name]

    def start_stack(self, name: str, load: Loader, file: StackFile) -> None:
        earlier = self.stacks.get(name)
        supervised = self._register(name, load, file, is_essential=False)
        self._launch(supervised)
        if (failure := supervised.has_started.exception()) is not None:
            del self.stacks[name]
            self.stacks |= {name: earlier} if earlier else {}
            raise failure

    def stop_stack(self, name: str | None) -> None:
        supervised = self.find(name)
        if supervised.state != "running":
            raise InputError(f"{supervised.name} has {supervised.state} already")
        supervised.stack.stop()
        if not supervised.has_ended.wait(STOP_SECONDS):
            raise InputError(f"{supervised.name} is still stopping")

    def reload(self, name: str | None) -> dict[str, str]:
        supervised = self.find(name)
        file = supervised.load()
        return supervised.stack.between_steps(lambda: supervised.stack.change(file))

    def reload_all(self) -> None:
        for supervised in [each for each in list(self.stacks.values()) if each.state == "running"]:
            try:
                self.tell(f"reloaded {supervised.name}: {describe(self.reload(supervised.name))}")
            except Exception as error:  # a plug-in may raise anything
                self.tell(f"{supervised.name} keeps running unchanged: {' '.join(str(error).split())}")

    def _register(self, name: str, load: Loader, file: StackFile, is_essential: bool) -> SupervisedStack:
        def tell(text: str) -> None:
            self.tell(f"{name}: {text}" if len(self.stacks) > 1 else text)

        supervised = SupervisedStack(name, load, Stack(file, tell), is_essential)
        with self.lock:
            running = [each for each in self.stacks.values() if each.state == "running"]
            if self.is_stopping or (name not in self.stacks and len(self.stacks) >= MAX_STACKS):
                raise InputError("no further stack can start here")
            for other in running:
                if other.name == name:
                    raise InputError(f"a stack named {name} is running already")
                for held in other.stack.holds & supervised.stack.holds:
                    raise InputError(f"{other.name} uses {held} already. Give {name} its own.")
            self.stacks[name] = supervised
        return supervised

    def _launch(self, supervised: SupervisedStack) -> None:
        threading.Thread(
            target=self._run, args=(supervised, lambda: None), name=supervised.name, daemon=True
        ).start()

    def _run(self, supervised: SupervisedStack, after_step: Callable[[], None]) -> None:
        try:
            heap = HeapTrimmer() if supervised.stack.is_live else None
            with supervised.stack.started():
                supervised.has_started.set_result(None)
                while supervised.stack.step():
                    after_step()
                    if heap:
                        heap.trim_if_due()
        except Exception as error:
            supervised.failure = error
            if not supervised.has_started.done():
                supervised.has_started.set_exception(error)
            if supervised.is_essential:
                self.stop()
            else:
                self.tell(f"{supervised.name} failed: {error}")
        finally:
            supervised.has_ended.set()

    def _has_work(self) -> bool:
        states = {each.state for each in list(self.stacks.values())}
        return "running" in states or ("stopped" in states and not self.is_stopping)


def describe(results: dict[str, str]) -> str:
    return ", ".join(f"{name} {result}" for name, result in results.items()) or "nothing changed"
