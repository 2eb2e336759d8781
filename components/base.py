"""The component interface.

The runtime builds a component from validated options, then calls `start`, then `process` and `advance` in
turn, then `finish` when its inputs have ended, and `close` whatever has happened since `start` was called.
The constructor does no I/O, because stacks are also built only to be validated. It raises `InputError` for
options that make no sense together.
"""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from heapq import heappop, heappush
from itertools import count
from typing import Any, Protocol

import msgspec

from ..events import Event

MAX_NOTICES = 100


class Options(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A component's settings. Names carry their units."""


def option(description: str, **limits: Any) -> msgspec.Meta:
    """For `Annotated`: what an option means, and limits such as `gt=0`."""
    return msgspec.Meta(description=description, **limits)


class Component:
    """One step of a stack. The first line of the docstring describes it in the component reference."""

    takes: tuple[type[Event], ...] = ()
    gives: tuple[type[Event], ...] = ()
    holds: tuple[str, ...] = ()  # what no other component can use meanwhile, such as a file that it writes
    is_fed_live: Callable[[], bool] = staticmethod(lambda: False)  # then blocking would lose packets
    readers: Callable[[], list[object]] = staticmethod(
        list
    )  # the components and listeners that get its events
    is_hurried = False  # the stack is stopping, so `finish` and `close` must not wait for long
    Options: type[Options] = Options
    options: Any

    def __init__(self, options: Any) -> None:
        self.options = options
        self.counters: Counter[str] = Counter()
        self.notices: list[str] = []
        self.troubles: dict[str, str] = {}
        # Set by the runtime
        self.send: Callable[[Sequence[Event]], None] = lambda batch: None
        self.tell: Callable[[str], None] = lambda text: None
        self._timers: list[tuple[float, int, Callable[[float], None]]] = []
        self._timer_numbers = count()

    def start(self) -> None:
        """Open files and sockets."""

    def process(self, batch: Sequence[Any]) -> None:
        """Handle one or more events of one type. Do not change them: other components get the same ones."""

    def advance(self, now: float) -> float:
        """The inputs have emitted all that began before `now`. Returns this component's own watermark.

        Time is the packets' time. It moves back only if the capturing machine's clock did.
        """
        return now

    def finish(self) -> None:
        """The inputs have ended: emit all that is left."""
        self.advance(math.inf)

    def close(self) -> None:
        """Release what `start` opened. Also called after a failure, even of `start` itself."""

    def adopt(self, options: Any) -> bool:
        """Apply new options while running, and keep the state. Return False to be replaced instead."""
        return False

    def spelled_out(self) -> dict[str, Any]:
        """Its resolved options, as a stack file would hold them, with defaults and short forms expanded."""
        return msgspec.json.decode(msgspec.json.encode(self.options), type=dict)

    def emit(self, batch: Sequence[Event]) -> None:
        """Send events of one type to the components that follow."""
        if batch:
            self.send(batch)

    def notice(self, text: str) -> None:
        """Print a message for the operator, once. It also appears in the report."""
        text = valid_text(text)
        if text in self.notices:
            return
        if len(self.notices) >= MAX_NOTICES:
            self.counters["skipped.notice_limit"] += 1
            return
        self.notices.append(text)
        self.tell(text)

    def trouble(self, subject: str, text: str) -> None:
        """Report a health problem, which lasts until `recovered` is called with the same subject."""
        if subject not in self.troubles:
            self.tell(text)
        self.troubles[subject] = valid_text(text)

    def recovered(self, subject: str, text: str) -> None:
        if self.troubles.pop(subject, None) is not None:
            self.tell(text)

    def all_counters(self) -> Counter[str]:
        """Its own, and those of any components that it runs."""
        return self.counters

    def at(self, time: float, callback: Callable[[float], None]) -> None:
        """Call `callback(time)` once the packets' time has come that far."""
        heappush(self._timers, (time, next(self._timer_numbers), callback))

    def fire_timers(self, now: float) -> None:
        while self._timers and self._timers[0][0] <= now:
            time, _, callback = heappop(self._timers)
            callback(time)


class RunningSubstack(Protocol):
    def process(self, batch: Sequence[Event]) -> None: ...

    def advance(self, now: float) -> float: ...


# Arguments: a built-in sub-stack's name, the event type to feed it, one of its outputs, and a listener.
SubstackRunner = Callable[
    [str, type[Event], str, Callable[[Sequence[Any]], None]], AbstractContextManager[RunningSubstack]
]


class Source(Component):
    """A component with no inputs. Of a stack's sources, the one that is furthest behind steps next."""

    watermark = -math.inf
    is_live = False  # it waits for events to happen, and need never end
    has_event_time = (
        True  # False if a later stage finds the events' times, and `watermark` is not one of them
    )
    progress: tuple[int, int] | None = None  # bytes read and bytes in all, where known
    run_substack: SubstackRunner  # set by the runtime, for a source that analyses a sample before it emits

    @property
    def can_wait(self) -> bool:
        """Whether nothing is lost if the stack stands still."""
        return not self.is_live

    def step(self) -> bool:
        """Emit some events and move `watermark`, blocking only briefly. Returns False at the end."""
        raise NotImplementedError


def valid_text(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()  # a file's name need not be valid text
