"""Runs several stacks in one process, each in a thread, for other threads to start, stop and change."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field

from ...components.event_fields import suggestion
from ...events import InputError
from ..definition.loader import StackFile
from .heap_trim import HeapTrimmer
from .stack import Stack

MAX_STACKS = 100
WAIT_SECONDS = 0.1
STOP_SECONDS = 20.0

Loader = Callable[[], StackFile]


@dataclass
class SupervisedStack:
    name: str
    load: Loader  # reads it anew
    stack: Stack
    is_vital: bool  # its failure ends the process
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
        """Before `run`."""
        return self._admit(name, load, load(), is_vital=True).stack

    def run(self, after_step: Callable[[], None] = lambda: None) -> None:
        """Until every stack has finished, or `stop` is called. One that was stopped may be started again."""
        first, *others = (each for each in list(self.stacks.values()) if each.is_vital)
        try:
            for hosted in others:
                self._launch(hosted)
                hosted.has_started.exception()  # one at a time: two threads that import one package can clash
            self._run(first, after_step)
            while self._has_work():
                threading.Event().wait(WAIT_SECONDS)
        finally:
            self.stop()
        for hosted in self.stacks.values():
            if hosted.is_vital and hosted.failure:
                raise hosted.failure

    def stop(self) -> None:
        """Safe to call from a signal handler or another thread."""
        self.is_stopping = True
        for hosted in list(self.stacks.values()):
            if not hosted.has_ended.is_set():
                hosted.stack.stop()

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
        hosted = self._admit(name, load, file, is_vital=False)
        self._launch(hosted)
        if (failure := hosted.has_started.exception()) is not None:
            del self.stacks[name]
            self.stacks |= {name: earlier} if earlier else {}
            raise failure

    def stop_stack(self, name: str | None) -> None:
        hosted = self.find(name)
        if hosted.state != "running":
            raise InputError(f"{hosted.name} has {hosted.state} already")
        hosted.stack.stop()
        if not hosted.has_ended.wait(STOP_SECONDS):
            raise InputError(f"{hosted.name} was told to stop, and has not yet")

    def reload(self, name: str | None) -> dict[str, str]:
        hosted = self.find(name)
        file = hosted.load()
        return hosted.stack.between_steps(lambda: hosted.stack.change(file))

    def reload_all(self) -> None:
        for hosted in [each for each in list(self.stacks.values()) if each.state == "running"]:
            try:
                self.tell(f"reloaded {hosted.name}: {describe(self.reload(hosted.name))}")
            except Exception as error:  # a plug-in may raise anything
                self.tell(f"{hosted.name} runs on as it was: {' '.join(str(error).split())}")

    def _admit(self, name: str, load: Loader, file: StackFile, is_vital: bool) -> SupervisedStack:
        def tell(text: str) -> None:
            self.tell(f"{name}: {text}" if len(self.stacks) > 1 else text)

        hosted = SupervisedStack(name, load, Stack(file, tell), is_vital)
        with self.lock:
            running = [each for each in self.stacks.values() if each.state == "running"]
            if self.is_stopping or (name not in self.stacks and len(self.stacks) >= MAX_STACKS):
                raise InputError("no further stack can start here")
            for other in running:
                if other.name == name:
                    raise InputError(f"a stack named {name} is running already")
                for held in other.stack.holds & hosted.stack.holds:
                    raise InputError(f"{other.name} uses {held} already. Give {name} its own.")
            self.stacks[name] = hosted
        return hosted

    def _launch(self, hosted: SupervisedStack) -> None:
        threading.Thread(target=self._run, args=(hosted, lambda: None), name=hosted.name, daemon=True).start()

    def _run(self, hosted: SupervisedStack, after_step: Callable[[], None]) -> None:
        try:
            heap = HeapTrimmer() if hosted.stack.is_live else None
            with hosted.stack.started():
                hosted.has_started.set_result(None)
                while hosted.stack.step():
                    after_step()
                    if heap:
                        heap.trim_if_due()
        except Exception as error:
            hosted.failure = error
            if not hosted.has_started.done():
                hosted.has_started.set_exception(error)
            if hosted.is_vital:
                self.stop()
            else:
                self.tell(f"{hosted.name} failed: {error}")
        finally:
            hosted.has_ended.set()

    def _has_work(self) -> bool:
        states = {each.state for each in list(self.stacks.values())}
        return "running" in states or ("stopped" in states and not self.is_stopping)


def describe(fates: dict[str, str]) -> str:
    return ", ".join(f"{name} {fate}" for name, fate in fates.items()) or "nothing changed"
