"""Finding: the cache opens a connection for each fetch. The replay keeps a pool of idle ones."""

from collections import Counter

from ...events import Clue, Tally
from ..common.bounded_table import BoundedTable
from ..findings.detector import Finding, FindingKind
from ..findings.evidence_collector import EvidenceCollector
from ..http.software import Software
from ..snippets.rendering import for_caches
from .fetch import Fetch
from .selection import parameters_for, saving

MIN_HANDSHAKE_SECONDS = 0.001
IDLE_SECONDS = 5.0  # after which Apache and Node.js close a connection; most origins allow more
POOL_SIZE = 32
MAX_ORIGINS = 10_000


class ConnectionReplay:
    def __init__(self, evidence: EvidenceCollector, counters: Counter[str]) -> None:
        self.evidence = evidence
        # By cache and origin: when each connection that the cache did not use again fell idle
        self.pools = BoundedTable[list[float]](MAX_ORIGINS, counters, "replayed_origin")

    def add(self, fetch: Fetch) -> None:
        upstream = fetch.upstream
        if upstream is fetch.client:
            return
        key, handshake = (fetch.cache, upstream.server, upstream.server_port), upstream.connect_time
        pool = self.pools.get(key)
        if handshake is None:  # it reuses connections, so the idle ones may be in use too
            if pool:
                pool.clear()
            return
        if handshake < MIN_HANDSHAKE_SECONDS:
            return
        if pool is None:
            pool = self.pools.put(key, [])
        began = upstream.ts - handshake
        if idle := [since for since in pool if began - IDLE_SECONDS < since <= began]:
            pool.remove(max(idle))
            evidence = self.evidence.pending_for("no_keep_alive", fetch.site, None)
            fetch.count_in(evidence, min(handshake, fetch.seconds), 0, False)
        pool.append(upstream.end)
        del pool[:-POOL_SIZE]


def _advise(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    parameters = parameters_for(evidence)
    can_keep_alive = parameters.module in ("proxy", "fastcgi")
    return saving(
        evidence if can_keep_alive else [],
        total,
        "waited for a new connection to the origin, when one had just been closed",
        "Keep connections to the origin open, and check that the origin allows it.",
        "Each idle connection holds a worker of PHP-FPM or a prefork server. The origin's idle timeout "
        "should be the longer one. Leave Connection as it is in a location for WebSockets.",
        for_caches(software, "keep_alive", parameters),
    )


NO_KEEP_ALIVE = FindingKind("No keep-alive to the origin", "saving", advise=_advise)
