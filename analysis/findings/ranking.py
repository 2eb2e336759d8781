"""Sums the evidence from all stages, and ranks the findings that it supports."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from copy import copy
from typing import Any

from ...events import Clue, Tally
from ..http.software import SOFTWARE_NAMES, Software
from ..metrics.aggregator import MICROSECONDS
from .detector import Advise, Assess, Finding, FindingKind
from .evidence_collector import SOFTWARE, summed
from .prediction import predicted

MAX_SUBJECTS = 2_000  # of each kind, each scope counted apart
MAX_LISTED = 10  # findings of each kind
MOST_SERIOUS = "private_shared"


class EvidenceStore:
    """All evidence so far. Each `Clue` is replaced and never changed, so another thread can read a copy."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.kinds: dict[str, dict[tuple[str | None, str | None], Clue]] = {}

    def copy(self) -> "EvidenceStore":
        snapshot = copy(self)
        snapshot.kinds = {kind: dict(by_subject) for kind, by_subject in self.kinds.items()}
        return snapshot

    def add(self, evidence: Clue) -> None:
        by_subject = self.kinds.setdefault(evidence.kind, {})
        key = evidence.subject, evidence.scope
        known = by_subject.get(key)
        by_subject[key] = evidence if known is None else summed((known, evidence))
        if len(by_subject) > MAX_SUBJECTS:
            ranked = sorted(by_subject.values(), key=_worth)
            for evicted in ranked[: MAX_SUBJECTS // 2]:
                del by_subject[evicted.subject, evicted.scope]
            self.counters["evicted.finding_subjects"] += MAX_SUBJECTS // 2

    def of_kind(self, kind: str) -> list[Clue]:
        """In an order that does not depend on that of arrival."""
        return sorted(
            self.kinds.get(kind, {}).values(), key=lambda each: (each.subject or "", each.scope or "")
        )

    def most_valuable(self, limit: int) -> list[Clue]:
        """That many of each kind, and all that advice would be unsafe without."""
        ranked = (sorted(each.values(), key=_worth, reverse=True) for each in self.kinds.values())
        return [each for kind in ranked for rank, each in enumerate(kind) if rank < limit or _worth(each)[0]]

    def software(self) -> dict[str, Software]:
        """For each cache, the software that most of its signs point to."""
        found = {}
        for evidence in self.of_kind(SOFTWARE):
            if evidence.subject and (names := [name for name in SOFTWARE_NAMES if name in evidence.sums]):
                found[evidence.subject] = max(names, key=evidence.sums.__getitem__)
        return found

    def findings(
        self, kinds: Mapping[str, FindingKind], total: Tally, can_predict: bool = True
    ) -> list[dict[str, Any]]:
        """Harm first, then by the share of all waiting and of all origin traffic that a fix would save.

        Evidence of any other kind is ignored: the process that sent it may have plug-ins that this one lacks.
        """

        def rank(found: dict[str, Any]) -> tuple[Any, ...]:
            saving = (found["seconds"] or 0) * MICROSECONDS / max(1, total.rtt)
            saving += (found["bytes"] or 0) / max(1, total.origin_bytes)
            is_wrong_response = found["seconds"] is None and found["bytes"] is None
            order = (0 if is_wrong_response else 1) if found["severity"] == "harm" else 2
            order -= found["kind"] == MOST_SERIOUS
            return order, -saving, -found["requests"], found["kind"], found["subject"] or ""

        listed = []
        software = self.software()
        for name, kind in kinds.items():
            if evidence := self.of_kind(kind.reads or name):
                found = _findings_of(kind, evidence, total, _software_of(evidence, software))
                records = (_record(name, kind, each, total if can_predict else Tally()) for each in found)
                listed += sorted(records, key=rank)[:MAX_LISTED]
        return sorted(listed, key=rank)


def _worth(evidence: Clue) -> tuple[bool, int, int]:
    """Evidence against a change, or about all subjects, costs nothing but must be the last to go."""
    is_needed = evidence.subject is None or evidence.sums.get("doubts", 0) > 0
    return is_needed, abs(evidence.microseconds), evidence.requests


def by_cause(assess: Assess) -> Advise:
    """Applies the threshold to each subject, and makes one finding of those that get the same advice."""

    def advise(evidence: list[Clue], total: Tally, software: list[Software]) -> Iterator[Finding]:
        alike = defaultdict(list)
        for finding in _for_each_subject(assess, evidence, total):
            alike[finding.advice].append(finding)
        for findings in alike.values():
            parts = [finding.evidence[0] for finding in findings]
            merged = assess(summed(parts), total)
            yield from findings if merged is None else [merged._replace(evidence=parts)]

    return advise


def _findings_of(
    kind: FindingKind, evidence: list[Clue], total: Tally, software: list[Software]
) -> Iterable[Finding]:
    if kind.advise is not None:
        return kind.advise(evidence, total, software)
    assert kind.assess is not None
    return _for_each_subject(kind.assess, evidence, total)


def _for_each_subject(assess: Assess, evidence: list[Clue], total: Tally) -> Iterator[Finding]:
    for each in evidence:
        if finding := assess(each, total):
            yield finding._replace(evidence=[each])


def _software_of(evidence: list[Clue], by_cache: dict[str, Software]) -> list[Software]:
    """Evidence about a site names its caches' software in its sums. Failing that, it may be any cache."""
    named = {name for each in evidence for name in (*each.sums, by_cache.get(each.subject or ""))}
    return [name for name in SOFTWARE_NAMES if name in named] or [
        name for name in SOFTWARE_NAMES if name in by_cache.values()
    ]


def _record(name: str, kind: FindingKind, finding: Finding, total: Tally) -> dict[str, Any]:
    evidence = summed(finding.evidence)
    costliest = sorted(finding.evidence, key=lambda each: (-each.microseconds, -each.requests))
    subjects = list(dict.fromkeys(each.subject for each in costliest if each.subject is not None))
    examples = evidence.examples
    return {
        "kind": name,
        "title": kind.title,
        "subject": subjects[0] if len(subjects) == 1 else None,
        "subjects": subjects,
        "severity": kind.severity,
        "requests": evidence.requests,
        "text": finding.text,
        "advice": finding.advice,
        "seconds": finding.seconds,
        "bytes": finding.bytes,
        "examples": sorted(examples, key=lambda url: (examples[url], url), reverse=True),
        "snippets": [snippet._asdict() | {"urls": list(snippet.urls)} for snippet in finding.snippets],
        "predicted": predicted(finding, total),
        "risk": finding.risk,
    }
