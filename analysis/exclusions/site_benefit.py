"""What each site gains from its caches over a sliding window, and what it would gain if it were cached."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Container
from functools import lru_cache
from statistics import median

import msgspec

from ...events import Chain
from ...events.status import Listing
from ...events.urls import host_of
from ..metrics.definitions import ratio
from .simulated_cache import SimulatedCache

STEPS = 12  # a window slides in this many steps
MAX_STEPS_KEPT = 1024  # chains can come ahead of the watermark
MIN_HITS = 5  # fewer are too little evidence of hit times, or of how many hits are lost
_LABEL = r"[a-z0-9_](?:[a-z0-9_-]{0,61}[a-z0-9_])?"
# With a dot it is no keyword of nginx, and with a letter to begin its last label it is no address.
_HOST_NAME = re.compile(rf"(?:{_LABEL}\.)+(?=[a-z]){_LABEL}")


def is_host_name(text: str) -> bool:
    """Whether a cache's configuration would read it as one name and nothing else."""
    return len(text) <= 253 and _HOST_NAME.fullmatch(text) is not None


@lru_cache(maxsize=4096)
def listable_host(site: str) -> str | None:
    """The name as Squid and nginx compare it, with no port or final dot. None if it is unsafe to list."""
    host = host_of(site).lower().removesuffix(".")
    return host if site.isascii() and is_host_name(host) else None


class Sums(msgspec.Struct, gc=False):
    """One site's sums at one cache, with x a request's latency and x0 its baseline.

    A lost hit is a request that the simulated cache would have served, but the real one did not.
    """

    requests: int = 0
    gain: float = 0.0  # of (x0 - x) / x0
    hits: int = 0
    hit_time: float = 0.0
    hit_gain: float = 0.0
    misses: int = 0
    overhead: float = 0.0  # of x - x0 over misses
    lost_hits: int = 0
    lost_cost: float = 0.0  # of x / x0 over lost hits
    lost_weight: float = 0.0  # of 1 / x0 over lost hits, so that any hit time can be tried later

    @property
    def mean_hit_time(self) -> float | None:
        return self.hit_time / self.hits if self.hits >= MIN_HITS else None

    @property
    def mean_overhead(self) -> float | None:
        return ratio(max(0.0, self.overhead), self.misses)

    @property
    def delivered(self) -> float:
        """The fraction of the possible hits that were real ones."""
        possible = self.hits + self.lost_hits
        return self.hits / possible if possible >= MIN_HITS else 1.0


def _summed(parts: Collection[Sums]) -> Sums:
    if len(parts) == 1:
        return next(iter(parts))
    return Sums(*map(sum, zip(*map(msgspec.structs.astuple, parts), strict=True)))


class Window:
    """The sums of one window, by host and cache."""

    def __init__(self, sites: dict[str, dict[str, Sums]]) -> None:
        self.sites = sites
        hit_times = defaultdict(list)
        for caches in sites.values():
            for cache, sums in caches.items():
                if (hit_time := sums.mean_hit_time) is not None:
                    hit_times[cache].append(hit_time)
        self.typical = {cache: median(times) for cache, times in hit_times.items()}
        # Unlike the median, the best does not improve merely because slow sites were listed.
        self.best = {cache: min(times) for cache, times in hit_times.items()}

    def total(self, host: str) -> Sums:
        return _summed(self.sites.get(host, {}).values())

    def best_hit_time(self, host: str) -> float | None:
        return min((self.best[cache] for cache in self.sites[host] if cache in self.best), default=None)

    def would_gain(self, host: str, listing: Listing | None) -> float:
        """The latency improvement if lost hits were hits, limited by what `listing` measured."""
        total = self.total(host)
        overhead = total.mean_overhead or 0.0  # a lower bound on hit time, for a cache with no hits
        own_hit_time, delivered = (
            (self._own_hit_time(listing, overhead), listing.delivered) if listing else (0.0, 1.0)
        )
        regained = max(0.0, delivered * (total.hits + total.lost_hits) - total.hits)
        benefit = sum(
            sums.lost_cost - max(own_hit_time, self.typical.get(cache, overhead)) * sums.lost_weight
            for cache, sums in self.sites[host].items()
        )
        return (total.gain + benefit * (ratio(regained, total.lost_hits) or 0.0)) / total.requests

    def _own_hit_time(self, listing: Listing, overhead: float) -> float:
        """The site's hit time when it was listed, less what the whole cache has sped up since."""
        if listing.hit_time is None:
            return 0.0
        best = self.best_hit_time(listing.host)
        if best is not None and listing.best_hit_time is not None:
            return listing.hit_time - (listing.best_hit_time - best)
        return listing.hit_time - (0.0 if listing.overhead is None else listing.overhead - overhead)


class SiteBenefits:
    """Sums chains by time step, site and cache."""

    def __init__(self, counters: Counter[str], step_seconds: float, max_sites: int, max_objects: int) -> None:
        self.counters, self.step_seconds, self.max_sites = counters, step_seconds, max_sites
        self.simulated_cache = SimulatedCache(counters, max_objects)
        self.steps: dict[int, dict[tuple[str, str], Sums]] = {}

    def add(self, chain: Chain, listed: Container[str]) -> None:
        client, baseline = chain.client, chain.baseline
        if baseline is None or client.site is None:
            return
        host = listable_host(client.site)
        if host is None:
            self.counters["unlistable_name"] += 1
            return
        would_hit = self.simulated_cache.would_hit(chain)
        latency, expected = chain.latency, baseline.latency
        if latency is None or expected is None or expected < 1e-6:
            return
        sums = self._sums(int(client.ts // self.step_seconds), (host, chain.cache.name), host in listed)
        if sums is None:
            self.counters["skipped.exclusion_site_limit"] += 1
            return
        sums.requests += 1
        sums.gain += 1 - latency / expected
        if chain.outcome in ("hit", "peer_hit") and not chain.collapsed:
            sums.hits += 1
            sums.hit_time += latency
            sums.hit_gain += 1 - latency / expected
        elif would_hit:
            sums.lost_hits += 1
            sums.lost_cost += latency / expected
            sums.lost_weight += 1 / expected
        if chain.outcome == "miss":
            sums.misses += 1
            sums.overhead += latency - expected

    def _sums(self, step: int, key: tuple[str, str], is_listed: bool) -> Sums | None:
        rows = self.steps.get(step)
        if rows is None:
            if len(self.steps) >= MAX_STEPS_KEPT:
                evicted = self.steps.pop(max(self.steps))
                self.counters["evicted.exclusion_sums"] += len(evicted)
            rows = self.steps[step] = {}
        sums = rows.get(key)
        # A flood of new names must not silence the listed sites.
        if sums is None and len(rows) < self.max_sites * (2 if is_listed else 1):
            sums = rows[key] = Sums()
        return sums

    def window(self, end: int) -> Window:
        """The window that ends before step `end`. Steps that no later window needs are dropped."""
        parts = defaultdict(list)
        for step in sorted(self.steps):
            if end - STEPS <= step < end:
                for key, sums in self.steps[step].items():
                    parts[key].append(sums)
            if step <= end - STEPS:
                del self.steps[step]
        sites: dict[str, dict[str, Sums]] = {}
        for (host, cache), each in parts.items():
            sites.setdefault(host, {})[cache] = _summed(each)
        return Window(sites)
