"""The stage that counts traffic by every dimension."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal

from ...analysis.groups.cells import CellCounter
from ...analysis.groups.steps import MAX_TIME, Steps
from ...events import Breakdown, Chain, Hop, InputError, NoResponse
from .. import base
from ..base import Component, option
from ..support.downstream import downstream_values

MAX_STEP_SECONDS = 10
MAX_GIVEN_PREFIXES = 100


class Groups(Component):
    """Counts requests and fetches by path prefix, content type, status, reason, origin, client and agent."""

    takes = (Chain, Hop, NoResponse)
    gives = (Breakdown,)

    class Options(base.Options):
        prefixes: Annotated[
            tuple[str, ...], option("Path prefixes, as /PATH or SITE/PATH. Others are learnt")
        ] = ()
        exact: Annotated[
            tuple[Literal["client", "user_agent"], ...],
            option("Name up to 10,000 of these, and not only the heaviest"),
        ] = ()

    options: Options

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if len(options.prefixes) > MAX_GIVEN_PREFIXES:
            raise InputError(f"there are more than {MAX_GIVEN_PREFIXES} prefixes")
        for prefix in options.prefixes:
            if "/" not in prefix or "://" in prefix or "*" in prefix[:-1]:
                raise InputError(f"the prefix {prefix!r} should be like /api/v2/ or shop.example/api/v2/")

    def start(self) -> None:
        seconds = math.gcd(MAX_STEP_SECONDS, *downstream_values(self, "step_seconds"))
        counter = CellCounter(self.counters, self.options.prefixes, self.options.exact)
        self.steps = Steps(self.counters, seconds, counter)

    def process(self, batch: Sequence[Any]) -> None:
        if isinstance(batch[0], Chain):
            self.steps.add_chains(batch)
        else:
            add: Any = self.steps.add_hop if isinstance(batch[0], Hop) else self.steps.add_no_response
            for event in batch:
                add(event)
        self.emit(list(self.steps.take_excess()))

    def advance(self, now: float) -> float:
        self.emit(list(self.steps.take(now)))
        return now if abs(now) >= MAX_TIME else now // self.steps.seconds * self.steps.seconds
