"""Renders a study's result for the terminal."""

import io
import shutil
import sys
import textwrap
from collections.abc import Iterator

import rich.table
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from ...analysis.whatif.result import ResultTable, StudyResult
from ...analysis.whatif.result_formatting import format_value
from ...components.support.output import printable

WIDTH, MIN_WIDTH, MAX_WIDTH = 80, 60, 120
MAX_CELL = 30  # longer text is wrapped
GAP = 2


def render(result: StudyResult) -> bytes:
    is_terminal = sys.stdout.isatty()
    width = min(max(shutil.get_terminal_size().columns, MIN_WIDTH), MAX_WIDTH) if is_terminal else WIDTH
    text = io.StringIO()
    console = Console(file=text, width=width, force_terminal=is_terminal, highlight=False)
    console.print(_text(result.title, "bold"))
    for table in result.tables:
        if table.rows:
            console.print("", _text(table.title, "bold"), sep="\n")
            for number, grid in enumerate(_grids(table, width)):
                console.print(*[""] * bool(number), grid, sep="\n")
    for title, style, sentences in (
        ("Recommendation", "bold green", result.recommendation),
        ("Warnings", "bold yellow", result.warnings),
        ("Assumptions", "bold", result.assumptions),
    ):
        if sentences:
            console.print("", Text(title, style), sep="\n")
        for sentence in sentences:
            item = textwrap.TextWrapper(width, "- ", "  ", break_on_hyphens=False)  # flags stay whole
            console.print(Text(item.fill(_text(sentence).plain)))
    lines = (line.rstrip() + "\n" for line in text.getvalue().splitlines())
    return "".join(lines).encode(sys.stdout.encoding, "replace")


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text, sys.stdout.encoding), style)


def _grids(table: ResultTable, width: int) -> Iterator[rich.table.Table]:
    """Lay out a table. One that is too wide is split, repeating its first column; no value is truncated."""
    headings, units = list(table.columns), list(table.columns.values())
    rows = [
        [_text(format_value(value, unit)) for value, unit in zip(row, units, strict=True)]
        for row in table.rows
    ]
    min_widths = [
        min(MAX_CELL, max(*map(cell_len, heading.split() or [""]), *(row[at].cell_len for row in rows)))
        for at, heading in enumerate(headings)
    ]
    parts = [[0]]
    for at in range(1, len(headings)):
        if len(parts[-1]) > 1 and sum(min_widths[each] + GAP for each in parts[-1]) + min_widths[at] > width:
            parts.append([0])
        parts[-1].append(at)
    for part in parts:
        spare = width + GAP - sum(min_widths[at] + GAP for at in part)
        grid = rich.table.Table(box=None, padding=(0, GAP, 0, 0), pad_edge=False, header_style="dim")
        for at in part:
            wanted = max(cell_len(headings[at]), *(row[at].cell_len for row in rows))
            extra = wanted - min_widths[at] if wanted - min_widths[at] <= spare else 0
            spare -= extra
            side = "left" if units[at] == "text" else "right"
            grid.add_column(_text(headings[at]), width=min_widths[at] + extra, justify=side, overflow="fold")  # type: ignore[arg-type]
        for row in rows:
            grid.add_row(*(row[at] for at in part))
        yield grid
