"""Findings about validators, background refreshes and reloads."""

from functools import partial

from ...events import Clue, Tally
from ..common.formatting import listed
from ..findings.detector import Finding, FindingKind, Snippet
from ..findings.prediction import MIN_SHARE_OF_TUNING
from ..http.software import Software
from ..replay.revalidation import KEEP_SECONDS
from ..snippets.parameters import Parameters, is_pattern
from ..snippets.rendering import for_caches
from .selection import evidence_of, parameters_for, rules_for, saving


def _revalidate(evidence: list[Clue], software: list[Software]) -> list[Snippet]:
    return for_caches(software, "revalidate", parameters_for(evidence, seconds=KEEP_SECONDS))


def _advise_on_revalidation(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    return saving(
        evidence,
        total,
        "fetched an unchanged body again, as the cache sent no If-None-Match or If-Modified-Since",
        "Have the cache revalidate expired copies.",
        "An origin whose validators miss a change keeps the old content alive. Expired copies take space for "
        "longer.",
        _revalidate(evidence, software),
        MIN_SHARE_OF_TUNING,
    )


def _advise_on_validators(
    description: str, evidence: list[Clue], total: Tally, software: list[Software]
) -> list[Finding]:
    sites = listed(each.subject or "the site" for each in evidence)
    where = f"At the origin of {sites}, with a hash of the body for HASH"
    return saving(
        evidence,
        total,
        description,
        "Derive the ETag from the content, alike on every origin server, and answer If-None-Match with 304.",
        "An ETag that stays the same when the content changes keeps the old content alive.",
        [Snippet("origin", where, 'ETag: "HASH"'), *_revalidate(evidence, software)],
        MIN_SHARE_OF_TUNING,
    )


def _advise_on_refreshes(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    return saving(
        evidence,
        total,
        "waited for a refresh, though the origin sends stale-while-revalidate",
        "Turn on proxy_cache_background_update: without it nginx makes one user wait for each refresh. "
        "proxy_cache_use_stale updating would also cover responses without that directive, at any age.",
        "The first request after expiry gets the old copy, and its connection is busy until the refresh "
        "ends.",
        for_caches(software, "refresh_in_background", parameters_for(evidence)),
    )


def _advise_on_reloads(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    rules = rules_for(
        (each for each in evidence if is_pattern(each.scope or "")), lambda each: [each.scope or ""]
    )
    return saving(
        evidence_of(rules),
        total,
        "made the cache go to the origin for a file whose copy was fresh and unchanged",
        "Have the cache ignore no-cache and max-age=0 in requests for files, or find the clients that send "
        "them.",
        "Users can no longer force a fresh copy by reloading.",
        (
            snippet
            for rule in rules
            for snippet in for_caches(software, "ignore_reloads", Parameters(rule.sites, rule.items))
        ),
        MIN_SHARE_OF_TUNING,
    )


_WITH_NO_VALIDATOR = "fetched an unchanged body again, as it has no ETag or Last-Modified"
_DESPITE_VALIDATOR = (
    "fetched an unchanged body again, as its validator keeps changing or the origin ignores it"
)

NO_REVALIDATION = FindingKind("Expired copies not revalidated", "saving", advise=_advise_on_revalidation)
NO_VALIDATOR = FindingKind(
    "No validator", "saving", advise=partial(_advise_on_validators, _WITH_NO_VALIDATOR)
)
UNSTABLE_VALIDATOR = FindingKind(
    "Validator keeps changing", "saving", advise=partial(_advise_on_validators, _DESPITE_VALIDATOR)
)
BLOCKING_REFRESH = FindingKind("Users wait for refreshes", "saving", advise=_advise_on_refreshes)
RELOAD = FindingKind("Client reloads", "saving", advise=_advise_on_reloads)
