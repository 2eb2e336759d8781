"""Finding: a cache served one client's private response to another. One such hit is enough."""

from ...events import Clue, Tally
from ..advice.selection import module_of
from ..common.formatting import counted
from ..findings.detector import Finding, FindingKind, Gain
from ..findings.evidence_collector import summed
from ..http.software import Software
from ..metrics.aggregator import MICROSECONDS
from ..snippets.parameters import Parameters
from ..snippets.rendering import for_caches
from .private_response_leaks import PrivateResponseLeaks

# What makes a response private, and how the finding describes it
_MARKERS = {
    "private": "marked private",
    "no_store": "marked no-store",
    "set_cookie": "setting a cookie",
    "credentials": "fetched with credentials",
    "public_credentials": "fetched with credentials and marked public",
}


def _advise(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    if not (leaking := [each for each in evidence if each.requests]):
        return []
    whole, parameters = summed(leaking), Parameters(module=module_of(leaking))
    sums = whole.sums
    which = ", ".join(f"{sums[marker]:,} {text}" for marker, text in _MARKERS.items() if marker in sums)
    steps, snippets = [], []
    if "credentials" in sums or "public_credentials" in sums:
        steps.append(
            "Keep responses to requests with Authorization out of the store, and have the origin mark them "
            "private."
        )
        snippets += for_caches(software, "bypass_credentials", parameters)
    if not sums.keys().isdisjoint(("private", "no_store", "set_cookie")):
        steps.append("Remove the rule that makes the cache ignore private, no-store or Set-Cookie.")
        snippets += for_caches(software, "obey_private", parameters)
    lost = Gain(
        -sums.get("lost_hits", 0), -sums.get("lost_time", 0) / MICROSECONDS, -sums.get("lost_bytes", 0)
    )
    finding = Finding(
        f"{counted(whole.requests, 'hit')} gave one client's answer to another: {which}.",
        " ".join([*steps, "Then purge these URLs."]),
        risk="The origin must bear these requests, and any others that the rule was made to cache.",
        snippets=snippets,
        replayed=lost,
        evidence=leaking,
    )
    return [finding]


PRIVATE_SHARED = FindingKind(
    "Private answers served to others", "harm", detector=PrivateResponseLeaks, advise=_advise
)
