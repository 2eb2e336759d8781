"""How long users waited against their baselines, and where the lost time went.

Only the wait for the first byte is shared out: a slow client stretches the rest, with a cache or without.
"""

from ...events import Chain, Clue
from ..findings.evidence_collector import offer
from ..matching.chain_node import has_failed
from ..metrics.aggregator import MICROSECONDS

LATE_SECONDS = 0.005  # any proxy adds a little; a request is late if it lost more than this


class Waiting:
    """Sums for one cache and site, in microseconds."""

    def __init__(self) -> None:
        self.requests = self.late = 0
        # Whole numbers, which floats add exactly for centuries' worth, and with no overflow
        self.rtt = self.rtt_baseline = self.latency = self.latency_baseline = 0.0
        self.lost = 0
        self.parts: dict[str, int] = {}  # of what was lost
        self.examples: dict[str, int] = {}

    def add_late(self, chain: Chain, lost: float) -> None:
        """Each measured wait takes its part, and the cache answers for the rest."""
        server, client, peers = chain.server, chain.client, chain.peers
        cost = round(lost * MICROSECONDS)
        self.late += 1
        self.lost += cost
        if client.url is not None:
            offer(self.examples, client.url, cost)
        dns = connecting = through_peers = 0.0
        for peer in peers:
            connecting += peer.connect_time or 0.0
        if server is not None and not client.first_for_site:  # else the baseline pays for them too
            dns = chain.dns_time or 0.0
            connecting += server.connect_time or 0.0
        if peers:
            through_peers = (peers[0].latency or 0.0) if server is None else detour(chain)
        for hop in chain.extra:
            through_peers += (hop.transaction.rtt or 0.0) if hop.role == "peer" else 0.0
        lost -= self._charge("queries", min(chain.query_wait or 0.0, lost))
        lost -= self._charge("dns", min(dns, lost))
        lost -= self._charge("connecting", min(connecting, lost))
        lost -= self._charge("peers", min(through_peers, lost))
        self._charge("lock" if chain.collapsed else "inside", lost)

    def _charge(self, name: str, part: float) -> float:
        if part <= 0:
            return 0.0
        self.parts[name] = self.parts.get(name, 0) + round(part * MICROSECONDS)
        return part

    def clue(self, kind: str, subject: str) -> Clue:
        sums = {
            "rtt": int(self.rtt),
            "rtt_baseline": int(self.rtt_baseline),
            "latency": int(self.latency),
            "latency_baseline": int(self.latency_baseline),
            "late": self.late,
        }
        return Clue(kind, subject, self.requests, self.lost, 0, sums | self.parts, self.examples)


class Delays:
    def __init__(self) -> None:
        self.open: dict[tuple[str, str | None], Waiting] = {}  # by cache and site

    def add(self, chain: Chain) -> None:
        baseline, client, stated = chain.baseline, chain.client, chain.stated
        if baseline is None or baseline.rtt is None or baseline.latency is None:
            return
        if stated is not None:
            if stated.rtt is None or stated.latency is None:
                return
            rtt, latency = stated.rtt, stated.latency
        else:
            if client.response_start is None or client.request_end is None or client.method is None:
                return
            began, asked, answered, ended = client.ts, client.request_end, client.response_start, client.end
            rtt, latency = ended - began, max(0.0, answered - asked)
        if chain.extra and stood_in_for_origin(chain):
            return
        sums = self._sums(chain.cache.name, client.site)
        expected_rtt, expected_latency = baseline.rtt, baseline.latency
        sums.requests += 1
        sums.rtt += rtt * MICROSECONDS // 1
        sums.rtt_baseline += expected_rtt * MICROSECONDS // 1
        sums.latency += latency * MICROSECONDS // 1
        sums.latency_baseline += expected_latency * MICROSECONDS // 1
        if latency - expected_latency > LATE_SECONDS:
            sums.add_late(chain, latency - expected_latency)

    def _sums(self, cache: str, site: str | None) -> Waiting:
        sums = self.open.get((cache, site))
        if sums is None:
            sums = self.open[cache, site] = Waiting()
        return sums

    def take(self) -> list[Clue]:
        clues = []
        for (cache, site), sums in self.open.items():
            clues.append(sums.clue("slower_cache", cache))
            if site is not None:
                clues.append(sums.clue("slower_site", site))
        self.open = {}
        return clues


def stood_in_for_origin(chain: Chain) -> bool:
    """Whether a stored copy was served because the origin failed. With no cache there was no answer."""
    return chain.server is None and True in [has_failed(fetch, chain.client) for fetch in chain.fetches]


def detour(chain: Chain) -> float:
    """What the first peer added to a request that it passed on to the origin."""
    server = chain.server
    if not chain.peers or server is None or server.latency is None:
        return 0.0
    needed = server.latency + (server.connect_time or 0.0) + (chain.dns_time or 0.0)
    return max(0.0, (chain.peers[0].latency or 0.0) - needed)
