"""Small components that show what the runtime does. Stacks name them by import path."""

import math
import time
from textwrap import dedent

from cachetap.components import Component, Options, Source
from cachetap.events import Event, Gap, Health
from cachetap.stacks import Stack
from cachetap.stacks.definition.loader import parse


class Ping(Event):
    ts: float
    key: str = ""


class Total(Event):
    key: str
    count: int


class Pings(Source):
    """Each step is one batch, such as "1a 2b": the times and keys. A bare time moves only the watermark."""

    gives = (Ping,)

    class Options(Options):
        steps: tuple[str, ...] = ()

    def start(self):
        self.steps = iter(self.options.steps)

    def step(self):
        step = next(self.steps, None)
        if step is None:
            return False
        pings = [Ping(float(word.rstrip("abc")), word.lstrip("0123456789.")) for word in step.split()]
        self.emit([ping for ping in pings if ping.key])
        self.watermark = pings[-1].ts
        return True


class Log(Component):
    """Passes pings on, and writes down each call. It can fail in one of them, or hold time back."""

    takes = gives = (Ping,)

    class Options(Options):
        fail_in: str = ""
        lag_seconds: float = 0.0
        timer_seconds: float = 0.0

    def __init__(self, options):
        super().__init__(options)
        self.calls = []

    def called(self, name):
        return [detail for each, detail in self.calls if each == name]

    def note(self, name, detail=None):
        self.calls.append((name, detail))
        if name == self.options.fail_in:
            raise RuntimeError(f"failed in {name}")

    def start(self):
        self.note("start")
        if self.options.timer_seconds:
            self.at(self.options.timer_seconds, self.fire)

    def fire(self, time):
        self.note("timer", time)
        self.at(time + self.options.timer_seconds, self.fire)

    def process(self, batch):
        self.note("process", " ".join(f"{ping.ts:g}{ping.key}" for ping in batch))
        self.counters["pings"] += len(batch)
        self.emit(batch)

    def advance(self, now):
        if now < math.inf:
            self.note("advance", now)
        return now - self.options.lag_seconds

    def finish(self):
        self.note("finish")

    def close(self):
        self.note("close")


class Count(Component):
    """Passes pings on, and gives their number at the end."""

    takes = (Ping,)
    gives = (Ping, Total)
    key, count = "", 0

    def process(self, batch):
        self.key, self.count = batch[0].key, self.count + len(batch)
        self.emit(batch)

    def finish(self):
        self.emit([Total(self.key, self.count)])


class Gather(Component):
    takes = (Ping, Total, Health, Gap)

    def start(self):
        self.events = []

    def process(self, batch):
        self.events += batch


class Stray(Component):
    """Emits what it never declared."""

    takes = gives = (Ping,)

    def process(self, batch):
        self.emit([Total("", 0)])


def stack_of(text):
    """From a stack file's components, where `toy:` stands for this module."""
    text = "version = 1\n" + dedent(text).replace("toy:", f"{__name__}:")
    return Stack(parse("test.toml", text.encode()))


def run(text):
    stack = stack_of(text)
    stack.run()
    return stack


def counters(stack):
    return {health.component: health.counters for health in stack.health()}


class Clock(Source):
    """Gives numbered pings for as long as it runs."""

    gives = (Ping,)
    is_live = True
    sent = 0

    def step(self):
        self.emit([Ping(self.sent + number, "ab"[number % 2]) for number in range(10)])
        self.sent += 10
        self.watermark = self.sent
        time.sleep(0.0005)
        return True


class Delay(Component):
    """Holds pings back until time has passed them by `seconds`. It can adopt any delay but 13."""

    takes = gives = (Ping,)

    class Options(Options):
        seconds: float = 25.0

    def start(self):
        self.held = []

    def adopt(self, options):
        self.options = options if options.seconds != 13 else self.options
        return options.seconds != 13

    def process(self, batch):
        self.held += batch

    def advance(self, now):
        due = now - self.options.seconds
        self.emit([ping for ping in self.held if ping.ts < due])
        self.held = [ping for ping in self.held if ping.ts >= due]
        return due
