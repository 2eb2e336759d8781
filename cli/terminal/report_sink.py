"""Prints the report. This sink is registered like a plug-in, as terminal output belongs in `cli`."""

from collections.abc import Sequence
from typing import Annotated

import msgspec

from ...analysis.report.metric_keys import for_json
from ...analysis.report.summary import Results
from ...components import Component, base, option
from ...components.support.output import Output, json_lines
from ...events import Summary
from ...events.metrics import Dimension

ADVICE_KEYS = ("version", "evidence", "requests", "software", "findings", "most_missed")


class Report(Component):
    """Prints the report to standard output."""

    takes = (Summary,)

    class Options(base.Options):
        json: Annotated[bool, option("Print JSON instead of text and tables")] = False
        findings: Annotated[bool, option("List every reason and finding, with examples and advice")] = False
        advice: Annotated[bool, option("Print only the changes to make")] = False
        by: Annotated[
            tuple[Dimension, ...], option("Print a table for each; `summary.by` must have them too")
        ] = ()
        sites: Annotated[
            Annotated[int, msgspec.Meta(ge=0)] | None,
            option(
                "How many of the costliest sites or groups are listed; unless set, as many as fit the screen"
            ),
        ] = None

    options: Options

    def process(self, batch: Sequence[Summary]) -> None:
        for summary in batch:
            Output("-").write(
                self._json(summary.figures) if self.options.json else self._text(summary.figures)
            )

    def _json(self, results: Results) -> bytes:
        if self.options.advice:
            results = {name: results[name] for name in ADVICE_KEYS}
        return msgspec.json.format(json_lines([for_json(results)])) + b"\n"

    def _text(self, results: Results) -> bytes:
        from .advice_text import render_advice  # rich is slow to import
        from .report_text import render, render_findings, render_groups

        if self.options.advice:
            return render_advice(results)
        if by := [each for each in self.options.by if each in results["groups"]]:
            return render_groups(results, by, self.options.sites, is_exact="previous" not in results)
        return render_findings(results) if self.options.findings else render(results, self.options.sites)
