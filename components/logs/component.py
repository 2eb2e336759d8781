"""The stage that reads access logs and traces. Their readers are imported only when a line arrives."""

import math
from collections.abc import Sequence
from itertools import islice
from typing import TYPE_CHECKING, Annotated

from ...events import Chain, InputError, Lines
from .. import base
from ..base import Component, option

if TYPE_CHECKING:
    from .merger import LogMerger

BATCH_CHAINS = 2000


class Logs(Component):
    """Reads access logs, and the output of `trace`. The chains that it emits have their baselines."""

    takes = (Lines,)
    gives = (Chain,)

    class Options(base.Options):
        max_objects: Annotated[int, option("URLs whose latest miss is remembered", gt=0)] = 200_000
        max_sites: Annotated[int, option("Sites that have a model of their origin", gt=0)] = 20_000

    options: Options
    logs: "LogMerger | None" = None

    def process(self, batch: Sequence[Lines]) -> None:
        if self.logs is None:
            from .merger import LogMerger

            self.logs = LogMerger(
                self.counters, self.notice, self.options.max_objects, self.options.max_sites
            )
        self.logs.add(batch)

    def advance(self, now: float) -> float:
        return now if self.logs is None else -math.inf

    def finish(self) -> None:
        if self.logs is not None:
            chains = self.logs.chains()
            while batch := list(islice(chains, BATCH_CHAINS)):
                self.emit(batch)

    def close(self) -> None:
        if self.logs is not None:
            self.logs.close()


class NoLogs(Component):
    """Ends the run with a clear message if a file is text, for stacks that need packets."""

    takes = (Lines,)

    def process(self, batch: Sequence[Lines]) -> None:
        raise InputError(
            f"{batch[0].file} is text, and this needs a capture (pcap or pcapng). "
            "`cachetap report` and `cachetap trace` read logs."
        )
