"""Adds clues up, and ranks the findings that they support.

A stage notes what it sees in `Clues`, and passes on what `take` gives. An evaluation adds those up in a
`EvidenceStore`. Thresholds belong to each `Kind` and apply only when figures are made, so the result
does not depend on how the traffic was shared out.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import Any, Literal, NamedTuple

from ...events import Tally
from ...events.findings import Clue
from ..metrics.aggregator import MICROSECONDS
from .evidence_collector import offer

MAX_SUBJECTS = 2_000  # of each kind
MAX_LISTED = 10  # findings of each kind


class Wording(NamedTuple):
    """A sentence of evidence, one of advice, and what mending would save."""

    text: str
    advice: str
    seconds: float | None = None
    bytes: int | None = None


class Kind(NamedTuple):
    """`judge` gets a subject's summed clue and the tally of all traffic. None means no finding."""

    title: str
    severity: Literal["saving", "harm"]
    judge: Callable[[Clue, Tally], Wording | None]


class EvidenceStore:
    """All clues so far. They are replaced and never changed, so another thread can read a copy."""

    def __init__(self, counters: Counter[str]) -> None:
        self.counters = counters
        self.kinds: dict[str, dict[str | None, Clue]] = {}

    def copy(self) -> "EvidenceStore":
        twin = copy(self)
        twin.kinds = {kind: dict(clues) for kind, clues in self.kinds.items()}
        return twin

    def add(self, clue: Clue) -> None:
        clues = self.kinds.setdefault(clue.kind, {})
        known = clues.get(clue.subject)
        clues[clue.subject] = clue if known is None else _sum(known, clue)
        if len(clues) > MAX_SUBJECTS:
            ranked = sorted(clues.values(), key=lambda each: (abs(each.microseconds), each.requests))
            for slight in ranked[: MAX_SUBJECTS // 2]:
                del clues[slight.subject]
            self.counters["evicted.finding_subjects"] += MAX_SUBJECTS // 2

    def of_kind(self, kind: str) -> list[Clue]:
        return list(self.kinds.get(kind, {}).values())

    def findings(self, kinds: Mapping[str, Kind], total: Tally) -> list[dict[str, Any]]:
        """Harm first, then by the share of all waiting and of all origin traffic that mending would save."""

        def rank(found: dict[str, Any]) -> tuple[Any, ...]:
            worth = (found["seconds"] or 0) * MICROSECONDS / max(1, total.rtt)
            worth += (found["bytes"] or 0) / max(1, total.origin_bytes)
            is_wrong_answer = found["seconds"] is None and found["bytes"] is None
            order = (0 if is_wrong_answer else 1) if found["severity"] == "harm" else 2
            return order, -worth, -found["requests"], found["kind"], found["subject"] or ""

        by_kind = (sorted(self._judged(*each, total), key=rank)[:MAX_LISTED] for each in kinds.items())
        return sorted((found for listed in by_kind for found in listed), key=rank)

    def _judged(self, name: str, kind: Kind, total: Tally) -> Iterator[dict[str, Any]]:
        for clue in self.of_kind(name):
            if wording := kind.judge(clue, total):
                yield {
                    "kind": name,
                    "title": kind.title,
                    "subject": clue.subject,
                    "severity": kind.severity,
                    "requests": clue.requests,
                    **wording._asdict(),
                    "examples": sorted(clue.examples, key=lambda url: (clue.examples[url], url))[::-1],
                }


def _sum(one: Clue, other: Clue) -> Clue:
    examples = dict(one.examples)
    for url, cost in other.examples.items():
        offer(examples, url, cost)
    return Clue(
        one.kind,
        one.subject,
        one.requests + other.requests,
        one.microseconds + other.microseconds,
        one.bytes + other.bytes,
        one.sums | {name: value + one.sums.get(name, 0) for name, value in other.sums.items()},
        examples,
    )
