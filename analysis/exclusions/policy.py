"""Decides which sites to exclude from caching.

A site is listed on a measurement, but taken off on an estimate, since a listed site has no hits. It would
flap wherever the estimate is too optimistic, so the estimate is limited by what was measured when the site
was listed: how slow its hits were, and how many of the possible ones the cache delivered. That limit expires,
since only caching the site again can show that it no longer applies. Each relapse doubles both the minimum
time on the list and the life of the limit.

Time on the list is counted on `elapsed`, which never goes back and to which a clock jump adds little.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

from ...events import Chain
from ...events.status import Excluded, Exclusions, Listing
from ..common.bounded_table import BoundedTable
from .site_benefit import STEPS, SiteBenefits, Sums, Window

MAX_RELAPSES = 5  # so the time on the list grows to 32 times the first


class Policy(Protocol):
    """The options of the `exclusions` component that decide what is listed."""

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
class ListedSite:
    """A site on the list. Its times are values of `ExclusionList.elapsed`."""

    status: Excluded
    began: float
    last_evaluated: float


class ExclusionList:
    """Lists and releases sites as their sliding windows move."""

    def __init__(self, policy: Policy, counters: Counter[str], listings: Iterable[Listing] = ()) -> None:
        self.policy, self.counters = policy, counters
        self.benefits = SiteBenefits(
            counters, policy.window_seconds / STEPS, policy.max_sites, policy.max_objects
        )
        self.listed = {each.host: ListedSite(Excluded(each), 0.0, 0.0) for each in listings}
        self.released = BoundedTable[tuple[float, int]](4 * policy.max_listed, counters, "exclusion_release")
        self.elapsed = 0.0
        self.now: float | None = None
        self.changes: list[str] = []  # log messages, for the caller to take

    def adopt(self, policy: Policy) -> None:
        """Applies new options, and keeps the list."""
        if policy.window_seconds != self.policy.window_seconds:
            self.benefits.steps.clear()
            self.benefits.step_seconds = policy.window_seconds / STEPS
        self.benefits.max_sites = policy.max_sites
        self.benefits.simulated_cache.entries.generation_size = max(1, policy.max_objects // 2)
        self.policy = policy

    def add(self, chain: Chain) -> None:
        self.benefits.add(chain, self.listed)

    def advance(self, now: float) -> bool:
        """Evaluates the sites at the end of each step up to `now`. Returns whether any step ended."""
        length, steps = self.benefits.step_seconds, self.benefits.steps
        if self.now is None:
            self.now = min(now, min(steps) * length) if steps else now
            for site in self.listed.values():
                site.began = min(0.0, site.status.listing.since - self.now)
        step, target = int(self.now // length), int(now // length)
        self.now = now
        if target < step - 1:  # the clock was set back, and these steps will come again
            steps.clear()
        is_due = step < target
        while step < target:
            following = min(target, max(step, min(steps, default=target)) + 1)
            self.elapsed += min(following - step, STEPS) * length
            step = following
            self._evaluate(self.benefits.window(step), step * length)
        return is_due

    def finish(self) -> None:
        """Evaluates the step that the input ended in."""
        if self.now is not None:
            self._evaluate(self.benefits.window(int(self.now // self.benefits.step_seconds) + 1), self.now)

    def event(self) -> Exclusions:
        policy, sites = self.policy, tuple(self.listed[host].status for host in sorted(self.listed))
        return Exclusions(
            self.now, sites, policy.low_water, policy.high_water, policy.window_seconds, policy.min_requests
        )

    def _evaluate(self, window: Window, now: float) -> None:
        for site in list(self.listed.values()):
            self._review(site, window)
        harmed = []
        for host in window.sites.keys() - self.listed.keys():
            total = window.total(host)
            if (
                total.requests >= self.policy.min_requests
                and total.gain < self.policy.low_water * total.requests
            ):
                harmed.append((total.gain, host, total))
        for _, host, total in sorted(harmed):  # the worst first, in case the list fills
            self._list(host, total, window, now)

    def _review(self, site: ListedSite, window: Window) -> None:
        """Releases a listed site that would now gain from caching, or has had too few requests for long."""
        policy, listing = self.policy, site.status.listing
        requests = window.total(listing.host).requests
        if requests < policy.min_requests:
            site.status = Excluded(listing, None, requests)
            if self.elapsed - site.last_evaluated >= policy.silence_seconds:
                self._release(listing, "it has too few requests to evaluate")
            return
        listed_for = (self.elapsed - site.began) / 2**listing.relapses
        gain = window.would_gain(listing.host, listing if listed_for < policy.retry_seconds else None)
        site.status, site.last_evaluated = Excluded(listing, gain, requests), self.elapsed
        if gain > policy.high_water and listed_for >= policy.window_seconds:
            self._release(listing, f"its latency improvement would be {gain:.0%}")

    def _release(self, listing: Listing, reason: str) -> None:
        del self.listed[listing.host]
        self.released.put(listing.host, (self.elapsed, listing.relapses))
        self.counters["taken_off"] += 1
        self.changes.append(f"{listing.host} is off the exclusion list: {reason}")

    def _list(self, host: str, total: Sums, window: Window, now: float) -> None:
        relapses = 0
        if (released := self.released.get(host)) is not None:
            unlisted_for = self.elapsed - released[0]
            if unlisted_for < self.policy.window_seconds:
                return  # the window still holds requests from when it was listed
            if unlisted_for < self.policy.window_seconds + self.policy.retry_seconds:
                relapses = min(released[1] + 1, MAX_RELAPSES)
        if len(self.listed) >= self.policy.max_listed:
            self.counters["skipped.exclusion_list_full"] += 1
            return
        improvement = total.gain / total.requests
        listing = Listing(
            host,
            now,
            improvement,
            total.requests,
            _reason(total),
            relapses,
            total.delivered,
            total.mean_hit_time,
            window.best_hit_time(host),
            total.mean_overhead,
        )
        self.listed[host] = ListedSite(Excluded(listing, None, total.requests), self.elapsed, self.elapsed)
        self.counters["listed"] += 1
        self.changes.append(
            f"{host} is on the exclusion list: its latency improvement is {improvement:.0%}, "
            f"and {listing.reason}"
        )


def _reason(total: Sums) -> str:
    """The main reason why caching harms a site, as text for its listing."""
    if total.hits and total.hit_gain <= 0:
        return "its hits are slower than its origin"
    if total.delivered < 0.5:
        return "the cache misses most of what it could answer"
    if total.hits < total.requests / 10:
        return "few of its requests can be answered from a store"
    return "its hits save too little for what its misses cost"
