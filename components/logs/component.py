"""The stage that reads access logs and traces. Their readers are imported only when a line arrives."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from ...events import Chain, InputError, Lines
from .. import base
from ..base import Component, option

if TYPE_CHECKING:
    from .log_reader import LogReader


class Logs(Component):
    """Reads access logs, and the output of `trace`. The chains that it emits have their baselines."""

    takes = (Lines,)
    gives = (Chain,)

    class Options(base.Options):
        format: Annotated[str, option("The cache's own format string; unless set, it is detected")] = ""
        fields: Annotated[
            tuple[str, ...], option("Which key holds a field, as NAME=KEY or, for a duration, NAME=KEY:UNIT")
        ] = ()
        max_objects: Annotated[int, option("URLs whose latest miss is remembered", gt=0)] = 200_000
        max_sites: Annotated[int, option("Sites that have a model of their origin", gt=0)] = 20_000

    options: Options
    reader: "LogReader | None" = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.format or options.fields:
            from .format_detection import format_options

            format_options(options.format, options.fields)  # so that a mistake is reported at once

    def process(self, batch: Sequence[Lines]) -> None:
        if self.reader is None:
            from .log_reader import LogReader

            self.reader = LogReader(self)
        for block in batch:
            self.reader.read(block)

    def advance(self, now: float) -> float:
        return now if self.reader is None else self.reader.watermark(now)

    def finish(self) -> None:
        if self.reader is not None:
            self.reader.finish()

    def close(self) -> None:
        if self.reader is not None and self.reader.range is not None:
            self.reader.range.close()


class NoLogs(Component):
    """Ends the run with a clear message if a file is text, for stacks that need packets."""

    takes = (Lines,)

    def process(self, batch: Sequence[Lines]) -> None:
        raise InputError(
            f"{batch[0].file} is text, and this needs a capture (pcap or pcapng). "
            "`cachetap report` and `cachetap trace` read logs, and `--log` follows one."
        )
