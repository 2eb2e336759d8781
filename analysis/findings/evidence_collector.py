"""Sums the evidence that one stage records, until the stage emits it."""

from ...events import Clue
from ..metrics.aggregator import MICROSECONDS

MAX_EXAMPLES = 3
MAX_EXAMPLE_LENGTH = 500
REASON_TOTALS = (
    "reason"  # this kind of evidence is no finding: it counts all misses, with a reason as subject
)


class EvidenceCollector:
    """Implements `Evidence`. It changes a `Clue` only until `take` has returned it."""

    def __init__(self) -> None:
        self.pending: dict[tuple[str, str | None], Clue] = {}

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
            evidence.sums[name] = evidence.sums.get(name, 0) + value

    def add(
        self, kind: str, subject: str | None, url: str | None, seconds: float, size: int, requests: int
    ) -> Clue:
        """`record` without keyword arguments, which compiled code can call directly."""
        evidence = self._pending_for(kind, subject)
        cost = round(seconds * MICROSECONDS)
        evidence.requests += requests
        evidence.microseconds += cost
        evidence.bytes += size
        if url is not None:
            add_example(evidence.examples, url, cost)
        return evidence

    def merge(self, evidence: Clue) -> None:
        accumulate(self._pending_for(evidence.kind, evidence.subject), evidence)

    def take(self) -> list[Clue]:
        taken, self.pending = self.pending, {}
        return list(taken.values())

    def _pending_for(self, kind: str, subject: str | None) -> Clue:
        evidence = self.pending.get((kind, subject))
        if evidence is None:
            evidence = self.pending[kind, subject] = Clue(kind, subject)
        return evidence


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
