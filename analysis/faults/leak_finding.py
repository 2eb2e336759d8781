"""Finding: a cache served one client's private response to another. One such hit is enough."""

from collections import Counter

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
# For each change: the markers that it keeps out of the store, and the advice
_REMEDIES = {
    "bypass_credentials": (
        {"credentials", "public_credentials"},
        "Keep responses to requests with Authorization out of the store, and have the origin mark them "
        "private.",
    ),
    "obey_private": (
        {"private", "no_store"},
        "Remove the rule that makes the cache ignore private or no-store.",
    ),
    "obey_set_cookie": (
        {"set_cookie"},
        "Keep responses with Set-Cookie out of the store, or remove that header.",
    ),
}
_MAY_BE_DELIBERATE = (
    "None was fetched with a cookie or credentials, so the override may be deliberate. Keep it only if "
    "signed-in users bypass the cache and these pages hold no token."
)


def _advise(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    if not (leaking := [each for each in evidence if each.requests]):
        return []
    whole = summed(leaking)
    sums = whole.sums
    which = ", ".join(f"{sums[marker]:,} {text}" for marker, text in _MARKERS.items() if marker in sums)
    text = f"{counted(whole.requests, 'hit')} gave one client's answer to another: {which}."
    risk = "The origin must then bear these requests, and any others that an override was made to cache."
    if sums.get("anonymous", 0) == whole.requests:
        return [Finding(text, _MAY_BE_DELIBERATE, risk=f"If you remove it: {risk.lower()}", evidence=leaking)]
    changes = {name: each for name, each in _REMEDIES.items() if not each[0].isdisjoint(sums)}
    parameters = Parameters(module=module_of(leaking))
    snippets = dict.fromkeys(each for name in changes for each in for_caches(software, name, parameters))
    advice = " ".join([*(step for _, step in changes.values()), "Then purge these URLs."])
    if "obey_private" in changes:
        risk += " An override can be safe, if signed-in users bypass the cache and these pages hold no token."
    lost = _lost(sums, {marker for markers, _ in changes.values() for marker in markers})
    return [Finding(text, advice, None, None, risk, list(snippets), lost, leaking)]


def _lost(sums: dict[str, int], kept_out: set[str]) -> Gain:
    """The hits, leaks or not, on responses that will no longer be stored."""
    lost: Counter[str] = Counter()
    for name, value in sums.items():
        words = name.split()
        if name.startswith("lost ") and not kept_out.isdisjoint(words):
            lost[words[1]] -= value
    return Gain(lost["hits"], lost["time"] / MICROSECONDS, lost["bytes"])


PRIVATE_SHARED = FindingKind(
    "Private answers served to others", "harm", detector=PrivateResponseLeaks, advise=_advise
)
