"""Replays the fetches with a pool of idle connections to each origin."""

from collections import Counter

from ..common.bounded_table import BoundedTable
from ..findings.evidence_collector import EvidenceCollector
from .fetch import Fetch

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
