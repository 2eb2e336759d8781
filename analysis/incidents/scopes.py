"""Feeds each step's cells to the signals of all traffic, and of each site, cache and origin."""

from collections import Counter
from collections.abc import Iterable

from ...events import Cell
from ...events.protocols import MIN_WAIT_SECONDS
from ...events.series import Grouping
from ..http.failures import ABANDONED, OPEN, is_failed_fetch, is_failed_status
from ..metrics.totals import OTHERS
from .signals import Failures, FetchFailures, Latency, Load, Misses, NewReasons, Signal, Silence

MAX_SCOPES = 200  # of each kind
REVIEW_STEPS = 30  # how often the quietest give up their places
PENDING = "pending"  # the status of a fetch that is open, but not yet for long
MIN_ABANDONED_MICROSECONDS = int(MIN_WAIT_SECONDS * 1e6)  # users who leave sooner only changed their minds
# Those that a deploy, a change of configuration or a restart brings
UNUSUAL_REASONS = frozenset((
    "set_cookie", "no_store", "private", "no_lifetime", "vary", "unstable_validator", "request_cookie",
    "credentials", "query_variant", "bypass", "not_stored", "refetched", "evicted",
))  # fmt: skip


def failed_requests(cell: Cell) -> int:
    """With the connections that the cache did not accept, and the requests that have long been open."""
    status = cell.status
    if status == ABANDONED and cell.timed:
        return cell.requests if cell.wait >= cell.timed * MIN_ABANDONED_MICROSECONDS else 0
    return cell.requests if cell.outcome is None or status == OPEN or is_failed_status(status) else 0


def failed_fetches(cell: Cell) -> int:
    status = cell.origin_status
    return cell.fetches if status == OPEN or is_failed_fetch(status) else 0


def hit_requests(cell: Cell) -> int:
    outcome = cell.outcome
    is_hit = outcome == "hit" or outcome == "peer_hit"
    return cell.requests if is_hit and not is_failed_status(cell.status) else 0


def missed_requests(cell: Cell) -> int:
    """Those that count against the hit ratio."""
    outcome = cell.outcome
    is_miss = outcome == "miss" or outcome == "revalidated"
    return cell.requests if is_miss or is_failed_status(cell.status) else 0


def unusual_misses(cell: Cell) -> int:
    return cell.requests if cell.reason in UNUSUAL_REASONS and not is_failed_status(cell.status) else 0


class Counts:
    """Of one cell, or of one scope in one step."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self.requests = self.failures = self.hits = self.misses = self.unusual = 0.0
        self.fetches = self.fetch_failures = self.timed = self.log_wait = 0.0

    def read(self, cell: Cell) -> None:
        self.requests, self.failures = cell.requests, failed_requests(cell)
        self.hits, self.misses, self.unusual = hit_requests(cell), missed_requests(cell), unusual_misses(cell)
        self.fetches, self.fetch_failures = cell.fetches, failed_fetches(cell)
        self.timed = self.log_wait = 0.0
        if self.fetches and not self.fetch_failures and cell.origin_status != PENDING:
            self.timed, self.log_wait = cell.fetches_timed, cell.fetch_log_wait

    def add(self, other: "Counts") -> None:
        self.requests += other.requests
        self.failures += other.failures
        self.hits += other.hits
        self.misses += other.misses
        self.unusual += other.unusual
        self.fetches += other.fetches
        self.fetch_failures += other.fetch_failures
        self.timed += other.timed
        self.log_wait += other.log_wait


class Scope:
    """Only all traffic is judged with no past: a proxy's users are always asking for dead sites."""

    def __init__(self, by: Grouping, name: str | None, step: int) -> None:
        self.by, self.name = by, name
        self.has_users, self.has_fetches = by != "origin", by == "origin" or by == "all"
        self.updated = step - 1
        self.is_listed = False
        self.counts = Counts()
        self.failures, self.misses = Failures(by != "all"), Misses()
        self.load, self.unusual, self.silence = Load(), NewReasons(), Silence()
        self.fetch_failures, self.latency = FetchFailures(by != "all"), Latency()
        self.signals: dict[str, Signal] = {}  # by rule
        if self.has_users:
            self.signals |= {
                "users_failing": self.failures,
                "hit_ratio_fell": self.misses,
                "new_miss_reason": self.unusual,
                "origin_load": self.load,
            }
        if self.has_fetches:
            self.signals |= {"origin_failing": self.fetch_failures, "origin_slow": self.latency}
        if by == "all":
            self.signals["no_traffic"] = self.silence

    def update(self, step: int, start: float, end: float) -> bool:
        """Ends a step. Returns whether any signal has evidence."""
        counts, steps = self.counts, max(1, step - self.updated)
        self.updated, evidence = step, 0.0
        if self.has_users:
            counted = counts.hits + counts.misses
            self.failures.update(counts.failures, counts.requests, start, end, steps)
            self.misses.update(counts.misses, counted, start, end, steps)
            self._update_load(start, end, steps)
            self.unusual.update(counts.unusual, counted, start, end, steps)
            evidence += (
                self.failures.evidence + self.misses.evidence + self.load.evidence + self.unusual.evidence
            )
        if self.has_fetches:
            self.fetch_failures.update(counts.fetch_failures, counts.fetches, start, end, steps)
            self.latency.update(counts.log_wait, counts.timed, start, end, steps)
            evidence += self.fetch_failures.evidence + self.latency.evidence
        if self.name is None:
            if self.silence.evidence == 0 and self.failures.has_past():
                self.silence.rate = self.failures.past_size / self.failures.past_steps
            self.silence.count_pause(counts.requests == 0)
            self.silence.update(counts.requests == 0, 1, start, end, 1)
        counts.clear()
        return evidence > 0

    def has_due(self) -> bool:
        for signal in self.signals.values():  # noqa: SIM110 - compiled, a generator costs more than this loop
            if signal.is_due():
                return True
        return False

    def rate(self, step: int) -> float:
        """Its usual requests or fetches in a step."""
        signal: Signal = self.failures if self.has_users else self.fetch_failures
        return signal.past_size / (signal.past_steps + step - self.updated)

    def _update_load(self, start: float, end: float, steps: int) -> None:
        """The share of requests that are fetched must also have twice its usual odds."""
        counts, load, past = self.counts, self.load, self.failures
        if past.has_past():
            share = load.normal * past.past_steps / past.past_size
            load.floor = counts.requests * 2 * share / (1 + min(share, 1.0))
        else:
            load.floor = counts.fetches
        load.update(counts.fetches, steps if load.evidence == 0 else 1, start, end, steps)


class Scopes:
    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.step = 0
        self.all = Scope("all", None, 0)
        self.sites: dict[str, Scope] = {}
        self.caches: dict[str, Scope] = {}
        self.origins: dict[str, Scope] = {}
        self.listed: list[Scope] = []  # those with traffic in this step, or with evidence
        self.counts = Counts()

    def add(self, cells: Iterable[Cell]) -> None:
        counts = self.counts
        for cell in cells:
            counts.read(cell)
            self.all.counts.add(counts)
            self._add(self.sites, "site", cell.site)
            self._add(self.caches, "cache", cell.cache)
            self._add(self.origins, "origin", cell.origin)

    def end_step(self, start: float, end: float) -> list[Scope]:
        """If any signal is due, returns the scopes that have evidence, and last that of all traffic."""
        listed, self.listed = self.listed, []
        for scope in listed:
            scope.is_listed = scope.update(self.step, start, end)
            if scope.is_listed:
                self.listed.append(scope)
        self.all.update(self.step, start, end)
        self.step += 1
        if self.step % REVIEW_STEPS == 0:
            for table in (self.sites, self.caches, self.origins):
                self._free_places(table)
        for scope in self.listed:
            if scope.has_due():
                return [*self.listed, self.all]
        return [*self.listed, self.all] if self.all.has_due() else []

    def _add(self, table: dict[str, Scope], by: Grouping, name: str | None) -> None:
        if name is None or name == OTHERS:
            return
        scope = table.get(name)
        if scope is None:
            if len(table) >= MAX_SCOPES:
                self.counters["unwatched_cells"] += 1  # they still count in all traffic
                return
            scope = table[name] = Scope(by, name, self.step)
        scope.counts.add(self.counts)
        if not scope.is_listed:
            scope.is_listed = True
            self.listed.append(scope)

    def _free_places(self, table: dict[str, Scope]) -> None:
        """A full table keeps its busier half."""
        if len(table) >= MAX_SCOPES:
            ranked = sorted(
                [(scope.rate(self.step), name) for name, scope in table.items() if not scope.is_listed]
            )
            for _, name in ranked[: MAX_SCOPES // 2]:
                del table[name]
