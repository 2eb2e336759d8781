"""The findings that rest on `replay.headers`.

No snippet for a cache overrides `private` or `no-store`: only the origin knows why it sends them.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from ...events import Clue, Tally
from ..common.formatting import counted, duration, listed
from ..findings.detector import Finding, FindingKind, Snippet
from ..findings.evidence_collector import summed
from ..findings.prediction import MIN_SHARE, MIN_SHARE_OF_TUNING
from ..http.cacheability import directives
from ..http.software import Software
from ..replay.headers import STATUS_SECONDS
from ..replay.patterns import group_of, is_asset, is_file, section_of
from ..replay.scopes import PERSONAL
from ..snippets.parameters import MAX_REGEX_CHARS, Parameters, is_header, is_name, is_pattern
from ..snippets.rendering import for_caches, for_origin, has_snippet
from .selection import Rule, evidence_of, is_proven, parameters_for, rules_for, saving

MIN_PROVEN_URLS = 5  # before a rule covers a directory
MAX_STALE_SHARE = 0.05  # of the new hits, with a lifetime of our choosing
MAX_ORIGIN_CHARS = 10_000


class Cause(NamedTuple):
    description: str  # completes "12 requests ..."
    advice: str
    risk: str
    change: str | None = None  # for a cache that can make it; otherwise the origin must
    sets_lifetime: bool = False
    min_share: float = MIN_SHARE


_SAME_FOR_ALL = "fetched content that different users got alike, marked "
_PERSONAL = (
    "If one of these URLs is ever personal, as for a signed-in user who did not ask for it in this traffic, "
    "that user's copy is shown to others. Check the code behind each, and keep {} where a user is signed in."
)
_CAUSES = {
    "private": Cause(
        _SAME_FOR_ALL + "private",
        "Have the origin let caches store just these URLs.",
        _PERSONAL.format("private"),
        sets_lifetime=True,
    ),
    "no_store": Cause(
        _SAME_FOR_ALL + "no-store",
        "Have the origin let caches store just these URLs.",
        _PERSONAL.format("no-store"),
        sets_lifetime=True,
    ),
    "set_cookie": Cause(
        "fetched content that different users got alike, but Set-Cookie kept it out of the store",
        "Set no cookie on these URLs.",
        "Users no longer get a cookie here, so a session or a CSRF token must start elsewhere, and signed-in "
        "users get what everybody gets.",
        "drop_set_cookie",
    ),
    "request_cookie": Cause(
        "were passed to the origin for their cookies, though different users got the same content",
        "Have the cache serve these URLs whatever the cookies (nginx: take the cookie out of "
        "proxy_cache_bypass and proxy_no_cache for them).",
        "The origin no longer sees cookies on these URLs: one that needs a login is refused, and signed-in "
        "users get what everybody gets.",
        "drop_cookie",
    ),
    "no_lifetime": Cause(
        "fetched content that different users got alike, and that states no lifetime",
        "Give these URLs a lifetime.",
        "One that is personal or needs a login would be shown to others.",
        "default_lifetime",
        sets_lifetime=True,
    ),
    "expired": Cause(
        "went to the origin for an expired copy, which a longer lifetime would have served",
        "Lengthen the lifetime at the origin. stale-while-revalidate alone changes nothing on Squid, nor on "
        "nginx without proxy_cache_background_update.",
        "",
        sets_lifetime=True,
        min_share=MIN_SHARE_OF_TUNING,
    ),
    "vary": Cause(
        "fetched the same content again, because Vary splits it by {names}",
        "Stop varying these URLs by {names}, and keep the rest of Vary.",
        "If the origin answers differently to a value that was not in this traffic, such as a phone's or a "
        "signed-in user's, the wrong version is served.",
        "drop_request_headers",
    ),
}


class Scope(NamedTuple):
    pattern: str
    headers: tuple[str, ...]  # for the origin
    names: tuple[str, ...]  # of the request headers to ignore


def _scope(evidence: Clue) -> Scope:
    pattern, _, rest = (evidence.scope or "").partition(" ")
    headers, _, names = rest.partition("\t")
    return Scope(pattern, tuple(headers.split("\n")), tuple(filter(None, names.split(","))))


def _is_safe(kind: str, evidence: Clue) -> bool:
    scope = _scope(evidence)
    if not (all(map(is_header, scope.headers)) and all(map(is_name, scope.names))):
        return False
    if _CAUSES[kind].sets_lifetime and evidence.sums.get("stale", 0) > MAX_STALE_SHARE * evidence.requests:
        return False
    is_directory = "*" in scope.pattern and not is_asset(scope.pattern)
    return is_proven(evidence, MIN_PROVEN_URLS if is_directory else 1)


def _accepted(kind: str, evidence: list[Clue]) -> list[Clue]:
    """The scopes that are safe to change, less the URLs that one of their patterns covers already."""
    warnings = {(each.subject, each.scope) for each in evidence if each.sums.get("doubts", 0) > 0}

    def may_be_personal(each: Clue) -> bool:
        pattern = _scope(each).pattern
        is_warned_of = any(
            (each.subject, f"{PERSONAL} {part}") in warnings for part in ("/", section_of(pattern))
        )
        return is_warned_of and "is_sharing" in each.sums and not is_file(pattern.partition("?")[0])

    safe = [each for each in evidence if _is_safe(kind, each) and not may_be_personal(each)]
    groups = {(each.subject, *_scope(each)) for each in safe if "*" in _scope(each).pattern}

    def is_covered(site: str | None, scope: Scope) -> bool:
        path = scope.pattern.partition("?")[0]
        is_in_group = "*" not in path and (is_file(path) or path == scope.pattern)
        return is_in_group and (site, group_of(path), *scope[1:]) in groups

    return [each for each in safe if not is_covered(each.subject, _scope(each))]


def _lifetime(scope: Scope) -> int:
    found = directives(scope.headers[0].partition(": ")[2])
    value = found.get("s-maxage") or found.get("max-age", "")
    return int(value) if value.isdigit() else 0


def _changes(
    kind: str, evidence: list[Clue], software: list[Software]
) -> Iterator[tuple[list[Rule], list[Snippet]]]:
    """Groups the scopes that need the same change, in the caches if all of them can make it."""
    change = _CAUSES[kind].change or ""
    can_change = bool(software) and all(has_snippet(name, change) for name in software)
    alike: dict[tuple[bool, Hashable], list[Clue]] = defaultdict(list)
    for each in evidence:
        alike[can_change and is_pattern(_scope(each).pattern), _scope(each)[1:]].append(each)
    for (is_in_cache, _), group in alike.items():
        scope = _scope(group[0])
        if not is_in_cache:
            rules = rules_for(group, _patterns, MAX_ORIGIN_CHARS)
            yield rules, _at_origin(kind, rules, scope, software)
            continue
        for rule in rules_for(group, _patterns):
            parameters = Parameters(rule.sites, rule.items, scope.names, seconds=_lifetime(scope))
            yield [rule], for_caches(software, change, parameters)


def _parameters(evidence: Clue) -> list[str]:
    """The marketing parameters that the replay left out of the key."""
    names = (name.partition(" ")[2] for name in evidence.sums if name.startswith("parameter "))
    return sorted(filter(is_name, names))


def _patterns(evidence: Clue) -> list[str]:
    return [_scope(evidence).pattern]


def _at_origin(kind: str, rules: list[Rule], scope: Scope, software: list[Software]) -> list[Snippet]:
    evidence = evidence_of(rules)
    if not evidence or kind == "request_cookie":  # that is the cache's own rule
        return []
    sums, sites = summed(evidence).sums, sorted(site for rule in rules for site in rule.sites)
    urls = [
        f"{site} {item}" if len(sites) > 1 else item
        for rule in rules
        for site in rule.sites or [""]
        for item in rule.items
    ]
    also = ", and with no Set-Cookie" if "sets_cookie" in sums and kind not in ("expired", "vary") else ""
    if any("*" in url for url in urls):
        also += ", unless their headers now differ from the examples'"
    snippets = [for_origin(scope.headers, sites, urls, also)]
    if kind in ("private", "no_store") and "with_cookie" in sums:  # Varnish would still pass these
        for rule in rules_for((each for each in evidence if is_pattern(_scope(each).pattern)), _patterns):
            snippets += for_caches(software, "drop_cookie", Parameters(rule.sites, rule.items))
    return snippets


def _risk(kind: str, evidence: Sequence[Clue]) -> str:
    cause, sums = _CAUSES[kind], summed(evidence).sums
    sentences = [cause.risk]
    if kind == "expired" and "is_sharing" in sums:
        sentences.append(
            "The origin now gives some of these no lifetime; a personal one would be shown to others."
        )
    if cause.sets_lifetime:
        longest = duration(max(_lifetime(_scope(each)) for each in evidence)).replace(".0 ", " ")
        stale = counted(sums.get("stale", 0), "new hit")
        sentences.append(f"A change takes up to {longest} to show; here {stale} would have been stale.")
        if any("is_sharing" in each.sums and "anonymous" not in each.sums for each in evidence):
            sentences.append(
                "Some were only seen with cookies: if they need a login, leave them as they are."
            )
    if "haproxy" in sums:
        sentences.append(
            "HAProxy also needs a max-age this long in its cache section, and for any Vary, process-vary on."
        )
    if any("*" in _scope(each).pattern for each in evidence):
        sentences.append("A pattern also covers URLs that were not seen.")
    return " ".join(filter(None, sentences))


def _advise(kind: str, evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    changes = list(_changes(kind, _accepted(kind, evidence), software))
    used = [each for rules, _ in changes for each in evidence_of(rules)]
    if not used:
        return []
    cause, names = _CAUSES[kind], listed(name for each in used for name in _scope(each).names)
    description, advice = cause.description.format(names=names), cause.advice.format(names=names)
    snippets = []
    for rule in rules_for(filter(_parameters, used), _parameters, MAX_REGEX_CHARS // 2):
        snippets += for_caches(software, "drop_parameters", Parameters(rule.sites, names=rule.items))
    if parameters := listed(name for each in used for name in _parameters(each)):
        advice += f" First leave {parameters} out of the cache key; the origin may then no longer see them."
    snippets += [snippet for _, of_change in changes for snippet in of_change]
    return saving(used, total, description, advice, _risk(kind, used), snippets, cause.min_share)


def _advise_on_unproven_vary(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    names = listed(name for each in evidence for name in (each.scope or "").split(", "))
    advice = f"Keep Vary: {names}, unless the origin ignores that header in both body and headers."
    risk = "One value's response would be served for all the others."
    if "Origin" in names.split(", "):
        advice = (
            f"Keep Vary: {names}. Only if every site may read these URLs, send Access-Control-Allow-Origin: "
            "* to all requests, after which Origin can go."
        )
        risk = "Dropping Origin alone breaks CORS, as one site's header is served to the others."
    found = saving(evidence, total, f"fetched the same version again under Vary: {names}", advice, risk)
    return [each._replace(replayed=None) for each in found]


def _advise_on_statuses(evidence: list[Clue], total: Tally, software: list[Software]) -> list[Finding]:
    if software == ["haproxy"]:  # it stores only 200s
        return []
    # nginx's and Squid's settings are not limited to a site, so one site's doubt counts for all.
    safe = {"not_found", "redirects"} - {each.scope for each in evidence if each.sums.get("doubts", 0) > 0}
    used = [each for each in evidence if is_proven(each) and each.scope in safe]
    snippets, nouns = [], []
    for scope, noun in (("not_found", "404 and 410"), ("redirects", "301 and 308")):
        if group := [each for each in used if each.scope == scope]:
            nouns.append(noun)
            parameters = parameters_for(group, seconds=STATUS_SECONDS)
            if software and all(has_snippet(name, f"store_{scope}") for name in software):
                snippets += for_caches(software, f"store_{scope}", parameters)
            else:
                header = f"Cache-Control: max-age={STATUS_SECONDS}"
                snippets.append(for_origin([header], parameters.sites, [f"any that get {noun}"]))
    return saving(
        used,
        total,
        f"fetched an error or redirect that different users got alike ({', '.join(nouns)})",
        f"Store these responses for {STATUS_SECONDS} s.",
        f"A new page or a changed redirect takes up to {STATUS_SECONDS} s to show. If a status or its body "
        "depends on the user, others get it too.",
        snippets,
    )


def _kind(name: str, title: str) -> FindingKind:
    return FindingKind(title, "saving", advise=partial(_advise, name))


PRIVATE = _kind("private", "Marked private, but alike for all")
NO_STORE = _kind("no_store", "Marked no-store, but alike for all")
SET_COOKIE = _kind("set_cookie", "Set-Cookie on cacheable responses")
REQUEST_COOKIE = _kind("request_cookie", "Cookies bypass the cache")
NO_LIFETIME = _kind("no_lifetime", "No lifetime given")
EXPIRED = _kind("expired", "Short lifetimes")
VARY = _kind("vary", "Split needlessly by Vary")
VARY_UNPROVEN = FindingKind("Split by a header that may matter", "saving", advise=_advise_on_unproven_vary)
UNCACHED_STATUS = FindingKind("404s or redirects not stored", "saving", advise=_advise_on_statuses)
