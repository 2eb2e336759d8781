"""Watches one figure of one site, cache or origin for a lasting change for the worse.

Each signal is a CUSUM test. A time step adds evidence in proportion to how far its count is above the
threshold, or takes some away. So a busy site is judged in three steps, and a quiet one when it has had enough
requests. A step adds at most a third of what raises the signal, so no single burst can. Evidence is divided
by the dispersion that the figure has shown, as requests come in clusters.

The normal level is learnt only from steps that left no evidence, so an incident does not become normal.
"""

import math

RAISED = 18.0  # evidence, in nats: by chance, about once in 65 million steps
MAX_GAIN = RAISED / 3
MAX_LOSS = RAISED / 6  # while it is raised: it takes six good steps to end
LEAK = RAISED / 90  # in each step, so that scattered evidence does not add up
MEMORY_STEPS = 180.0
MIN_MEMORY = 300.0  # observations that a quiet site remembers, however old
MIN_PAST_STEPS = 9.0
MIN_PAST_REQUESTS = 50.0
MIN_PAST_FETCHES = 10.0
MAX_DISPERSION = 50.0
BUSY_REQUESTS = 40.0  # in a step
SPARSE_REQUESTS = 3.0
DAY_STEPS = 8640
PAUSE_KEPT = 0.99999  # in each step with traffic
RECENT_WEIGHT = 0.6  # of the earlier steps in `value`


class Signal:
    """Follows `count` out of `size`. A subclass sets the threshold, and weighs a step against it."""

    def __init__(self, needs_past: bool = True) -> None:
        self.needs_past = needs_past
        self.evidence = 0.0
        self.is_raised = False
        self.since = 0.0  # the start of the step with which the evidence began
        self.until = 0.0  # the end of the last step that was above the threshold
        self.muted_until = 0.0
        self.normal = self.threshold = 0.0
        self.dispersion = 2.0
        self.past_count = self.past_size = self.past_steps = 0.0
        self.new_count = self.new_size = self.new_steps = 0.0  # since the evidence began
        self.recent_count = self.recent_size = 0.0
        self.set_threshold()

    def has_past(self) -> bool:
        return self.past_steps >= MIN_PAST_STEPS and self.past_size >= MIN_PAST_REQUESTS

    def is_due(self) -> bool:
        return self.evidence >= RAISED and not self.is_raised

    def value(self) -> float | None:
        return self.recent_count / self.recent_size if self.recent_size > 0.05 else None

    def update(self, count: float, size: float, start: float, end: float, steps: float) -> None:
        """`steps` is the number since the last call. The earlier ones were empty."""
        self.recent_count = self.recent_count * RECENT_WEIGHT + count
        self.recent_size = self.recent_size * RECENT_WEIGHT + size
        self.new_count += count
        self.new_size += size
        self.new_steps += steps
        if self.is_raised:
            gain = max(-MAX_LOSS, self.weigh_raised(count, size))
        elif self.has_past() or not self.needs_past:
            gain = self.weigh(count, size)
        else:
            gain = 0.0
        if gain > 0:
            if self.evidence == 0:
                self.since = start
            self.until = end
            self.evidence = min(RAISED, self.evidence + min(gain, MAX_GAIN))
        else:
            self.evidence = max(0.0, self.evidence + gain - LEAK)
        if self.evidence > 0:
            return
        if self.is_raised:
            self.reset()
        else:
            self.accept()

    def reset(self) -> None:
        """Drops the evidence, and the steps since it began."""
        self.evidence = self.new_count = self.new_size = self.new_steps = 0.0
        self.is_raised = False

    def accept(self) -> None:
        """Takes the steps since the evidence began as normal."""
        if self.new_size > 0 and self.past_size >= MIN_PAST_FETCHES:
            deviation = self.new_count - self.normal * self.new_size
            observed = min(MAX_DISPERSION, deviation * deviation / (self.variance() * self.new_size))
            self.dispersion = max(1.0, self.dispersion + (observed - self.dispersion) / 30)
        if self.past_steps > MEMORY_STEPS and self.past_size > MIN_MEMORY:
            kept = max(MEMORY_STEPS / self.past_steps, MIN_MEMORY / self.past_size)
            self.past_count *= kept
            self.past_size *= kept
            self.past_steps *= kept
        self.past_count += self.new_count
        self.past_size += self.new_size
        self.past_steps += self.new_steps
        self.reset()
        if self.past_size > 0:
            self.normal = self.past_count / self.past_size
        self.set_threshold()

    def variance(self) -> float:
        """Of one observation, if they were independent."""
        return max(0.005, self.normal * (1 - self.normal))

    def set_threshold(self) -> None:
        raise NotImplementedError

    def weigh(self, count: float, size: float) -> float:
        return 3 * (count - self.threshold * size) / self.dispersion

    def weigh_raised(self, count: float, size: float) -> float:
        """It grows only above the threshold, and falls only below the level half way back to normal."""
        margin = max(1e-6, (self.threshold - self.normal) / 2)
        excess = (count - (self.normal + margin) * size) / margin
        return excess if excess < 0 or count > self.threshold * size else 0.0


class Failures(Signal):
    """The share of users' requests that fail."""

    def set_threshold(self) -> None:
        floor = 0.05 if self.has_past() else 0.2
        self.threshold = min(max(floor, 4 * self.normal), (1 + self.normal) / 2)


class FetchFailures(Signal):
    """The share of fetches that fail, or have long had no response."""

    def has_past(self) -> bool:
        return self.past_steps >= MIN_PAST_STEPS and self.past_size >= MIN_PAST_FETCHES

    def set_threshold(self) -> None:
        floor = 0.2 if self.has_past() else 0.6  # a name's first address may always be refused
        self.threshold = min(max(floor, 3 * self.normal), (1 + self.normal) / 2)


class Misses(Signal):
    """The share of requests that are no hits. They must also be more: hits fall by nature with traffic."""

    def set_threshold(self) -> None:
        self.threshold = self.normal + max(0.15, (1 - self.normal) / 4)

    def weigh(self, count: float, size: float) -> float:
        usual = self.past_size / self.past_steps
        return 1.5 * (count - self.threshold * max(size, usual) - 1) / self.dispersion


class NewReasons(Signal):
    """The share of requests that miss for a reason that is no part of a copy's life."""

    def set_threshold(self) -> None:
        self.threshold = 0.03 + 1.2 * self.normal

    def weigh(self, count: float, size: float) -> float:
        return 2 * (count - self.threshold * size) / self.dispersion


class Load(Signal):
    """Fetches in each step. `floor` is the most that the same visitors in greater numbers would cause."""

    def __init__(self) -> None:
        super().__init__()
        self.floor = 0.0

    def has_past(self) -> bool:
        return self.past_steps >= MIN_PAST_STEPS

    def variance(self) -> float:
        return max(1.0, self.normal)

    def set_threshold(self) -> None:
        self.threshold = max(3 * self.normal, self.normal + 10)

    def weigh(self, count: float, size: float) -> float:
        return (count - max(self.threshold, self.floor)) / self.dispersion

    def weigh_raised(self, count: float, size: float) -> float:
        return Signal.weigh_raised(self, count, size) * MAX_LOSS  # a step is its only observation


class Latency(Signal):
    """The logarithm of the wait for an origin's first byte, so that a few slow pages count for little."""

    def has_past(self) -> bool:
        return self.past_steps >= MIN_PAST_STEPS and self.past_size >= MIN_PAST_FETCHES

    def variance(self) -> float:
        return 1.0

    def set_threshold(self) -> None:
        usual = math.exp(self.normal)
        self.threshold = math.log(max(3 * usual, usual + 0.2))

    def weigh(self, count: float, size: float) -> float:
        return 2 * (count - self.threshold * size) / self.dispersion


class Silence(Signal):
    """The share of steps with no request. `rate` is the usual number of requests in a step.

    Light traffic may be one crawler, so its pause must also be twice as long as any of the last week or so.
    """

    def __init__(self) -> None:
        super().__init__()
        self.rate = 0.0
        self.steps = self.pause = self.longest_pause = 0.0  # in steps

    def has_past(self) -> bool:
        return self.past_steps >= MIN_PAST_STEPS and self.rate > 0

    def is_due(self) -> bool:
        is_unusual = self.rate >= BUSY_REQUESTS or self.pause > 2 * self.longest_pause
        if self.rate < SPARSE_REQUESTS and self.steps < DAY_STEPS:  # its nights have not been seen yet
            return False
        return is_unusual and self.evidence >= RAISED and not self.is_raised

    def count_pause(self, is_empty: bool) -> None:
        self.steps += 1
        if is_empty:
            self.pause += 1
            return
        if self.rate < BUSY_REQUESTS:
            self.longest_pause = max(self.longest_pause * PAUSE_KEPT, self.pause)
        self.pause = 0.0

    def set_threshold(self) -> None:
        self.threshold = 1.0

    def weigh(self, count: float, size: float) -> float:
        """The chance of an empty step is taken from those seen, and from requests that come in fives."""
        chance = max(self.normal, math.exp(-min(self.rate, 100.0) / 5), 0.002)
        return -math.log(chance) + 1e-9 if count else -RAISED

    def weigh_raised(self, count: float, size: float) -> float:
        return MAX_GAIN if count and self.evidence == RAISED else -MAX_LOSS
