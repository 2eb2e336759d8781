"""Decides which sites are not worth caching.

A site is listed on what was measured and taken off on an estimate. It would flap wherever the estimate is
rosier than the truth, so the estimate is held to the site's record: how slow its hits were, and how many
of the possible ones the cache delivered. The record lapses, since only a trial can show that it no longer
holds. Each relapse doubles both the least stay and the life of the record.

Stays are counted on `elapsed`, which never falls back and to which a jump of the clock adds little.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ...events import Chain
from ...events.status import Excluded, Exclusions, Listing
from ..common.bounded_table import BoundedTable
from .site_benefit import STEPS, Gains, Sums, Window

MAX_RELAPSES = 5  # so stays grow to 32 times their first length


class Policy(Protocol):
    low_water: float
    high_water: float
    window_seconds: float
    min_requests: int
    retry_seconds: float
    silence_seconds: float
    max_listed: int
    max_sites: int
    max_objects: int


@dataclass
class Stay:
    shown: Excluded
    began: float
    last_judged: float


class ExclusionList:
    def __init__(self, policy: Policy, counters: Counter[str], listings: Iterable[Listing] = ()) -> None:
        self.policy, self.counters = policy, counters
        self.gains = Gains(counters, policy.window_seconds / STEPS, policy.max_sites, policy.max_objects)
        self.stays = {each.host: Stay(Excluded(each), 0.0, 0.0) for each in listings}
        self.released = BoundedTable[tuple[float, int]](4 * policy.max_listed, counters, "exclusion_release")
        self.elapsed = 0.0
        self.now: float | None = None
        self.changes: list[str] = []  # in words, for the caller to take

    def adopt(self, policy: Policy) -> None:
        if policy.window_seconds != self.policy.window_seconds:
            self.gains.steps.clear()
            self.gains.step_seconds = policy.window_seconds / STEPS
        self.gains.max_sites = policy.max_sites
        self.gains.shadow.copies.generation_size = max(1, policy.max_objects // 2)
        self.policy = policy

    def add(self, chain: Chain) -> None:
        self.gains.add(chain, self.stays)

    def advance(self, now: float) -> bool:
        """Judges the sites at the end of each step up to `now`. Returns whether there was any."""
        length, steps = self.gains.step_seconds, self.gains.steps
        if self.now is None:
            self.now = min(now, min(steps) * length) if steps else now
            for stay in self.stays.values():
                stay.began = min(0.0, stay.shown.listing.since - self.now)
        step, target = int(self.now // length), int(now // length)
        self.now = now
        if target < step - 1:  # the clock was set back, and these steps will be lived again
            steps.clear()
        is_due = step < target
        while step < target:
            following = min(target, max(step, min(steps, default=target)) + 1)
            self.elapsed += min(following - step, STEPS) * length
            step = following
            self._judge(self.gains.window(step), step * length)
        return is_due

    def finish(self) -> None:
        """Judges the step that the input ended in."""
        if self.now is not None:
            self._judge(self.gains.window(int(self.now // self.gains.step_seconds) + 1), self.now)

    def event(self) -> Exclusions:
        policy, sites = self.policy, tuple(self.stays[host].shown for host in sorted(self.stays))
        return Exclusions(
            self.now, sites, policy.low_water, policy.high_water, policy.window_seconds, policy.min_requests
        )

    def _judge(self, window: Window, now: float) -> None:
        for stay in list(self.stays.values()):
            self._review(stay, window)
        harmed = []
        for host in window.sites.keys() - self.stays.keys():
            total = window.total(host)
            if (
                total.requests >= self.policy.min_requests
                and total.gain < self.policy.low_water * total.requests
            ):
                harmed.append((total.gain, host, total))
        for _, host, total in sorted(harmed):  # the worst first, in case the list fills
            self._list(host, total, window, now)

    def _review(self, stay: Stay, window: Window) -> None:
        policy, listing = self.policy, stay.shown.listing
        requests = window.total(listing.host).requests
        if requests < policy.min_requests:
            stay.shown = Excluded(listing, None, requests)
            if self.elapsed - stay.last_judged >= policy.silence_seconds:
                self._release(listing, "it has too few requests to judge")
            return
        served = (self.elapsed - stay.began) / 2**listing.relapses
        gain = window.would_gain(listing.host, listing if served < policy.retry_seconds else None)
        stay.shown, stay.last_judged = Excluded(listing, gain, requests), self.elapsed
        if gain > policy.high_water and served >= policy.window_seconds:
            self._release(listing, f"its latency improvement would be {gain:.0%}")

    def _release(self, listing: Listing, why: str) -> None:
        del self.stays[listing.host]
        self.released.put(listing.host, (self.elapsed, listing.relapses))
        self.counters["taken_off"] += 1
        self.changes.append(f"{listing.host} is off the exclusion list: {why}")

    def _list(self, host: str, total: Sums, window: Window, now: float) -> None:
        relapses = 0
        if (released := self.released.get(host)) is not None:
            free_for = self.elapsed - released[0]
            if free_for < self.policy.window_seconds:  # the window still holds requests from its stay
                return
            if free_for < self.policy.window_seconds + self.policy.retry_seconds:
                relapses = min(released[1] + 1, MAX_RELAPSES)
        if len(self.stays) >= self.policy.max_listed:
            self.counters["skipped.exclusion_list_full"] += 1
            return
        figure = total.gain / total.requests
        listing = Listing(
            host,
            now,
            figure,
            total.requests,
            _reason(total),
            relapses,
            total.delivered,
            total.mean_hit_time,
            window.best_hit_time(host),
            total.mean_overhead,
        )
        self.stays[host] = Stay(Excluded(listing, None, total.requests), self.elapsed, self.elapsed)
        self.counters["listed"] += 1
        self.changes.append(
            f"{host} is on the exclusion list: its latency improvement is {figure:.0%}, and {listing.reason}"
        )


def _reason(total: Sums) -> str:
    if total.hits and total.hit_gain <= 0:
        return "its hits are slower than its origin"
    if total.delivered < 0.5:
        return "the cache misses most of what it could answer"
    if total.hits < total.requests / 10:
        return "few of its requests can be answered from a store"
    return "its hits save too little for what its misses cost"
