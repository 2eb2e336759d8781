"""Finding: requests wait at nginx's cache lock long after the fetch has ended.

A waiting request looks for the copy every 500 ms, and once more when the lock times out. So a timeout just
above the fetch's duration releases it early, and still as a hit.
"""

from collections.abc import Mapping, Sequence

from ...events import Chain, Clue, Tally
from ...events.protocols import GATEWAY_PROTOCOLS
from ..advice.selection import module_of
from ..common.bounded_table import BoundedTable
from ..common.formatting import counted, duration
from ..findings.detector import Context, Finding, FindingKind, Gain
from ..findings.evidence_collector import summed
from ..findings.prediction import is_worthwhile
from ..http.software import Software
from ..metrics.aggregator import MICROSECONDS
from ..snippets.parameters import Parameters
from ..snippets.rendering import for_caches

POLL_SECONDS = 0.5
TIMEOUTS_MS = (20, 30, 50, 70, 100, 150, 200, 300, 400, 500, 1000, 2000, 5000)
MARGIN = 1.25  # of a timeout over the fetch's duration
COVERED_SHARE = 0.9  # of the fetches, by the advised timeout


def timeout_for(fetch_seconds: float) -> str:
    """The name of the sum that counts the requests for which this timeout would do."""
    needed = MARGIN * fetch_seconds * 1000
    return f"timeout {next((each for each in TIMEOUTS_MS if each >= needed), TIMEOUTS_MS[-1])}"


def advised_timeout(sums: Mapping[str, int]) -> float:
    """In seconds."""
    counts = [sums.get(f"timeout {each}", 0) for each in TIMEOUTS_MS]
    enough = (
        each for n, each in enumerate(TIMEOUTS_MS) if sum(counts[: n + 1]) >= COVERED_SHARE * sum(counts)
    )
    return next(enough) / 1000


class LockWaits:
    def __init__(self, context: Context) -> None:
        self.evidence = context.evidence
        # By cache and site: the gateway protocol, which names the nginx module
        self.modules = BoundedTable[str](context.max_objects // 5, context.counters, "gateway_site")

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            if chain.collapsed:
                self._add(chain)
            elif chain.server is not None and chain.server.version in GATEWAY_PROTOCOLS:
                self.modules.put((chain.cache.name, chain.client.site), chain.server.version)

    def _add(self, chain: Chain) -> None:
        latency, needed = chain.client.latency or 0.0, chain.baseline and chain.baseline.rtt
        if needed and 0.9 * POLL_SECONDS < latency < 1.5 * POLL_SECONDS and 2 * needed < POLL_SECONDS:
            sums = {
                timeout_for(needed): 1,
                self.modules.get((chain.cache.name, chain.client.site)) or "proxy": 1,
            }
            self.evidence.record("lock_wait", chain.cache.name, chain.client.url, latency, 0, 1, **sums)


def _advise(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    whole = summed(evidence)
    timeout, waited = advised_timeout(whole.sums), whole.microseconds / MICROSECONDS
    gain = Gain(0, waited - whole.requests * timeout, 0)
    if software not in ([], ["nginx"]) or not is_worthwhile(gain, whole.requests, total):
        return []
    finding = Finding(
        f"{counted(whole.requests, 'request')} waited {duration(waited / whole.requests)} each behind "
        f"another's fetch, which took under {duration(timeout)}.",
        "Shorten proxy_cache_lock_timeout, since a waiting request looks for the copy only every 500 ms.",
        gain.seconds,
        risk=f"When a fetch takes over {duration(timeout)}, all who wait for it go to the origin, just when "
        "it is slow.",
        snippets=for_caches(
            software, "shorten_lock", Parameters(module=module_of(evidence), seconds=timeout)
        ),
        replayed=gain,
        evidence=evidence,
    )
    return [finding]


LOCK_WAIT = FindingKind("Long waits at the cache lock", "saving", detector=LockWaits, advise=_advise)
