"""The findings that rest on cache statuses alone, as `miss_reasons.url_history` reads them.

A log does not show whether users got the same content, so none advises storing or sharing a response.
"""

from ...events import Clue, Tally
from ..common.formatting import duration, listed, size
from ..findings.detector import Finding, FindingKind
from ..findings.evidence_collector import summed
from ..findings.prediction import MIN_SHARE_OF_TUNING
from ..http.software import Software
from ..replay.headers import EXPIRY_SECONDS
from ..snippets.log_formats import log_format_for
from ..snippets.rendering import for_caches
from .selection import parameters_for, saving
from .storage import STORE_RISK, advised_store_size

_CAUSES = {
    "set_cookie": "Set-Cookie",
    "private": "private",
    "no_store": "no-store",
    "no_lifetime": "no lifetime",
}
_NEEDS_CAPTURE = "`cachetap advise` on a capture shows which of them are the same for all users."
_MAY_BE_PERSONAL = "If one is personal or needs a login, storing it shows one user's response to others."


def _at_best(findings: list[Finding]) -> list[Finding]:
    """Nothing shows how many of the fetches a safe change would save."""
    return [
        each._replace(replayed=each.replayed._replace(is_upper_bound=True))
        for each in findings
        if each.replayed
    ]


def _advise_on_bypass(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    rules = {
        "nginx": " (nginx: proxy_cache_bypass, or a location with no proxy_cache)",
        "varnish": " (Varnish: return (pass), which by default any cookie or credentials cause)",
    }
    where = "".join(rules.get(name, "") for name in software)
    return _at_best(
        saving(
            evidence,
            total,
            "for a URL that had been requested before went past the cache, by one of its rules",
            f"Check that the rule{where} covers only what is personal. {_NEEDS_CAPTURE}",
            f"The rule is probably there for signed-in users. {_MAY_BE_PERSONAL}",
            min_share=MIN_SHARE_OF_TUNING,
        )
    )


def _advise_on_refusals(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    sums = summed(evidence).sums
    if causes := [cause for reason, cause in _CAUSES.items() if reason in sums]:
        description = f"fetched a URL again that the cache does not store ({listed(causes)})"
        advice = "Check at the origin that these responses need to be kept out of the store."
    else:
        description = "fetched a URL that kept missing, with no hit between"
        advice = (
            "Look at these responses for Set-Cookie, private, no-store, Vary, or a lifetime that is missing "
            f"or very short. {log_format_for(software)} makes the log show which."
        )
    return _at_best(saving(evidence, total, description, f"{advice} {_NEEDS_CAPTURE}", _MAY_BE_PERSONAL))


def _advise_on_expiry(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    whole, lifetime = summed(evidence), duration(EXPIRY_SECONDS).replace(".0 ", " ")
    unknown = whole.requests - whole.sums.get("unchanged", 0)
    risk = f"A change takes up to {lifetime} to show."
    if unknown:
        risk += f" For {unknown:,} of these fetches the log does not show whether the content had changed."
    return saving(
        evidence,
        total,
        f"went to the origin for an expired copy, which a lifetime of {lifetime} would have served",
        f"Where content may be {lifetime} old, lengthen its lifetime at the origin. "
        f"{log_format_for(software)} makes the log show the lifetimes, and how often content changes.",
        risk,
        min_share=MIN_SHARE_OF_TUNING,
    )


def _advise_on_evictions(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    used = [each for each in evidence if each.requests]
    stored = summed(evidence).sums.get("bytes", 0)
    if not used:
        return []
    return _at_best(
        saving(
            used,
            total,
            "fetched an object that had been in the store, and had gone without being logged as expired",
            f"Enlarge the store, or keep idle objects for longer: those that were seen in it come to "
            f"{size(stored)}. `cachetap whatif size` compares sizes.",
            f"{STORE_RISK} A purge, a restart or a new Vary variant looks the same in a log.",
            for_caches(software, "enlarge_store", parameters_for(used, size=advised_store_size(stored))),
        )
    )


BYPASS = FindingKind("Requests bypass the cache", "saving", advise=_advise_on_bypass)
NOT_STORED = FindingKind("URLs that always miss", "saving", advise=_advise_on_refusals)
EXPIRY = FindingKind("Copies expire often", "saving", advise=_advise_on_expiry)
EVICTED = FindingKind("Copies are evicted", "saving", advise=_advise_on_evictions)
