"""The findings in full: evidence, change, prediction and risk."""

import sys
from collections.abc import Iterator

from rich.console import RenderableType
from rich.segment import Segment, Segments
from rich.table import Table
from rich.text import Text

from ...analysis.common.formatting import counted
from ...analysis.report import advice
from ...analysis.report.summary import Results
from ...analysis.report.text import Statement
from ...components.support.output import printable
from .layout import render_blocks, statements


def render_advice(results: Results) -> bytes:
    return render_blocks(advice_blocks(results)).encode(sys.stdout.encoding, "replace")


def advice_blocks(results: Results) -> Iterator[RenderableType]:
    if not (findings := results["findings"]):
        yield Text(advice.nothing_found(results))
        yield from _most_missed(results)
        return
    each_alone = " Each prediction is for that change alone." * (len(findings) > 1)
    yield Text(f"{counted(len(findings), 'change')}, best first. {advice.software(results)}{each_alone}")
    for number, finding in enumerate(findings, 1):
        title = printable(f"{number}. {finding_title(finding)}", sys.stdout.encoding)
        yield from ("", Text(title, "bold red" if finding["severity"] == "harm" else "bold"))
        rows = [("Evidence", finding["text"])]
        rows += [("" if index else "Examples", url) for index, url in enumerate(finding["examples"])]
        rows += [
            ("Advice", finding["advice"]),
            ("Expect", advice.prediction(finding, results)),
            ("Risk", finding["risk"]),
        ]
        yield statements(Statement(topic, "neutral", text) for topic, text in rows if text)
        yield from _snippets(finding["snippets"])
    yield from _most_missed(results)
    if limit := advice.unchecked(results):
        yield from ("", Text(limit))
    yield from ("", Text("After a change, record again, and run `cachetap compare BEFORE AFTER`."))


def cost_table(first: str, count: str) -> Table:
    """For rows that have a count and `advice.costs`."""
    table = Table(box=None, padding=(0, 0, 0, 2), pad_edge=False, header_style="bold")
    table.add_column(first, overflow="fold")
    for title in (count, "Origin time", "Origin bytes"):
        table.add_column(title, justify="right", no_wrap=True)
    return table


def _most_missed(results: Results) -> Iterator[RenderableType]:
    if results["most_missed"]:
        table = cost_table("Most-missed URLs, and mainly why", "Fetches")
        for each in results["most_missed"]:
            url = printable(each["url"], sys.stdout.encoding)
            cell = Text.assemble(url, (f"\n  {advice.main_reason(each)}", "dim"))
            table.add_row(cell, f"{each['requests']:,}", *advice.costs(each, results))
        yield from ("", table)


def finding_title(finding: Results, max_subjects: int = 3) -> str:
    subjects = advice.subjects(finding, max_subjects)
    return str(finding["title"]) + (f" ({subjects})" if subjects else "")


def _snippets(snippets: list[Results]) -> Iterator[RenderableType]:
    for snippet in snippets[: advice.MAX_SHOWN_SNIPPETS]:
        urls = snippet["urls"][: advice.MAX_SHOWN_URLS]
        if rest := len(snippet["urls"]) - len(urls):
            urls = [*urls, f"and {rest:,} more: see --json"]
        rows = [(advice.target(snippet), f"{snippet['where']}:"), *(("", url) for url in urls)]
        yield statements(Statement(topic, "neutral", text) for topic, text in rows)
        # As raw segments, because a line that was wrapped or had its tabs expanded could not be pasted
        yield Segments([Segment("".join(f"\n    {line}" for line in snippet["text"].split("\n")) + "\n\n")])
    if rest := len(snippets[advice.MAX_SHOWN_SNIPPETS :]):
        yield Text(f"And {counted(rest, 'more snippet')}: see --json.")
