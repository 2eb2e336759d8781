"""The sink that prints events."""

import os
from collections.abc import Sequence
from typing import Annotated

from ...events import Chain, Event, InputError, NoResponse, Sample, Transaction
from .. import base
from ..base import Component, option
from ..support.output import Output, json_lines
from .anonymisation import Pseudonyms, load_key
from .csv_records import EXTRACT_COLUMNS, TRACE_COLUMNS, cells, csv_lines
from .json_records import SAMPLE_FIELDS, record_of

COLUMNS: dict[type, tuple[str, ...]] = {
    Transaction: EXTRACT_COLUMNS,
    Chain: TRACE_COLUMNS,
    Sample: (*SAMPLE_FIELDS, "format"),
}


class Write(Component):
    """Writes any events as JSON Lines, or transactions or chains as CSV."""

    takes = (Event,)

    class Options(base.Options):
        path: Annotated[str, option('The file to write, or "-" for standard output')] = "-"
        csv: Annotated[bool, option("Write CSV, with a header")] = False
        anonymize: Annotated[bool, option("Replace clients' addresses with pseudonyms")] = False
        key_file: Annotated[
            str | None, option("Anonymize with this key, for the same pseudonyms in every run")
        ] = None

    options: Options
    output: Output | None = None
    pseudonyms: Pseudonyms | None = None
    columns: tuple[str, ...] | None = None

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self.path = os.path.expanduser(options.path)
        self.holds = () if self.path == "-" else (os.path.abspath(self.path),)

    def start(self) -> None:
        if self.options.anonymize or self.options.key_file is not None:
            self.pseudonyms = Pseudonyms(load_key(self.options.key_file))
        self.output = Output(self.path)

    def process(self, batch: Sequence[Event]) -> None:
        assert self.output is not None
        kind = type(batch[0])
        if self.options.csv and kind is NoResponse:  # it has no columns, and may come only after hours
            self.counters["skipped.event_of_other_type"] += len(batch)
            return
        if (self.options.csv and kind not in COLUMNS) or (
            self.pseudonyms and kind not in (Transaction, Chain, NoResponse)
        ):
            raise InputError(f"`csv` and `anonymize` are for Transaction and Chain, not for {kind.__name__}")
        records = list(map(record_of, batch))
        if self.pseudonyms is not None:
            for record in records:
                self.pseudonyms.apply(record)
        if not self.options.csv:
            self.output.write(json_lines(records))
            return
        if self.columns is None:
            self.columns = COLUMNS[kind]
            self.output.write(csv_lines([self.columns]))
        if self.columns is not COLUMNS[kind]:
            raise InputError("one CSV file cannot hold both Transaction and Chain. Give each its own `write`")
        self.output.write(csv_lines(cells(record, self.columns) for record in records))

    def close(self) -> None:
        if self.output is not None:
            self.output.close()
