"""Sums the evidence that one stage records, until the stage emits it."""

from collections.abc import Sequence

from ...events import Clue
from ..metrics.aggregator import MICROSECONDS

MAX_EXAMPLES = 3
MAX_EXAMPLE_LENGTH = 500
# These kinds of evidence are no findings.
REASON_TOTALS = "reason"  # all misses, with a reason as subject
MISSED_URL = "missed_url"  # the misses by reason, with a URL as subject
SOFTWARE = "software"  # the signs of each software, with a cache as subject


class EvidenceCollector:
    """Implements `Evidence`. It changes a `Clue` only until `take` has returned it."""

    def __init__(self) -> None:
        self.pending: dict[tuple[str, str | None, str | None], Clue] = {}

    def record(
        self,
        kind: str,
        subject: str | None,
        url: str | None = None,
        seconds: float = 0.0,
        size: int = 0,
        requests: int = 1,
        **sums: int,
    ) -> None:
        evidence = self.add(kind, subject, url, seconds, size, requests)
        for name, value in sums.items():
            add_sum(evidence, name, value)

    def add(
        self, kind: str, subject: str | None, url: str | None, seconds: float, size: int, requests: int
    ) -> Clue:
        """`record` without keyword arguments, which compiled code can call directly."""
        evidence = self.pending_for(kind, subject, None)
        add_cost(evidence, url, seconds, size, requests)
        return evidence

    def merge(self, evidence: Clue) -> None:
        accumulate(self.pending_for(evidence.kind, evidence.subject, evidence.scope), evidence)

    def take(self) -> list[Clue]:
        taken, self.pending = self.pending, {}
        return list(taken.values())

    def pending_for(self, kind: str, subject: str | None, scope: str | None) -> Clue:
        evidence = self.pending.get((kind, subject, scope))
        if evidence is None:
            evidence = self.pending[kind, subject, scope] = Clue(kind, subject)
            evidence.scope = scope
        return evidence


def add_cost(evidence: Clue, url: str | None, seconds: float, size: int, requests: int) -> None:
    cost = round(seconds * MICROSECONDS)
    evidence.requests += requests
    evidence.microseconds += cost
    evidence.bytes += size
    if url is not None:
        add_example(evidence.examples, url, cost)


def add_sum(evidence: Clue, name: str, value: int) -> None:
    evidence.sums[name] = evidence.sums.get(name, 0) + value


def summed(evidence: Sequence[Clue]) -> Clue:
    total = Clue(evidence[0].kind, evidence[0].subject, scope=evidence[0].scope)
    for each in evidence:
        accumulate(total, each)
    return total


def accumulate(total: Clue, other: Clue) -> None:
    """Adds `other` to `total`, in place."""
    total.requests += other.requests
    total.microseconds += other.microseconds
    total.bytes += other.bytes
    sums = total.sums
    for name, value in other.sums.items():
        sums[name] = sums.get(name, 0) + value
    for url, cost in other.examples.items():
        add_example(total.examples, url, cost)


def add_example(examples: dict[str, int], url: str, cost: int) -> None:
    """Keeps the costliest URLs. The result does not depend on the order in which they are added."""
    if len(examples) == MAX_EXAMPLES:
        for kept in examples.values():
            if cost >= kept:
                break
        else:
            return
    url = url[:MAX_EXAMPLE_LENGTH]
    examples[url] = max(cost, examples.get(url, cost))
    if len(examples) > MAX_EXAMPLES:
        del examples[min(zip(examples.values(), examples, strict=True))[1]]
