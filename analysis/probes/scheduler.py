"""Decides which eligible hits are probed, within the rate limits. The caller supplies the clock."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from ...events import Chain, Transaction
from ..common.bounded_table import BoundedTable
from ..http.headers import body_bytes, wire_bytes
from .eligibility import Target

BODY_TIMING_SECONDS = 600.0  # how long a measurement of a body's transfer time stays valid
HEADER_BYTES = 1000  # the expected cost of a conditional probe
MAX_OPEN_PER_ORIGIN = 8  # so that a slow origin cannot take every slot
MAX_ORIGINS = 10_000


class Limits(NamedTuple):
    """The options of the `probe` component that limit probing."""

    sample: float
    rate_per_second: float
    bytes_per_second: float
    max_bytes: int
    max_concurrent: int
    max_delay_seconds: float
    repeat_seconds: float


@dataclass(eq=False)
class Plan:
    """A probe to make, with the hits that wait for it."""

    key: Hashable
    target: Target  # with no conditions if the body is wanted
    began: float
    reserved_bytes: int
    chains: list[Chain] = field(default_factory=list)


class TokenBucket:
    """Holds one second's tokens. It can be overdrawn, and then allows nothing until it has refilled."""

    def __init__(self, per_second: float, now: float) -> None:
        self.per_second = per_second
        self.tokens = self.capacity = max(1.0, per_second)
        self.time = now

    def has_tokens(self, now: float) -> bool:
        self.tokens = min(self.capacity, self.tokens + max(0.0, now - self.time) * self.per_second)
        self.time = now
        return self.tokens >= 1


class Budget(NamedTuple):
    """The rate limits of one origin address."""

    probes: TokenBucket
    bytes: TokenBucket


class Scheduler:
    """Plans probes, and shares one probe among the hits of a URL and variant."""

    def __init__(self, counters: Counter[str], limits: Limits, max_objects: int = 100_000) -> None:
        self.limits = limits
        self.open: dict[Hashable, Plan] = {}
        self.probed = BoundedTable[float](max_objects, counters, "probe_time")
        self.measured = BoundedTable[float](max_objects, counters, "probe_body_time")
        self.budgets = BoundedTable[Budget](MAX_ORIGINS, counters, "probe_budget")
        self.random = Random()

    def note_fetch(self, client: Transaction, fetch: Transaction) -> None:
        """Records that the whole body was just timed, so that the next probes can be conditional."""
        if fetch.status == 200 and fetch.complete and fetch.method == "GET":
            self.measured.put(client.url, fetch.ts)

    def is_late(self, hit: Transaction, now: float) -> bool:
        return abs(now - hit.end) > self.limits.max_delay_seconds

    def plan(self, hit: Transaction, target: Target, now: float) -> Plan | str:
        """Returns a new plan, an open one to join, or the reason for skipping the hit."""
        limits, address = self.limits, target.route.address
        key = hit.url, target.headers
        if key in self.open:
            return self.open[key]
        last = self.probed.get(key)
        # Hits arrive here late, so a probe that has ended may still have been made after this one.
        if last is not None and last <= now and hit.ts <= last + limits.repeat_seconds:
            return "merged"
        if self.random.random() >= limits.sample:
            return "not_sampled"
        target, cost = self._cheapest(hit, target)
        if cost > limits.max_bytes and not target.conditions:
            return "too_large"
        budget = self._budget(address, now)
        if not budget.probes.has_tokens(now):
            return "rate_limit"
        if not budget.bytes.has_tokens(now):
            return "byte_limit"
        open_here = sum(plan.target.route.address == address for plan in self.open.values())
        if len(self.open) >= limits.max_concurrent or open_here >= MAX_OPEN_PER_ORIGIN:
            return "busy"
        budget.probes.tokens -= 1
        budget.bytes.tokens -= cost
        self.probed.put(key, now)
        self.open[key] = Plan(key, target, now, cost)
        return self.open[key]

    def finish(self, plan: Plan, fetch: Transaction, now: float) -> None:
        """Closes a plan, and charges the bytes really exchanged instead of those reserved."""
        del self.open[plan.key]
        self._budget(plan.target.route.address, now).bytes.tokens += plan.reserved_bytes - wire_bytes(fetch)
        self.note_fetch(plan.chains[0].client, fetch)

    def _budget(self, address: str, now: float) -> Budget:
        limits = self.limits
        return self.budgets.get(address) or self.budgets.put(
            address,
            Budget(TokenBucket(limits.rate_per_second, now), TokenBucket(limits.bytes_per_second, now)),
        )

    def _cheapest(self, hit: Transaction, target: Target) -> tuple[Target, int]:
        """The probe to send and its expected bytes: conditional, unless the body should be timed."""
        size = HEADER_BYTES + max(body_bytes(hit), hit.content_length or 0)
        measured = self.measured.get(hit.url)
        is_measured = measured is not None and abs(hit.ts - measured) <= BODY_TIMING_SECONDS
        if target.conditions and (is_measured or hit.status == 304 or size > self.limits.max_bytes):
            return target, HEADER_BYTES
        return target._replace(conditions=()), size
