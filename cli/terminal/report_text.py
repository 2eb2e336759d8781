"""The report as one terminal screen: the verdict, then tables, then how much could be judged."""

import io
import shutil
import sys
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from rich.cells import cell_len
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from ...analysis.common.formatting import UNKNOWN, counted, duration, percent, size
from ...analysis.report.summary import Figures
from ...analysis.report.text import Statement, Tone, coverage, has_headline, headline
from ...components.support.output import printable

STYLES = {"good": "green", "bad": "red", "plain": ""}
TITLES = ("Requests", "Hits", "Time saved", "Bytes saved", "Stale hits")
MIN_WIDTH, MAX_WIDTH = 70, 120
PAGE = (80, 40)  # columns and lines, where the output goes to no terminal
TOP_FINDINGS = 3
TOP_REASONS = 3
MIN_ROWS, MAX_ROWS = 3, 10  # of caches, and of sites


def render(figures: Figures, sites: int | None = None) -> bytes:
    """Unless told how many sites to list, it lists as many as leave the prompt on the screen."""
    width, lines = _page_size()
    for rows in range(MAX_ROWS, MIN_ROWS - 1, -1):
        text = _printed(_blocks(figures, {"caches": rows, "sites": rows if sites is None else sites}, width))
        if text.count("\n") < lines or sites is not None:
            break
    else:
        if text.count("\n") - text.count("\n\n") >= lines and figures["reasons"]:  # a small screen
            text = _printed(_blocks(figures, {"caches": MIN_ROWS, "sites": MIN_ROWS}, width, is_brief=True))
        if text.count("\n") - text.count("\n\n") < lines:  # it fits without its blank lines
            text = text.replace("\n\n", "\n")
    return text.encode(sys.stdout.encoding, "replace")


def render_findings(figures: Figures) -> bytes:
    """Every reason, and every finding with its advice and examples."""
    blocks: list[RenderableType] = [_statements(headline(figures))]
    if figures["reasons"]:
        blocks += ["", _reasons(figures)]
    for number, finding in enumerate(figures["findings"], 1):
        rows = [("Evidence", finding["text"]), ("Advice", finding["advice"])]
        rows += [("" if place else "Examples", url) for place, url in enumerate(finding["examples"])]
        title = printable(f"{number}. {_named(finding)}", sys.stdout.encoding)
        blocks += ["", Text(title, "bold red" if finding["severity"] == "harm" else "bold")]
        blocks.append(_statements(Statement(topic, "plain", text) for topic, text in rows))
    if not figures["findings"]:
        is_log = figures["evidence"] == "log"
        blocks += ["", "No findings." + (" Most need headers, which a capture has and a log lacks." * is_log)]
    return _printed(blocks).encode(sys.stdout.encoding, "replace")


def _page_size() -> tuple[int, int]:
    columns, lines = shutil.get_terminal_size(PAGE) if sys.stdout.isatty() else PAGE
    return max(MIN_WIDTH, min(columns, MAX_WIDTH)), lines


def _printed(blocks: Iterable[RenderableType]) -> str:
    page, (width, lines) = io.StringIO(), _page_size()
    is_terminal = sys.stdout.isatty() or None  # None leaves it to FORCE_COLOR
    console = Console(file=page, force_terminal=is_terminal, width=width, height=lines, markup=False)
    for block in blocks:
        console.print(block)
    return "\n".join(line.rstrip() for line in page.getvalue().split("\n"))


def _blocks(
    figures: Figures, limits: dict[str, int], width: int, is_brief: bool = False
) -> Iterator[RenderableType]:
    if figures["requests"]:
        yield Text(_heading(figures), "bold")
    yield _statements([*headline(figures), *_diagnosis(figures, is_brief)])
    if has_headline(figures):
        yield from ("", _groups(figures, limits, width))
    if statements := [*_details(figures), *coverage(figures)]:
        yield from ("", _statements(statements))


def _diagnosis(figures: Figures, is_brief: bool) -> Iterator[Statement]:
    findings = figures["findings"]
    if is_brief:
        if findings:
            tone: Tone = "bad" if findings[0]["severity"] == "harm" else "plain"
            yield Statement("Findings", tone, f"{len(findings):,}: see --findings. {findings[0]['title']}.")
        return
    if has_headline(figures) and figures["reasons"]:
        top = sorted(figures["reasons"], key=lambda each: -each["requests"])
        parts = [f"{each['requests']:,} {each['title'].lower()}" for each in top[:TOP_REASONS]]
        rest = sum(each["requests"] for each in top[TOP_REASONS:])
        yield Statement("Why fetched", "plain", ", ".join(parts) + (f", {rest:,} other." if rest else "."))
    for number, finding in enumerate(findings[:TOP_FINDINGS], 1):
        costs = [
            show(finding[name]) for name, show in (("seconds", duration), ("bytes", size)) if finding[name]
        ]
        cost = f"{' and '.join(costs)} to save" if costs else counted(finding["requests"], "request")
        tone = "bad" if finding["severity"] == "harm" else "plain"
        yield Statement(f"Finding {number}", tone, f"{_named(finding)}: {cost}.")
    if findings:
        yield Statement(
            "", "plain", f"`report --findings` gives advice on {counted(len(findings), 'finding')}."
        )


def _named(finding: Figures) -> str:
    return str(finding["title"]) + (f" ({finding['subject']})" if finding["subject"] else "")


def _reasons(figures: Figures) -> Table:
    table = Table("Why fetched", box=None, padding=(0, 0, 0, 2), pad_edge=False, header_style="bold")
    for title in ("Requests", "Origin time", "Origin bytes"):
        table.add_column(title, justify="right")
    for each in figures["reasons"]:
        table.add_row(each["title"], f"{each['requests']:,}", duration(each["seconds"]), size(each["bytes"]))
    return table


def _statements(statements: Iterable[Statement]) -> Table:
    table = Table.grid(padding=(0, 2))
    table.add_column(min_width=11, no_wrap=True)
    table.add_column(overflow="fold")
    for topic, tone, text in statements:
        table.add_row(Text(topic, f"bold {STYLES[tone]}"), Text(printable(text, sys.stdout.encoding)))
    return table


def _heading(figures: Figures) -> str:
    caches = sum(bool(each["requests"]) for each in figures["caches"].values())
    text = f"{counted(figures['requests'], 'request')} to {counted(caches, 'cache')}"
    try:
        start = f"{datetime.fromtimestamp(figures['start'], UTC):%Y-%m-%d %H:%M:%S} UTC"
    except (ValueError, OverflowError, OSError):
        return text
    span = duration(figures["end"] - figures["start"]).replace(".0 ", " ")  # it is known to the second
    return f"{text} in {span}, from {start}"


def _groups(figures: Figures, limits: dict[str, int], width: int) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 2), pad_edge=False, header_style="bold")
    table.add_column("", no_wrap=True)
    totals = _cells(figures)
    room = width - len("cache ")
    for title, total in zip(TITLES, totals, strict=True):
        table.add_column(title, justify="right", no_wrap=True)
        room -= 2 + max(len(title), len(total), len("100.0%"))
    table.add_row(Text("All", "bold"), *totals)
    for kind, limit in limits.items():
        groups = [(name, each) for name, each in figures[kind].items() if each["requests"]]
        shown = groups if len(groups) == limit + 1 else groups[:limit]  # "1 more" would save no line
        for name, each in shown:
            table.add_row(Text.assemble((f"{kind[:-1]:6}", "dim"), _fitted(name, room)), *_cells(each))
        if rest := len(groups) - len(shown):
            table.add_row(Text(f"{rest:,} more {kind}: --json", "dim"))
    return table


def _fitted(name: str, room: int) -> str:
    """Cut in the middle, since the domain or the port at the end tells names apart."""
    name = printable(name, sys.stdout.encoding)
    shown, kept = name, room - 2
    while cell_len(shown) > room:
        shown, kept = f"{name[: kept // 2]}..{name[-((kept + 1) // 2) :]}", kept - 1
    return shown


def _cells(figures: Figures) -> list[Text]:
    return [
        Text(f"{figures['requests']:,}"),
        Text(percent(figures["hit_ratio"])),
        *(
            Text(_share(figures, name), "red" if (figures[name] or 0) < 0 else "")
            for name in ("rtt_saved", "bandwidth_saved")
        ),
        Text(f"{figures['stale_hits']:,}" if figures["hits_judged"] else UNKNOWN),
    ]


def _share(figures: Figures, name: str) -> str:
    """A tilde marks an estimate."""
    return ("~" if name in figures["estimated"] else "") + percent(figures[name])


def _details(figures: Figures) -> list[Statement]:
    """The figures that neither the verdict nor the table gives."""
    outcomes = [f"{count:,} {name.replace('_', ' ')}" for name, count in figures["outcomes"].items() if count]
    parts = {"Outcomes": outcomes}
    if has_headline(figures):
        parts["Overall"] = _ratios(figures, latency_saved="first byte saved", byte_hit_ratio="byte hit ratio")
        if figures["cooperation_efficiency"] is not None:
            parts["Overall"].append(f"peer efficiency {figures['cooperation_efficiency']:,.1f}")
        parts["Per request"] = _ratios(
            figures,
            rtt_improvement="time saved",
            latency_improvement="first byte saved",
            bandwidth_improvement="bytes saved",
        )
    parts["Peers"] = list(_peer_traffic(figures["cooperation"]))
    return [Statement(topic, "plain", ", ".join(each)) for topic, each in parts.items() if each]


def _ratios(figures: Figures, **labels: str) -> list[str]:
    return [f"{label} {_share(figures, name)}" for name, label in labels.items() if figures[name] is not None]


def _peer_traffic(peers: Figures) -> Iterator[str]:
    if peers["query_bytes"]:
        yield counted(peers["queries"], "query", "queries")
        yield counted(peers["hit_replies"], "hit reply", "hit replies")
        yield counted(peers["miss_replies"], "miss reply", "miss replies")
        if peers["unanswered"]:
            yield f"{peers['unanswered']:,} unanswered"
        yield counted(peers["query_bytes"], "byte")
    if peers["digest_bytes"]:
        yield f"{counted(peers['digest_bytes'], 'byte')} of digests"
