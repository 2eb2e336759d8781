"""Sums the evidence from all stages, and ranks the findings that it supports."""

from collections import Counter
from collections.abc import Iterator, Mapping
from copy import copy
from typing import Any

from msgspec.structs import replace

from ...events import Clue, Tally
from ..metrics.aggregator import MICROSECONDS
from .detector import FindingKind
from .evidence_collector import accumulate

MAX_SUBJECTS = 2_000  # of each kind
MAX_LISTED = 10  # findings of each kind


class EvidenceStore:
    """All evidence so far. Each `Clue` is replaced and never changed, so another thread can read a copy."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.kinds: dict[str, dict[str | None, Clue]] = {}

    def copy(self) -> "EvidenceStore":
        snapshot = copy(self)
        snapshot.kinds = {kind: dict(by_subject) for kind, by_subject in self.kinds.items()}
        return snapshot

    def add(self, evidence: Clue) -> None:
        by_subject = self.kinds.setdefault(evidence.kind, {})
        known = by_subject.get(evidence.subject)
        by_subject[evidence.subject] = evidence if known is None else _sum(known, evidence)
        if len(by_subject) > MAX_SUBJECTS:
            ranked = sorted(by_subject.values(), key=lambda each: (abs(each.microseconds), each.requests))
            for evicted in ranked[: MAX_SUBJECTS // 2]:
                del by_subject[evicted.subject]
            self.counters["evicted.finding_subjects"] += MAX_SUBJECTS // 2

    def of_kind(self, kind: str) -> list[Clue]:
        return list(self.kinds.get(kind, {}).values())

    def findings(self, kinds: Mapping[str, FindingKind], total: Tally) -> list[dict[str, Any]]:
        """Harm first, then by the share of all waiting and of all origin traffic that a fix would save.

        Evidence of any other kind is ignored: the process that sent it may have plug-ins that this one lacks.
        """

        def rank(found: dict[str, Any]) -> tuple[Any, ...]:
            saving = (found["seconds"] or 0) * MICROSECONDS / max(1, total.rtt)
            saving += (found["bytes"] or 0) / max(1, total.origin_bytes)
            is_wrong_response = found["seconds"] is None and found["bytes"] is None
            order = (0 if is_wrong_response else 1) if found["severity"] == "harm" else 2
            return order, -saving, -found["requests"], found["kind"], found["subject"] or ""

        by_kind = (sorted(self._assessed(*each, total), key=rank)[:MAX_LISTED] for each in kinds.items())
        return sorted((found for listed in by_kind for found in listed), key=rank)

    def _assessed(self, name: str, kind: FindingKind, total: Tally) -> Iterator[dict[str, Any]]:
        for evidence in self.of_kind(name):
            if finding := kind.assess(evidence, total):
                examples = evidence.examples
                yield {
                    "kind": name,
                    "title": kind.title,
                    "subject": evidence.subject,
                    "severity": kind.severity,
                    "requests": evidence.requests,
                    **finding._asdict(),
                    "examples": sorted(examples, key=lambda url: (examples[url], url), reverse=True),
                }


def _sum(one: Clue, other: Clue) -> Clue:
    total = replace(one, sums=dict(one.sums), examples=dict(one.examples))
    accumulate(total, other)
    return total
