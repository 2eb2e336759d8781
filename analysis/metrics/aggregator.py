"""Aggregates chains and other events into one `Measure` for each second, cache and site."""

import math
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any, get_args

from ...events import Baseline, Chain, Hop, Measure, Outcome, PeerQuery, Tally, Transaction, Verdict
from ...events.chains import BaselineSource
from ..common.bounded_table import BoundedTable
from ..hidden_origins.unknown_reasons import SUSPECTED_MISSES
from ..http.cache_status import agrees, is_age_only
from ..http.failures import ABANDONED, OPEN, RESET, failure_of, is_stale_on_error
from ..http.headers import body_bytes, is_logged, is_traced, latency_of, origin_bytes, rtt_of, wire_bytes
from .baseline_sums import BYTES, LATENCY, RTT, BaselineSums
from .clustering import BATCHES
from .definitions import ChainCounter
from .histograms import count_time
from .strata import REST, OpenStratum, Stratifier
from .totals import add_sums

MICROSECONDS = 1_000_000
LOG_RESOLUTION = 0.001  # a logged time of 0 means less than this
MAX_OPEN = 20_000  # aggregates held while the watermark does not advance
MAX_FOLDED = 500  # each has far more strata
MAX_SITES = 20_000
_BATCHES = BATCHES  # a C variable when compiled
BASELINE_FIELDS = {source: sys.intern(f"baseline_{source}") for source in get_args(BaselineSource)}


class Category:
    """Counts the requests that are alike in outcome, source of the baseline, claim and being collapsed."""

    def __init__(
        self, outcome: Outcome, source: BaselineSource, claim: str | None, is_collapsed: bool
    ) -> None:
        self.outcome, self.source, self.claim, self.is_collapsed = outcome, source, claim, is_collapsed
        self.count = 0


class OpenMeasure:
    """A `Measure` under construction. For speed, the most used counters reach it only in `close`."""

    __slots__ = (
        "batches",
        "categories",
        "has_served",
        "hit_bytes",
        "latency",
        "logged",
        "measure",
        "miss_bytes",
        "rtt",
        "second",
        "strata",
        "tally",
        "traffic",
    )

    def __init__(self, second: float, cache: str | None, site: str | None) -> None:
        self.second, self.tally = second, Tally()
        self.measure = Measure(second, cache, site, self.tally)
        self.categories: list[Category] = []  # so few that a search is quicker than a hash
        self.strata: dict[int, OpenStratum] = {}
        self.batches: Any = ()  # if it is folded, an `OpenMeasure` for the strata of each batch
        self.hit_bytes = self.miss_bytes = self.logged = 0
        self.has_served = False  # spares a look-up of the site for each request
        self.rtt = BaselineSums(self.tally, RTT)
        self.latency = BaselineSums(self.tally, LATENCY)
        self.traffic = BaselineSums(self.tally, BYTES)

    def close(self) -> Measure:
        tally = self.tally
        for category in self.categories:
            _count_category(tally, category)
        tally.logged += self.logged
        tally.hit_bytes += self.hit_bytes
        tally.client_bytes += self.hit_bytes + self.miss_bytes
        self.rtt.flush()
        self.latency.flush()
        self.traffic.flush()
        for number, stratum in self.strata.items():
            self.measure.strata[number] = stratum.close()
        return self.measure

    def stratum(self, number: int) -> OpenStratum:
        stratum = self.strata.get(number)
        if stratum is None:
            stratum = self.strata[number] = OpenStratum()
        return stratum

    def add_chain(self, chain: Chain, client: Transaction, failure: str | None) -> None:
        outcome, baseline, claim = chain.outcome, chain.baseline, self._claim_to_check(chain, client)
        source = "none" if baseline is None else baseline.source
        category = self._category(outcome, source, claim, chain.collapsed)
        category.count += 1
        if (doubt := chain.doubt) is not None:
            self.measure.doubts[doubt] = self.measure.doubts.get(doubt, 0) + 1
            self.tally.suspected_misses += doubt in SUSPECTED_MISSES
        if failure is not None and outcome != "tunnel":
            self._add_failure(chain, client, failure)
            return
        if outcome == "hit" or outcome == "peer_hit":
            self.hit_bytes += wire_bytes(client)
            if is_stale_on_error(chain):
                self.tally.stale_on_error += 1
            if chain.extra:
                fetched = _fragment_bytes(chain)
                self.hit_bytes -= fetched
                self.miss_bytes += fetched
            times = self.measure.hit_times
        elif outcome == "miss" or outcome == "revalidated":
            self.miss_bytes += wire_bytes(client)
            times = self.measure.miss_times
        else:
            return
        if chain.query_wait is not None:
            self.tally.query_waits += 1
            self.tally.query_wait += _microseconds(chain.query_wait)
        if outcome == "peer_hit":
            self.tally.peer_bytes += chain.peer_bytes
        if client.delivery is not None:
            rtt, latency = chain.rtt, chain.latency
        else:
            rtt, latency = rtt_of(client), latency_of(client)
        if rtt is not None:
            count_time(times, rtt if rtt or not chain.estimated else LOG_RESOLUTION)
        if baseline is not None:
            self._compare(chain, baseline, rtt, latency)

    def _add_failure(self, chain: Chain, client: Transaction, failure: str) -> None:
        """It saved nothing: its baseline is its own wait, or its own fetch's if that was shorter."""
        tally, outcome, baseline, rtt = self.tally, chain.outcome, chain.baseline, chain.rtt
        if failure == OPEN:
            tally.still_open += 1
            tally.open_wait += _microseconds(rtt or 0.0)
        else:
            field = "abandoned" if failure == ABANDONED else "reset" if failure == RESET else "failed_5xx"
            setattr(tally, field, getattr(tally, field) + 1)
        tally.failed_hits += outcome == "hit" or outcome == "peer_hit"
        tally.failed_errors += outcome == "error"
        tally.failed_unknown += outcome == "unknown"
        if baseline is not None:
            self.miss_bytes += wire_bytes(client)
            if size := baseline.bytes:
                self.traffic.add_bytes(origin_bytes(chain), size)
        is_own = baseline is not None and baseline.source == "server"
        if rtt is not None:
            if failure in (ABANDONED, OPEN):  # a quick error would flatter the misses
                count_time(self.measure.miss_times, rtt or LOG_RESOLUTION)
            self.rtt.add_seconds(rtt, min(rtt, (baseline.rtt if baseline and is_own else None) or rtt))
        if (latency := chain.latency) is not None:
            own = baseline.latency if baseline and is_own else None
            self.latency.add_seconds(latency, min(latency, own or latency))

    def _category(
        self, outcome: Outcome, source: BaselineSource, claim: str | None, is_collapsed: bool
    ) -> Category:
        for category in self.categories:
            is_same = category.outcome == outcome and category.source == source and category.claim == claim
            if is_same and category.is_collapsed == is_collapsed:
                return category
        category = Category(outcome, source, claim, is_collapsed)
        self.categories.append(category)
        return category

    def _claim_to_check(self, chain: Chain, client: Transaction) -> str | None:
        """Counts what the outcome rests on. If that is the cache's claim, they would always agree."""
        if is_logged(chain):
            self.logged += 1
            return None
        if is_traced(chain):
            self.tally.traced += 1
        claim = chain.claimed
        if claim is not None and is_age_only(client):
            claim = None  # `Age` cannot claim a miss, so it would always seem right
        if not chain.estimated:
            return claim
        self.tally.estimated += 1
        self.tally.claims += claim is not None
        self.tally.claimed_hits += claim == "hit"
        return None

    def _compare(self, chain: Chain, baseline: Baseline, rtt: float | None, latency: float | None) -> None:
        if size := baseline.bytes:
            self.traffic.add_bytes(origin_bytes(chain), size)
        expected = baseline.latency
        if latency is not None and expected is not None:
            self.latency.add_seconds(latency, expected)
        expected = baseline.rtt
        if rtt is None or expected is None:
            return
        if self.rtt.add_seconds(rtt, expected) and chain.outcome == "peer_hit":
            saved = _microseconds(expected) - _microseconds(rtt)
            self.tally.peer_time_saved += saved + _microseconds(chain.query_wait or 0.0)


class Aggregator:
    """`chain_counters` holds the `from_chain` function of each metric that has one, by the metric's name.

    While it `is_folded`, all seconds share one aggregate, which has the time of the first. Only the strata
    stay apart, by batch (see `clustering`). That is for a reader that needs only totals.
    """

    def __init__(
        self, chain_counters: Mapping[str, ChainCounter], counters: Counter[str] | None = None
    ) -> None:
        self.chain_counters = dict(chain_counters)
        self.stratifier = Stratifier(Counter() if counters is None else counters)
        self.served_sites = BoundedTable[bool](MAX_SITES, Counter(), "site")
        self.open: dict[tuple[float, str | None, str | None], OpenMeasure] = {}
        self.last: OpenMeasure | None = None  # the last one used, which spares a look-up
        self.is_folded = False
        self.last_second = -math.inf  # of those that were folded

    def take(self, before: float) -> list[Measure]:
        """Removes and returns the seconds that have ended. A late event starts another for its second."""
        if self.is_folded and before < math.inf:
            return []
        self.last = None
        parts = [self.open.pop(key) for key in list(self.open) if key[0] + 1 <= before]
        ended = [each.close() for part in parts for each in (part, *part.batches) if each is not None]
        if self.last_second > -math.inf:
            ended.append(Measure(self.last_second, None, None, Tally()))
            self.last_second = -math.inf
        return sorted(ended, key=attrgetter("ts"))

    def take_excess(self) -> list[Measure]:
        return self.take(math.inf) if len(self.open) > (MAX_FOLDED if self.is_folded else MAX_OPEN) else []

    def add_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            self._add_chain(chain)
        if self.chain_counters:
            for chain in chains:
                self._add_metric_sums(chain)

    def add_hop(self, hop: Hop) -> None:
        """Counts a transaction that belongs to no chain."""
        transaction = hop.transaction
        size = wire_bytes(transaction)
        sender = next((node.name for node in hop.senders if node.caches), None)
        if hop.role == "control":
            self._tally(transaction.end, sender, None).digest_bytes += size
        elif hop.role == "server" and sender is not None:
            tally = self._tally(transaction.end, sender, None)
            tally.origin_bytes += size
            tally.unattributed_bytes += size
        elif hop.role != "peer" and hop.role != "management":
            tally = self._tally(transaction.end, None, None)
            tally.direct += 1
            tally.direct_bytes += size

    def add_query(self, query: PeerQuery) -> None:
        tally = self._tally(query.ts, query.cache, None)
        tally.queries += query.query_bytes > 0
        tally.query_bytes += query.query_bytes + query.reply_bytes
        tally.hit_replies += query.result == "hit"
        tally.miss_replies += query.result == "miss"
        tally.unanswered_queries += query.result is None

    def add_verdict(self, verdict: Verdict) -> None:
        measure = self._measure(verdict.ts, verdict.cache, verdict.site)
        if verdict.stale:
            measure.tally.stale += verdict.hits
            rest = self._stratum(measure, verdict.ts, REST)
            rest.stale_squares += verdict.hits * verdict.hits
        else:
            measure.tally.fresh += verdict.hits

    def _add_chain(self, chain: Chain) -> None:
        client = chain.client
        measure = self._measure(client.end, chain.cache.name, client.site)
        failure = failure_of(client)
        measure.add_chain(chain, client, failure)
        outcome = chain.outcome
        is_hit = outcome == "hit" or outcome == "peer_hit"
        if is_hit or outcome != "tunnel":
            if failure is not None:
                measure.tally.never_served += self.served_sites.get(client.site) is None
            elif not measure.has_served and outcome != "error":
                measure.has_served = self.served_sites.put(client.site, True)
            has_failed = failure is not None or (not is_hit and outcome == "error")
            is_hit = is_hit and not has_failed
            number = self.stratifier.stratum_of(chain, client, is_hit)
            self._stratum(measure, client.end, number).add(chain, outcome, is_hit, has_failed)

    def _add_metric_sums(self, chain: Chain) -> None:
        measure = self._measure(chain.client.end, chain.cache.name, chain.client.site)
        for name, count in self.chain_counters.items():
            if (amounts := count(chain)) is not None:
                add_sums(measure.measure.metric_sums, name, amounts[0], amounts[1], 1)

    def _tally(self, time: float, cache: str | None, site: str | None) -> Tally:
        return self._measure(time, cache, site).tally

    def _measure(self, time: float, cache: str | None, site: str | None) -> OpenMeasure:
        second = time // 1
        measure = self.last
        is_last = measure is not None and measure.measure.site is site and measure.measure.cache is cache
        if measure is None or not (is_last and (self.is_folded or measure.second == second)):
            key = (0.0 if self.is_folded else second, cache, site)
            measure = self.open.get(key)
            if measure is None:
                measure = self.open[key] = OpenMeasure(second, cache, site)
            self.last = measure
        if self.is_folded:
            self.last_second = max(self.last_second, second)
            if second < measure.second:
                measure.second = measure.measure.ts = second
        return measure

    def _stratum(self, measure: OpenMeasure, time: float, number: int) -> OpenStratum:
        if not self.is_folded:
            return measure.stratum(number)
        if not measure.batches:
            measure.batches = [None] * _BATCHES
        batch = int(time // 1 - time // _BATCHES * _BATCHES)
        part: OpenMeasure | None = measure.batches[batch]
        if part is None:
            part = measure.batches[batch] = OpenMeasure(
                time // 1, measure.measure.cache, measure.measure.site
            )
        return part.stratum(number)


def _count_category(tally: Tally, category: Category) -> None:
    outcome, claim, is_collapsed, count = (
        category.outcome,
        category.claim,
        category.is_collapsed,
        category.count,
    )
    setattr(tally, outcome, getattr(tally, outcome) + count)
    if outcome == "tunnel" or outcome == "error":
        return
    if claim is not None:
        tally.claims += count
        tally.claimed_hits += count * (claim == "hit")
    if outcome == "unknown":
        return
    if claim is not None:
        tally.claims_checked += count
        # A cache may call a collapsed request either a hit or a miss.
        tally.claims_agreed += count * (is_collapsed or agrees(claim, outcome))
    if is_collapsed and (outcome == "hit" or outcome == "peer_hit"):
        tally.collapsed += count
    field = BASELINE_FIELDS[category.source]
    setattr(tally, field, getattr(tally, field) + count)


def _fragment_bytes(chain: Chain) -> int:
    """How much of a stored page's body is ESI or SSI fragments that origins supplied."""
    size = 0
    for hop in chain.extra:
        if hop.purpose == "fragment" and hop.role == "server":
            size += body_bytes(hop.transaction)
    return min(size, body_bytes(chain.client))  # the cache may have compressed them


def _microseconds(seconds: float) -> int:
    return round(seconds * MICROSECONDS)
