"""Findings: fragments, subrequests, slices, redirects or retries are the main cost in time or in bytes."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from ...events import Chain, Clue, Tally, Transaction
from ..baselines.dependencies import awaited_fetches, waited
from ..common.formatting import counted, duration, percent, size
from ..findings.detector import Context, Finding, FindingKind, Gain, Severity
from ..http.headers import body_bytes, latency_of, wire_bytes
from ..http.software import Software
from ..metrics.aggregator import MICROSECONDS
from ..snippets.parameters import Parameters
from ..snippets.rendering import for_caches

MIN_REQUESTS = 3
MIN_SHARE_OF_WAIT = 1 / 3
MIN_SHARE_OF_BYTES = 1 / 2
MIN_SECONDS = 0.005  # for each request; beside hits that take no time, any fetch is the main cost
MIN_BYTES = 1_000_000  # beside a store that serves all the rest, so are the smallest responses
SLICE_FACTOR = 8  # of the advised size over the present one, before rounding up to megabytes


class Wording(NamedTuple):
    """`fetches` completes "10 requests made 20 fetches ..."."""

    kind: str
    fetches: str
    advice: str
    risk: str


_BY_PURPOSE = {
    "fragment": Wording(
        "fragments",
        "of ESI or SSI fragments",
        "Give the fragments that are the same for everybody a lifetime in Cache-Control, and let "
        "the browser load personal ones.",
        "A personal fragment that is stored is shown to other users.",
    ),
    "subrequest": Wording(
        "subrequests",
        "as subrequests, such as auth_request",
        "Make the service that answers them faster, or bring it nearer.",
        "Storing its answers is dangerous: "
        "the key must hold every credential and all else that it decides by, or one user's access opens the "
        "site to others, and revoked access lasts as long as the stored answer (nginx, in that location: "
        "proxy_cache_key, a few seconds of proxy_cache_valid, and proxy_ignore_headers if it says no-store).",
    ),
    "slice": Wording(
        "slices",
        "of further slices, each with a round trip of its own",
        "Use larger slices (nginx: slice), or slice only where users ask for ranges.",
        "A small range then fetches more, and the slices already stored are fetched again.",
    ),
    "redirect": Wording(
        "redirects",
        "of redirects that the cache followed itself",
        "Store the final response under the URL that users ask for, and look there first (nginx: the same "
        "proxy_cache and proxy_cache_key in both locations).",
        "Until it expires, the origin can neither redirect elsewhere nor refuse a user.",
    ),
    "retry": Wording(
        "retries",
        "that failed before the cache tried again or used its store",
        "Repair or remove the failing upstream, or have the cache skip it (nginx: max_fails and a longer "
        "fail_timeout).",
        "The others must then carry its load, and one brief failure keeps it out that long.",
    ),
}


class ExtraFetches:
    """Sums the time and bytes of each purpose, over all sites."""

    def __init__(self, context: Context) -> None:
        self.evidence = context.evidence

    def on_chains(self, chains: Sequence[Chain]) -> None:
        for chain in chains:
            if chain.extra and chain.baseline is not None:
                self._add(chain)

    def _add(self, chain: Chain) -> None:
        # A peer that fails has findings of its own.
        for purpose in dict.fromkeys(hop.purpose for hop in chain.extra if hop.role == "server"):
            if purpose is not None and purpose in _BY_PURPOSE:
                fetches = [hop.transaction for hop in chain.extra if hop.purpose == purpose]
                sums = {"fetches": len(fetches)}
                if purpose == "slice":
                    seconds, cost = _cost_of_slices(chain, fetches)
                    sums |= _with_larger_slices(chain, fetches, seconds, cost)
                else:
                    seconds = waited(chain, awaited_fetches(chain, (purpose,)), chain.client.end)
                    cost = sum(map(wire_bytes, fetches))
                kind = _BY_PURPOSE[purpose].kind
                self.evidence.record(kind, None, chain.client.url, seconds, cost, 1, **sums)


def _cost_of_slices(chain: Chain, slices: list[Transaction]) -> tuple[float, int]:
    """What they took beyond one response. Their delays cost nothing while a slow user is still reading."""
    baseline = chain.baseline
    assert baseline is not None
    delays = sum(
        (latency_of(each) or 0.0) + (each.connect_time or 0.0)
        for each in slices
        if each.ts < chain.client.end
    )
    lost = (chain.rtt or 0.0) - (baseline.rtt or 0.0)
    excess = min(sum(map(wire_bytes, slices)), chain.origin_bytes - (baseline.bytes or 0))
    return max(0.0, min(delays, lost)), max(0, excess)


def _with_larger_slices(chain: Chain, slices: list[Transaction], seconds: float, cost: int) -> dict[str, int]:
    """The cost falls with the number of further slices. A sum's name has the size that it is for."""
    sizes = [body_bytes(each) for each in (chain.server, *slices) if each is not None]
    megabytes = -(-SLICE_FACTOR * max(1, *sizes) // 2**20)
    remaining = max(0, sum(sizes) - 1) // (megabytes * 2**20) / len(slices)
    saved = {"saved_time": seconds * MICROSECONDS, "saved_bytes": cost}
    return {f"megabytes {megabytes}": 1} | {
        name: round(each * (1 - remaining)) for name, each in saved.items()
    }


def _advise_on_slices(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    finding, sums = _assess(_BY_PURPOSE["slice"], evidence[0], total), evidence[0].sums
    if finding is None:
        return []
    sizes = [int(name[10:]) for name in sums if name.startswith("megabytes ") and name[10:].isdecimal()]
    if not sizes:  # from an earlier release
        return [finding._replace(evidence=evidence)]
    snippets = for_caches(software, "enlarge_slices", Parameters(size=max(sizes) * 2**20))
    gain = Gain(0, sums.get("saved_time", 0) / MICROSECONDS, sums.get("saved_bytes", 0))
    return [finding._replace(snippets=snippets, replayed=gain, evidence=evidence)]


def _assess(wording: Wording, evidence: Clue, total: Tally) -> Finding | None:
    requests, seconds = evidence.requests, evidence.microseconds / MICROSECONDS
    of_wait = min(1.0, evidence.microseconds / total.rtt) if total.rtt > 0 else 0.0
    of_bytes = min(1.0, evidence.bytes / total.origin_bytes) if total.origin_bytes > 0 else 0.0
    is_slow = of_wait >= MIN_SHARE_OF_WAIT and seconds >= requests * MIN_SECONDS
    is_large = of_bytes >= MIN_SHARE_OF_BYTES and evidence.bytes >= MIN_BYTES
    if requests < MIN_REQUESTS or not (is_slow or is_large):
        return None
    fetches = counted(evidence.sums.get("fetches", 0), "fetch", "fetches")
    costs = []
    if is_slow:
        costs.append(
            f"{percent(of_wait)} of users' wait ({duration(seconds / requests)} in each of these requests)"
        )
    if is_large:
        costs.append(f"{percent(of_bytes)} of the traffic with origins ({size(evidence.bytes)})")
    text = (
        f"{counted(requests, 'request')} made {fetches} {wording.fetches}, which took {' and '.join(costs)}."
    )
    return Finding(text, wording.advice, seconds, evidence.bytes, wording.risk)


def _kind(title: str, severity: Severity, purpose: str) -> FindingKind:
    return FindingKind(title, severity, partial(_assess, _BY_PURPOSE[purpose]), ExtraFetches)


FRAGMENTS = _kind("ESI or SSI fragments are the main cost", "saving", "fragment")
SUBREQUESTS = _kind("Auth or other subrequests are the main cost", "saving", "subrequest")
REDIRECTS = _kind("Followed redirects are the main cost", "saving", "redirect")
SLICES = FindingKind(
    "Fetching in slices is the main cost", "harm", detector=ExtraFetches, advise=_advise_on_slices
)
RETRIES = _kind("Retries are the main cost", "harm", "retry")
