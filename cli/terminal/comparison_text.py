"""A comparison as one terminal screen: the verdict, the figures, the findings, then the coverage."""

import sys
from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from ...analysis.comparison import text
from ...analysis.comparison.result import Comparison
from ...analysis.comparison.verdicts import Change
from ...analysis.report.text import Statement
from .layout import STYLES, page_size, render_blocks, statements, truncated

MAX_LISTED = 8  # sites, and findings


def render(comparison: Comparison) -> bytes:
    """Lists as many sites and findings as leave the prompt on the screen."""
    width, lines = page_size()
    limits = [(sites, MAX_LISTED) for sites in range(MAX_LISTED, 0, -1)]
    limits += [(sites, findings) for sites in (1, 0) for findings in range(MAX_LISTED, 1, -1)]
    for sites, findings in limits:
        page = render_blocks(_blocks(comparison, sites, findings, width))
        if page.count("\n") < lines:
            break
    return page.encode(sys.stdout.encoding, "replace")


def _blocks(
    comparison: Comparison, max_sites: int, max_findings: int, width: int
) -> Iterator[RenderableType]:
    yield from (statements([text.headline(comparison)]), "")
    changed = text.changed_sites(comparison)
    # A lone site would only repeat the overall figures.
    sites = changed[:max_sites] if len(comparison["sites"]) > 1 else []
    yield from _figures(comparison["overall"], sites, width)
    if findings := list(text.findings(comparison)):
        if (rest := len(findings) - max_findings) > 1:
            findings[max_findings:] = [Statement("", "neutral", f"{rest:,} more findings: --html or --json")]
        yield from ("", statements(findings))
    yield from ("", statements(text.coverage(comparison)))


def _figures(
    overall: dict[str, Change], sites: list[tuple[str, dict[str, Change]]], width: int
) -> Iterator[RenderableType]:
    """A table for each site, all with the same columns, so that a site's name can have a line of its own."""
    heading = ("", "Before", "After", "Mix", "Like for like", "")
    groups = [(None, overall), *sites]
    rows = {site: [text.cells(name, each) for name, each in changes.items()] for site, changes in groups}
    every = [heading, *(row for group in rows.values() for row in group)]
    widths = [max(len(row[column]) for row in every) for column in range(len(heading))]
    widths[-1] = max(1, min(widths[-1], width - sum(widths[:-1]) - 2 * (len(widths) - 1)))
    for site, group in rows.items():
        if site is not None:
            yield Text.assemble(("site ", "dim"), truncated(site, width - len("site ")))
        table = Table(box=None, padding=(0, 0, 0, 2), pad_edge=False, show_header=site is None)
        for column, title in enumerate(heading):
            table.add_column(
                title, justify="right" if title else "left", width=widths[column], overflow="fold"
            )
        for row in group:
            table.add_row(*row[:5], Text(row.verdict, STYLES[row.level]))
        yield table
