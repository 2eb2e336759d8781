# cython: wraparound=False
"""Gives each transaction its `delivery`, from the acknowledgements that follow its last byte."""

from collections import deque

from ...events import Delivery, Gap, NoResponse, Transaction, Underway
from .ack_timing import MAX_WAIT_SECONDS, MIN_LINK_SECONDS, AckTimer, Burst, SlowLinks

MAX_HELD = 20_000  # transactions; past that, late ACKs are not awaited
KEEP_SECONDS = 2.0  # of every burst, for transactions that reassembly or decryption delays
MAX_OLD_RESPONSES = 16  # on one connection: older bursts that may have begun a response that is still open
MAX_SECONDS = 1e6  # a clock that steps must not give a value that cannot be decoded

# What a stage emits at one time, and the watermark after it
Output = tuple[list[Underway], list[Transaction], list[Gap], list[NoResponse], float]


class DeliveryQueue:
    """Delays a stage's whole output until its ACKs have had time to come, so that the order stays."""

    def __init__(self, links: SlowLinks) -> None:
        self.links = links
        self.waiting: deque[tuple[float, float, Output]] = deque()  # when each is due, and was taken
        self.held = 0
        self.watermark = self.trimmed_at = float("-inf")

    def exchange(self, output: Output, now: float) -> list[Output]:
        """Takes the output of time `now`, and returns those that are due. Also sets `watermark`."""
        self.waiting.append((min(now, _latest_end(output[1])) + MAX_WAIT_SECONDS, now, output))
        self.held += len(output[1])
        due = []
        while self.waiting and (self.waiting[0][0] <= now or self.held > MAX_HELD):
            _, taken_at, output = self.waiting.popleft()
            self.held -= len(output[1])
            self.watermark = output[4]
            due.append(output)
            if self.links.timers:
                self._describe(output[1], now)
                self._trim(taken_at, now)
        return due

    def _describe(self, transactions: list[Transaction], now: float) -> None:
        timers = self.links.timers
        for each in transactions:
            timer = timers.get((each.client, each.client_port, each.server, each.server_port))
            if timer is not None and each.response_start is not None:
                timer.expire(now)
                each.delivery = _delivery(timer, each.response_start, each.end)

    def _trim(self, taken_at: float, now: float) -> None:
        if abs(taken_at - self.trimmed_at) >= KEEP_SECONDS:
            self.trimmed_at = taken_at
            for timer in list(self.links.timers.values()):
                timer.expire(now)
                _drop_bursts(timer, taken_at - KEEP_SECONDS)


def _latest_end(transactions: list[Transaction]) -> float:
    latest = float("-inf")
    for each in transactions:
        latest = max(latest, each.end)
    return latest


def _delivery(timer: AckTimer, start: float, end: float) -> Delivery | None:
    first, last = _burst_at(timer, start), _burst_at(timer, end)
    if first is None or last is None:
        return None
    last_byte = _bounded(last.last_arrival - end)
    first_byte = _bounded((first.last_arrival if first.first_arrival < 0 else first.first_arrival) - start)
    transfer = _bounded(min(end, last.end) - start - (last.idle - first.idle))
    if transfer + last_byte < MIN_LINK_SECONDS:
        return None
    return Delivery(min(first_byte, _bounded(end - start + last_byte)), last_byte, transfer)


def _bounded(seconds: float) -> float:
    """In whole microseconds. `round` would format the number, which is slow."""
    microseconds = int(min(max(0.0, seconds), MAX_SECONDS) * 1e6 + 0.5)
    return microseconds / 1e6


def _burst_at(timer: AckTimer, time: float) -> Burst | None:
    """The last burst that had begun at this time."""
    history = timer.history
    assert history is not None
    low, high = 0, len(history)
    while low < high:
        middle = (low + high) // 2
        burst = history[middle]
        if burst.start <= time:
            low = middle + 1
        else:
            high = middle
    return history[low - 1] if low else None


def _drop_bursts(timer: AckTimer, before: float) -> None:
    history = timer.history
    assert history is not None
    if timer.burst.end < before:
        timer.forget()
        return
    old, kept = 0, []
    while old < timer.pending:
        burst = history[old]
        if burst.end >= before:
            break
        if burst.starts_response:
            kept.append(burst)
        old += 1
    del kept[: max(0, len(kept) - MAX_OLD_RESPONSES)]
    history[:old] = kept
    timer.pending -= old - len(kept)
    timer.links.burst_count -= old - len(kept)
