"""The sink that prints the requests for one URL, or a summary of those for many."""

import shutil
import sys
from collections.abc import Sequence
from typing import Annotated

from ...analysis.common.url_filter import UrlSearch
from ...components import Component, base, option
from ...components.sinks.json_records import record_of
from ...components.support.output import Output, json_lines
from ...events import Chain, InputError
from .explain_text import outcome_name, render_requests, render_summary
from .explain_totals import Totals


class Explain(Component):
    """Prints one URL's requests, each with its chain, timings and reason, or a summary for a pattern."""

    takes = (Chain,)

    class Options(base.Options):
        url: Annotated[str, option("The URL, a path on any site, a prefix that ends with /, or a glob")] = "/"
        json: Annotated[bool, option("Print the lines of `trace` instead of text")] = False
        max_requests: Annotated[int, option("Requests shown; later ones are only counted", gt=0)] = 10_000

    options: Options

    def start(self) -> None:
        self.search = UrlSearch(self.options.url)
        self.chains: list[Chain] = []
        self.totals = Totals(outcome_name)
        self.is_exact = False  # a URL equals what was typed, so that is no pattern

    def process(self, batch: Sequence[Chain]) -> None:
        for chain in batch:
            match = self.search.match(chain.client)
            if match is None or (self.is_exact and match == "pattern"):
                continue
            if match == "exact" and not self.is_exact:
                self.is_exact, self.chains, self.totals = True, [], Totals(outcome_name)
                self.counters.pop("skipped.request_limit", None)
            if not (self.is_exact or self.options.json):
                self.totals.add(chain)
            elif len(self.chains) < self.options.max_requests:
                self.chains.append(chain)
            else:
                self.counters["skipped.request_limit"] += 1

    def finish(self) -> None:
        if not (self.chains or self.totals.urls):
            near = self.search.near()
            hint = f"Near it: {' '.join(near)}" if near else "`cachetap trace` lists all requests."
            raise InputError(f"no request to a cache was for {self.options.url}. {hint}")
        if skipped := self.counters["skipped.request_limit"]:
            self.notice(
                f"{skipped:,} later requests are not shown. Narrow the time with --since and --until."
            )
        self.chains.sort(key=lambda chain: chain.client.ts)
        if self.options.json:
            text = json_lines([record_of(chain) for chain in self.chains])
        else:
            width = max(60, shutil.get_terminal_size().columns) if sys.stdout.isatty() else 80
            encoding = sys.stdout.encoding
            text = (
                render_requests(self.chains, width, encoding)
                if self.is_exact
                else render_summary(self.options.url, self.totals, width, encoding)
            ).encode(encoding)
        Output("-").write(text)
