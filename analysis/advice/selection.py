"""From the evidence for many sites and scopes to the few snippets that cover it, and their gain."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ...events import Clue, Tally
from ...events.protocols import GATEWAY_PROTOCOLS
from ..common.formatting import counted, duration, size
from ..findings.detector import Finding, Gain, Snippet
from ..findings.evidence_collector import summed
from ..findings.prediction import MIN_SHARE, is_worthwhile
from ..metrics.aggregator import MICROSECONDS
from ..snippets.parameters import MAX_REGEX_CHARS, Parameters, is_host

MAX_RULES = 20


class Rule(NamedTuple):
    """One change for some sites, and the evidence for it."""

    sites: tuple[str, ...]
    items: tuple[str, ...]  # the patterns or names that it applies to
    evidence: list[Clue]


def is_proven(evidence: Clue, keys: int = 1) -> bool:
    return evidence.sums.get("proven", 0) >= keys and evidence.sums.get("doubts", 0) <= 0 < evidence.requests


def rules_for(
    evidence: Iterable[Clue], items_of: Callable[[Clue], Iterable[str]], max_chars: int = MAX_REGEX_CHARS
) -> list[Rule]:
    """The costliest items of each site that fit in a line. Sites with the same items share a rule."""
    by_site: dict[str | None, tuple[set[str], list[Clue]]] = {}
    lengths: Counter[str | None] = Counter()
    for each in sorted(evidence, key=lambda each: (-each.microseconds, -each.requests)):
        if each.subject is None or is_host(each.subject):
            items, used = by_site.setdefault(each.subject, (set(), []))
            new = set(items_of(each)) - items
            if (length := lengths[each.subject] + _regex_length(new)) <= max_chars:
                lengths[each.subject] = length
                items |= new
                used.append(each)
    alike: dict[tuple[bool, tuple[str, ...]], list[Rule]] = defaultdict(list)
    for site, (items, used) in by_site.items():
        rules = alike[site is None, tuple(sorted(items))]
        sites = () if site is None else (site,)
        if rules and _regex_length((*rules[-1].sites, *sites)) <= MAX_REGEX_CHARS // 2:
            rules[-1] = Rule((*rules[-1].sites, *sites), rules[-1].items, rules[-1].evidence + used)
        elif used:
            rules.append(Rule(sites, tuple(sorted(items)), used))
    kept = [rule for rules in alike.values() for rule in rules][:MAX_RULES]
    return [rule._replace(sites=tuple(sorted(rule.sites))) for rule in kept]


def evidence_of(rules: Iterable[Rule]) -> list[Clue]:
    return [each for rule in rules for each in rule.evidence]


def _regex_length(texts: Iterable[str]) -> int:
    return sum(len(text) + 2 * text.count(".") + 14 * text.count("*") + 1 for text in texts)


def parameters_for(evidence: Sequence[Clue], seconds: float = 0, size: int = 0) -> Parameters:
    """For a setting of a whole cache or site, which names the sites only to say where it goes."""
    sites = sorted({each.subject for each in evidence if each.subject and is_host(each.subject)})
    return Parameters(
        tuple(sites) if len(sites) <= 5 else (), module=module_of(evidence), seconds=seconds, size=size
    )


def module_of(evidence: Sequence[Clue]) -> str:
    """The nginx module that made most of these fetches."""
    total = summed(evidence)
    return next((name for name in GATEWAY_PROTOCOLS if 2 * total.sums.get(name, 0) > total.requests), "proxy")


def saving(
    evidence: Sequence[Clue],
    total: Tally,
    description: str,
    advice: str,
    risk: str,
    snippets: Iterable[Snippet] = (),
    min_share: float = MIN_SHARE,
) -> list[Finding]:
    """The finding, if its gain is worthwhile. `description` completes "12 requests ..."."""
    if not evidence:
        return []
    whole = summed(evidence)
    gain = Gain(whole.sums.get("hits", 0), whole.microseconds / MICROSECONDS, whole.bytes)
    if not is_worthwhile(gain, whole.requests, total, min_share):
        return []
    seconds, saved = max(0.0, gain.seconds) or None, max(0, gain.bytes) or None
    costs = " and ".join(show(cost) for show, cost in ((duration, seconds), (size, saved)) if cost)
    about = "about " * bool(total.logged or total.estimated)
    text = f"{counted(whole.requests, 'request')} {description}" + (
        f", at a cost of {about}{costs}." if costs else "."
    )
    return [Finding(text, advice, seconds, saved, risk, list(dict.fromkeys(snippets)), gain, evidence)]
