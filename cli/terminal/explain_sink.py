"""The sink that prints one URL's requests."""

import shutil
import sys
from collections.abc import Sequence
from typing import Annotated

from ...analysis.common.url_filter import UrlSearch
from ...components import Component, base, option
from ...components.sinks.json_records import record_of
from ...components.support.output import Output, json_lines
from ...events import Chain, InputError
from .explain_text import render_requests


class Explain(Component):
    """Prints one URL's requests in order of time, each with its chain, timings and reason."""

    takes = (Chain,)

    class Options(base.Options):
        url: Annotated[str, option("The URL, or a path on any site")] = "/"
        json: Annotated[bool, option("Print the lines of `trace` instead of text")] = False
        max_requests: Annotated[int, option("Requests shown; later ones are only counted", gt=0)] = 10_000

    options: Options

    def start(self) -> None:
        self.search = UrlSearch(self.options.url)
        self.chains: list[Chain] = []

    def process(self, batch: Sequence[Chain]) -> None:
        for chain in batch:
            if not self.search.matches(chain.client):
                continue
            if len(self.chains) < self.options.max_requests:
                self.chains.append(chain)
            else:
                self.counters["skipped.request_limit"] += 1

    def finish(self) -> None:
        if not self.chains:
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
            text = render_requests(self.chains, width, sys.stdout.encoding).encode(sys.stdout.encoding)
        Output("-").write(text)
