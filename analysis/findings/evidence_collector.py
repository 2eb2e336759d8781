"""Where a stage notes what it sees, for `findings` to judge."""

from ...events import Clue
from ..metrics.aggregator import MICROSECONDS

MAX_EXAMPLES = 3
MAX_EXAMPLE_LENGTH = 500


class EvidenceCollector:
    """What a stage has noted since it last passed its clues on."""

    def __init__(self) -> None:
        self.open: dict[tuple[str, str | None], Clue] = {}

    def note(
        self,
        kind: str,
        subject: str | None,
        url: str | None = None,
        seconds: float = 0.0,
        size: int = 0,
        requests: int = 1,
        **sums: int,
    ) -> None:
        clue = self.add(kind, subject, url, seconds, size, requests)
        for name, value in sums.items():
            clue.sums[name] = clue.sums.get(name, 0) + value

    def add(
        self, kind: str, subject: str | None, url: str | None, seconds: float, size: int, requests: int
    ) -> Clue:
        """As `note`, but quicker to call."""
        clue = self.open.get((kind, subject))
        if clue is None:
            clue = self.open[kind, subject] = Clue(kind, subject)
        cost = round(seconds * MICROSECONDS)
        clue.requests += requests
        clue.microseconds += cost
        clue.bytes += size
        if url is not None:
            offer(clue.examples, url, cost)
        return clue

    def take(self) -> list[Clue]:
        taken, self.open = self.open, {}
        return list(taken.values())


def offer(examples: dict[str, int], url: str, cost: int) -> None:
    """Keeps the costliest, which are the same in whatever order they come."""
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
