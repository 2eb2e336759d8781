"""Shows each chain to the detectors that it can concern, and gathers their clues."""

from collections import Counter
from collections.abc import Sequence

from ...events import Chain, Clue, Hop
from ..findings.evidence_collector import EvidenceCollector
from .added_latency import Delays
from .expired_hits import Overdue
from .peer_costs import PeerCosts
from .private_response_leaks import Leaks
from .uncollapsed_fetches import Overlaps


class Faults:
    def __init__(self, counters: Counter[str], max_objects: int = 50_000) -> None:
        self.clues = EvidenceCollector()
        self.delays = Delays()
        self.overlaps = Overlaps(self.clues, counters)
        self.overdue = Overdue(self.clues, counters, max_objects)
        self.leaks = Leaks(self.clues, counters, max_objects)
        self.peers = PeerCosts(self.clues, counters)

    def add_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            self.add_chain(chain)

    def add_chain(self, chain: Chain) -> None:
        if chain.stated is not None and chain.stated.log is not None:
            return  # a log has neither the headers nor the times of fetches
        outcome, client = chain.outcome, chain.client
        self.delays.add(chain)
        if outcome == "hit" or outcome == "peer_hit":
            self.overdue.add_hit(chain)
            self.leaks.add_hit(chain)
        elif outcome == "unknown":
            self.overdue.add_renewal(client.path, client.ts)
        if chain.server is not None or chain.extra:
            for fetch in chain.fetches if chain.extra else [chain.server]:
                assert fetch is not None
                self.overdue.add_fetch(client, fetch)
                self.leaks.add_fetch(client, fetch)
            if chain.server is not None:
                self.overlaps.add(chain, chain.server)
        if (chain.peers or chain.query_wait or chain.extra) and outcome != "tunnel" and outcome != "error":
            self.peers.add_chain(chain)

    def add_hop(self, hop: Hop) -> None:
        """A hop that belongs to no chain."""
        if hop.role == "control":
            self.peers.add_overhead(hop.transaction)
        elif hop.role != "direct":
            self.overdue.add_renewal(hop.transaction.path, hop.transaction.ts)

    def take(self, now: float) -> list[Clue]:
        self.overdue.advance(now)
        return self.delays.take() + self.clues.take()
