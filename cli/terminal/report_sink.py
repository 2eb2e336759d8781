"""Prints the report. This sink is registered like a plug-in, as terminal output belongs in `cli`."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from ...components import Component, base, option
from ...components.support.output import Output, json_lines
from ...events import Summary


class Report(Component):
    """Prints the report to standard output."""

    takes = (Summary,)

    class Options(base.Options):
        json: Annotated[bool, option("Print JSON instead of text and tables")] = False
        findings: Annotated[bool, option("List every reason and finding, with examples and advice")] = False
        sites: Annotated[
            Annotated[int, msgspec.Meta(ge=0)] | None,
            option("How many of the busiest sites the table lists; unless set, as many as fit the screen"),
        ] = None

    options: Options

    def process(self, batch: Sequence[Summary]) -> None:
        for summary in batch:
            if self.options.json:
                text = msgspec.json.format(json_lines([summary.figures])) + b"\n"
            else:
                from .report_text import render, render_findings  # rich is slow to import

                results = summary.figures
                text = (
                    render_findings(results) if self.options.findings else render(results, self.options.sites)
                )
            Output("-").write(text)
