"""The evidence that findings are made from."""

import msgspec

from .base import Event


class Clue(Event):
    """Evidence for one kind of finding about one site, cache or peer. The sums from any stacks add up."""

    kind: str
    subject: str | None
    requests: int = 0
    microseconds: int = 0
    bytes: int = 0
    sums: dict[str, int] = msgspec.field(default_factory=dict)  # whatever else the kind needs
    examples: dict[str, int] = msgspec.field(default_factory=dict)  # URLs, each with its costliest request
    scope: str | None = None  # the part of the subject that it concerns, such as a path or a parameter
    ts: float | None = None  # the start of the period that it is from, if periods are stored
