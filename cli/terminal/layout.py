"""What the terminal's screens share: their size, their styles, and a column of topics beside text."""

import io
import shutil
import sys
from collections.abc import Iterable

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from ...analysis.report.text import Statement
from ...components.support.output import printable

STYLES = {"ok": "green", "warning": "yellow", "critical": "red", "neutral": ""}
MIN_WIDTH, MAX_WIDTH = 70, 120
PAGE = (80, 40)  # columns and lines, when the output is not a terminal


def page_size() -> tuple[int, int]:
    columns, lines = shutil.get_terminal_size(PAGE) if sys.stdout.isatty() else PAGE
    return max(MIN_WIDTH, min(columns, MAX_WIDTH)), lines


def render_blocks(blocks: Iterable[RenderableType]) -> str:
    page, (width, lines) = io.StringIO(), page_size()
    is_terminal = sys.stdout.isatty() or None  # None leaves it to FORCE_COLOR
    console = Console(file=page, force_terminal=is_terminal, width=width, height=lines, markup=False)
    for block in blocks:
        console.print(block, crop=False)
    return "\n".join(line.rstrip() for line in page.getvalue().split("\n"))


def statements(rows: Iterable[Statement]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(min_width=11, no_wrap=True)
    table.add_column(overflow="fold")
    for topic, level, text in rows:
        table.add_row(
            Text(printable(topic, sys.stdout.encoding), f"bold {STYLES[level]}"),
            Text(printable(text, sys.stdout.encoding)),
        )
    return table


def truncated(name: str, available: int) -> str:
    """Shortens a name in the middle, since the domain or port at its end distinguishes it."""
    name = printable(name, sys.stdout.encoding)
    shown, kept = name, available - 2
    while cell_len(shown) > available:
        shown, kept = f"{name[: kept // 2]}..{name[-((kept + 1) // 2) :]}", kept - 1
    return shown
