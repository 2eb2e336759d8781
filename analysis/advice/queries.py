"""The findings that rest on `replay.queries`."""

from ...events import Clue, Tally
from ..common.formatting import listed
from ..findings.detector import Finding, FindingKind
from ..http.software import Software
from ..replay.parameters import class_of
from ..snippets.parameters import MAX_REGEX_CHARS, Parameters, is_name
from ..snippets.rendering import for_caches
from .selection import evidence_of, is_proven, rules_for, saving

MAX_QUERIES = 8  # nginx needs lines for each set of names


def _names(evidence: Clue) -> list[str]:
    return (evidence.scope or "").split("&")


def _basis(total: Tally) -> str:
    return "a response of the same length" if total.logged else "the same content"


def _advise_on_parameters(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    doubted = {
        (each.subject, name) for each in evidence if each.sums.get("doubts", 0) > 0 for name in _names(each)
    }
    safe = [
        each
        for each in evidence
        if is_proven(each)
        and all(is_name(name) and (each.subject, name) not in doubted for name in _names(each))
    ]
    # Well-known names go into every site's rule, so that the sites can share one.
    common = {name for each in safe for name in _names(each) if class_of(name) == "marketing"}
    common = set(sorted(common - {name for _, name in doubted})[:20])
    rules = rules_for(safe, lambda each: common.union(_names(each)), MAX_REGEX_CHARS // 2)
    used = evidence_of(rules)
    names = listed(name for each in used for name in _names(each))
    return saving(
        used,
        total,
        f"fetched {_basis(total)} again under another value of {names}",
        f"Leave {names} out of the cache key.",
        "The origin's logs, code and redirects may no longer see these parameters; scripts in the page still "
        "do. Check that no other page depends on them."
        + " A log does not show whether these pages may be stored at all."
        * bool(total.logged),
        (
            snippet
            for rule in rules
            for snippet in for_caches(software, "drop_parameters", Parameters(rule.sites, names=rule.items))
        ),
    )


def _advise_on_order(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    """Most caches can only sort all of a site's queries, so one that needs its order rules the site out."""
    ruled_out = {each.subject for each in evidence if each.sums.get("doubts", 0) > 0 or "lists" in each.sums}
    safe = [each for each in evidence if is_proven(each) and each.subject not in ruled_out]
    safe = sorted((each for each in safe if all(map(is_name, _names(each)))), key=lambda each: -each.requests)
    queries = list(dict.fromkeys(each.scope for each in safe))[:MAX_QUERIES]
    rules = rules_for((each for each in safe if each.scope in queries), lambda each: [each.scope or ""])
    return saving(
        evidence_of(rules),
        total,
        f"fetched {_basis(total)} again with the same parameters in another order",
        "Sort the parameters before the lookup, or have the pages write them in one order.",
        "This breaks signed URLs, and any page that depends on the order of its parameters.",
        (
            snippet
            for rule in rules
            for snippet in for_caches(
                software,
                "sort_parameters",
                Parameters(rule.sites, queries=tuple(tuple(each.split("&")) for each in rule.items)),
            )
        ),
    )


QUERY_VARIANT = FindingKind("Marketing parameters in the key", "saving", advise=_advise_on_parameters)
QUERY_ORDER = FindingKind("Parameters in varying order", "saving", advise=_advise_on_order)
