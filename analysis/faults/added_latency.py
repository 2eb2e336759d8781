"""Findings: a cache, or one site through it, is slower than no cache. Both say where the time was lost.

Only the wait for the first byte is attributed: a slow client stretches the rest, with a cache or without.
"""

from collections.abc import Mapping, Sequence

from ...events import Chain, Clue, Tally
from ...events.chains import OTHER_OBJECT_PURPOSES
from ..baselines.dependencies import waited
from ..common.formatting import counted, duration, percent
from ..findings.detector import Context, Finding, FindingKind
from ..findings.evidence_collector import add_example
from ..findings.ranking import by_cause
from ..http.origin_headers import own_fetches
from ..matching.chain_node import has_failed
from ..metrics.aggregator import MICROSECONDS

LATE_SECONDS = 0.005  # any proxy adds a little; a request is late if it lost more than this
MIN_LATE_REQUESTS = 5  # one stall is not a fault
MIN_SLOWDOWN = 1.2
MIN_SITE_FACTOR = 1.5  # where all traffic is slower, a site is named if it is this much worse again
MAX_PENDING = 10_000  # sums held while time stands still

# For each cause of delay: where the time went, what to change, and what could go wrong
_CAUSES = {
    "dns": (
        "on DNS lookups",
        "Give the cache a nearer resolver, or let it keep names for longer.",
        "A name that is kept for longer is slower to follow a failover.",
    ),
    "queries": (
        "waiting for peers' ICP or HTCP replies",
        "Remove slow or silent peers, shorten the query timeout, or use cache digests.",
        "What those peers supplied then comes from the origins.",
    ),
    "connecting": (
        "connecting to origins and peers",
        "Keep upstream connections open between requests, and look for lost packets on the way.",
        "Idle connections take resources at the origin.",
    ),
    "peers": (
        "at peer caches",
        "Fetch directly from origins that are nearer than the peer.",
        "Those requests skip the peer's store and its access rules.",
    ),
    "failures": (
        "on fetches that failed",
        "Repair or remove the failing upstream, or shorten the cache's timeouts for it.",
        "A shorter timeout also cuts off responses that are only slow.",
    ),
    "slices": (
        "fetching earlier slices",
        "Use larger slices, or slice only where users ask for ranges.",
        "A small range then fetches more.",
    ),
    "lock": (
        "inside the cache, in requests held behind another's fetch",
        "Release waiting requests sooner; nginx's proxy_cache_lock looks only every 500 ms, or at its "
        "timeout.",
        "Requests that stop waiting too soon all go to the origin.",
    ),
    "inside": (
        "inside the cache",
        "Check the cache's load, its disk, and any rate limit, lock or helper that holds requests.",
        "A rate limit may be what protects the origin.",
    ),
}


class LatencySums:
    """Sums for one cache and site, in microseconds. `record` is too slow to call for every chain."""

    def __init__(self) -> None:
        self.requests = self.late = 0
        # Whole numbers: floats add them exactly up to centuries, and do not overflow.
        self.rtt = self.rtt_baseline = self.latency = self.latency_baseline = 0.0
        self.lost = 0
        self.lost_by_cause: dict[str, int] = {}
        self.examples: dict[str, int] = {}

    def add_late(self, chain: Chain, lost: float) -> None:
        """Attributes the lost time to each measured wait in turn, and the rest to the cache itself."""
        server, client, peers = chain.server, chain.client, chain.peers
        cost = round(lost * MICROSECONDS)
        self.late += 1
        self.lost += cost
        if client.url is not None:
            add_example(self.examples, client.url, cost)
        dns = connecting = through_peers = 0.0
        for peer in peers:
            connecting += peer.connect_time or 0.0
        if server is not None and not client.first_for_site:  # else the baseline includes them too
            dns = chain.dns_time or 0.0
            connecting += server.connect_time or 0.0
        if peers:
            through_peers = (peers[0].latency or 0.0) if server is None else peer_overhead(chain)
        failed, slices = [], []
        first_byte = client.response_start or client.end
        for hop in chain.extra:
            fetch = hop.transaction
            if hop.purpose == "refresh" or fetch.ts >= first_byte:
                continue
            connecting += fetch.connect_time or 0.0
            if hop.purpose in OTHER_OBJECT_PURPOSES and (fetch.status or 500) < 500:
                continue  # it is in the baseline too
            if hop.role == "peer":
                through_peers += fetch.rtt or 0.0
            elif hop.purpose == "slice":
                slices.append(fetch)
            elif hop.purpose is not None:
                failed.append(fetch)
        lost -= self._attribute("queries", min(chain.query_wait or 0.0, lost))
        lost -= self._attribute("dns", min(dns, lost))
        lost -= self._attribute("connecting", min(connecting, lost))
        lost -= self._attribute("peers", min(through_peers, lost))
        if failed or slices:
            lost -= self._attribute("failures", min(waited(chain, failed, first_byte), lost))
            lost -= self._attribute("slices", min(waited(chain, slices, first_byte), lost))
        self._attribute("lock" if chain.collapsed else "inside", lost)

    def _attribute(self, cause: str, seconds: float) -> float:
        if seconds <= 0:
            return 0.0
        self.lost_by_cause[cause] = self.lost_by_cause.get(cause, 0) + round(seconds * MICROSECONDS)
        return seconds

    def as_evidence(self, kind: str, subject: str) -> Clue:
        sums = {
            "rtt": int(self.rtt),
            "rtt_baseline": int(self.rtt_baseline),
            "latency": int(self.latency),
            "latency_baseline": int(self.latency_baseline),
            "late": self.late,
        }
        return Clue(kind, subject, self.requests, self.lost, 0, sums | self.lost_by_cause, self.examples)


class AddedLatency:
    """Compares each request's times with its baseline."""

    def __init__(self, context: Context) -> None:
        self.evidence = context.evidence
        self.pending: dict[tuple[str, str | None], LatencySums] = {}  # by cache and site

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            self._add(chain)
        if len(self.pending) > MAX_PENDING:
            self._flush()

    def advance(self, now: float) -> None:
        self._flush()

    def _add(self, chain: Chain) -> None:
        baseline, client = chain.baseline, chain.client
        if baseline is None or baseline.rtt is None or baseline.latency is None:
            return
        if client.response_start is None or client.request_end is None or client.delivery is not None:
            known_rtt, known_latency = chain.rtt, chain.latency  # slower, but a CSV trace has only these
            if known_rtt is None or known_latency is None:
                return
            rtt, latency = known_rtt, known_latency
        elif client.method is None:
            return
        else:
            start, end = client.ts, client.end
            request_end, response_start = client.request_end, client.response_start
            rtt, latency = end - start, max(0.0, response_start - request_end)
        if chain.extra and is_stale_if_error(chain):
            return
        sums = self._sums_for(chain.cache.name, client.site)
        expected_rtt, expected_latency = baseline.rtt, baseline.latency
        sums.requests += 1
        sums.rtt += rtt * MICROSECONDS // 1
        sums.rtt_baseline += expected_rtt * MICROSECONDS // 1
        sums.latency += latency * MICROSECONDS // 1
        sums.latency_baseline += expected_latency * MICROSECONDS // 1
        if latency - expected_latency > LATE_SECONDS:
            sums.add_late(chain, latency - expected_latency)

    def _sums_for(self, cache: str, site: str | None) -> LatencySums:
        sums = self.pending.get((cache, site))
        if sums is None:
            sums = self.pending[cache, site] = LatencySums()
        return sums

    def _flush(self) -> None:
        for (cache, site), sums in self.pending.items():
            self.evidence.merge(sums.as_evidence("slower_cache", cache))
            if site is not None:
                self.evidence.merge(sums.as_evidence("slower_site", site))
        self.pending = {}


def is_stale_if_error(chain: Chain) -> bool:
    """Whether a stored copy was served because the origin failed. With no cache there was no response."""
    if chain.server is not None or chain.outcome == "miss":
        return False
    return True in [has_failed(fetch, chain.client) for fetch in own_fetches(chain)]


def peer_overhead(chain: Chain) -> float:
    """The seconds that the first peer added to a request that it forwarded to the origin."""
    server = chain.server
    if not chain.peers or server is None or server.latency is None:
        return 0.0
    needed = server.latency + (server.connect_time or 0.0) + (chain.dns_time or 0.0)
    return max(0.0, (chain.peers[0].latency or 0.0) - needed)


def _is_slower(sums: Mapping[str, int], requests: int) -> bool:
    """Whether both latency and round-trip time exceed their baselines by more than any proxy adds."""
    margin = requests * LATE_SECONDS * MICROSECONDS
    for name in ("rtt", "latency"):
        observed, baseline = sums.get(name, 0), sums.get(f"{name}_baseline", 0)
        if not (0 < MIN_SLOWDOWN * baseline < observed and observed - baseline > margin):
            return False
    return True


def _assess_cache(evidence: Clue, total: Tally) -> Finding | None:
    sums, requests = evidence.sums, evidence.requests
    if sums.get("late", 0) < MIN_LATE_REQUESTS or not _is_slower(sums, requests):
        return None
    causes = sorted(_CAUSES, key=lambda cause: -sums.get(cause, 0))
    shares = [(sums.get(cause, 0) / max(1, evidence.microseconds), _CAUSES[cause][0]) for cause in causes]
    where = " and ".join([f"{percent(min(1, share))} {place}" for share, place in shares[:2] if share > 0.1])
    observed = sums["rtt"] / requests / MICROSECONDS
    baseline = sums["rtt_baseline"] / requests / MICROSECONDS
    text = (
        f"Users waited {observed / baseline:,.1f} times as long as with no cache ({duration(observed)} "
        f"against {duration(baseline)}, over {counted(requests, 'request')}); "
        f"the lost time was spent {where}."
    )
    _, advice, risk = _CAUSES[causes[0]]
    return Finding(text, advice, evidence.microseconds / MICROSECONDS, risk=risk)


def _assess_site(evidence: Clue, total: Tally) -> Finding | None:
    overall = {name: getattr(total, name) for name in ("rtt", "rtt_baseline", "latency", "latency_baseline")}
    finding = _assess_cache(evidence, total)
    if finding and _is_slower(overall, total.rtt_count):
        slowdown = evidence.sums["rtt"] / evidence.sums["rtt_baseline"]
        if slowdown < MIN_SITE_FACTOR * total.rtt / total.rtt_baseline:
            return None  # the finding for its cache covers it
    return finding


SLOWER_CACHE = FindingKind(
    "Slower than no cache", "harm", detector=AddedLatency, advise=by_cause(_assess_cache)
)
SLOWER_SITE = FindingKind(
    "Site slower than with no cache", "harm", detector=AddedLatency, advise=by_cause(_assess_site)
)
