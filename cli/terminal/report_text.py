"""The report as one terminal screen: the headline, then tables, then the coverage."""

import sys
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from ...analysis.common.formatting import UNKNOWN, counted, duration
from ...analysis.groups.results import by_cost
from ...analysis.metrics.definitions import METRICS
from ...analysis.report import advice, group_tables
from ...analysis.report.failures import changes, incident_text
from ...analysis.report.metric_keys import metric_key
from ...analysis.report.summary import Results
from ...analysis.report.text import Level, Statement, coverage, has_headline, has_verdict, headline
from .advice_text import advice_blocks, cost_table, finding_title
from .layout import page_size, render_blocks, statements, truncated

TITLES = ("Requests", "Hits", "Time saved", "Bytes saved", "Stale hits")
TOP_FINDINGS = 3
TOP_REASONS = 3
TOP_INCIDENTS = 5
GROUP_ROWS = 20
NARROW = 100  # columns
MIN_ROWS, MAX_ROWS = 3, 10  # of caches, and of sites


def render(results: Results, sites: int | None = None) -> bytes:
    """If `sites` is None, lists as many sites as leave the prompt on the screen."""
    width, lines = page_size()
    for rows in range(MAX_ROWS, MIN_ROWS - 1, -1):
        text = render_blocks(
            _blocks(results, {"caches": rows, "sites": rows if sites is None else sites}, width)
        )
        if text.count("\n") < lines or sites is not None:
            break
    else:
        if text.count("\n") - text.count("\n\n") >= lines and results["reasons"]:  # a small screen
            text = render_blocks(
                _blocks(results, {"caches": MIN_ROWS, "sites": MIN_ROWS}, width, is_brief=True)
            )
        if text.count("\n") - text.count("\n\n") < lines:  # it fits without its blank lines
            text = text.replace("\n\n", "\n")
    return text.encode(sys.stdout.encoding, "replace")


def render_findings(results: Results) -> bytes:
    """Every reason, and every finding with its advice and examples."""
    blocks = list(_top(results))
    if results["reasons"]:
        blocks += ["", _reasons(results)]
    blocks += ["", *advice_blocks(results)]
    return render_blocks(blocks).encode(sys.stdout.encoding, "replace")


def render_groups(results: Results, dimensions: Sequence[str], rows: int | None, is_exact: bool) -> bytes:
    """The headline, and a table for each dimension."""
    width = page_size()[0]
    blocks = list(_top(results))
    for by in dimensions:
        groups, limit = results["groups"][by], GROUP_ROWS if rows is None else rows
        if not groups:
            blocks += ["", Text(f"The {results['evidence']} shows no {group_tables.NOUNS[by].lower()}.")]
            continue
        columns = [each for each in group_tables.columns_of(by) if width > NARROW or not each.is_detail]
        cells = [
            [group_tables.cell_text(each, row, results["estimated"]) for each in columns]
            for row in groups[:limit]
        ]
        titles = [each.title for each in columns]
        available = width - sum(2 + max(map(len, column)) for column in zip(titles, *cells, strict=True))
        table = _table(f"{group_tables.NOUNS[by]}, by cost", *titles)
        for row, texts in zip(groups, cells, strict=False):
            table.add_row(Text(truncated(group_tables.name_of(by, row), max(12, available))), *texts)
        blocks += ["", table]
        if groups[limit:]:
            blocks.append(Text(f"{len(groups[limit:]):,} more: --json", "dim"))
        if by in group_tables.PARTLY_NAMED and not is_exact:
            blocks.append(Text(group_tables.PARTLY_NAMED_NOTE, "dim"))
    return render_blocks(blocks).encode(sys.stdout.encoding, "replace")


def _table(name: str, *titles: str) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 2), pad_edge=False, header_style="bold")
    table.add_column(name, no_wrap=True)
    for title in titles:
        table.add_column(title, justify="right", no_wrap=True)
    return table


def _top(results: Results, *more: Statement) -> Iterator[RenderableType]:
    if results["requests"]:
        yield Text(_heading(results), "bold")
    yield statements([*headline(results), *_incidents(results), *more])


def _blocks(
    results: Results, limits: dict[str, int], width: int, is_brief: bool = False
) -> Iterator[RenderableType]:
    yield from _top(results, *_diagnosis(results, is_brief))
    if rows := changes(results):
        table = _table("", "This range", "The one before")
        for row in rows:
            table.add_row(*row)
        yield from ("", table)
    if has_headline(results):
        yield from ("", _groups(results, limits, width))
    if details := [*_details(results), *coverage(results)]:
        yield from ("", statements(details))


def _incidents(results: Results) -> Iterator[Statement]:
    """The gravest and longest, in order of time."""
    incidents = results["incidents"]
    ranked = sorted(
        incidents, key=lambda each: (each["severity"], each["start"] - (each["end"] or each["ts"]))
    )
    for each in sorted(ranked[:TOP_INCIDENTS], key=lambda each: each["start"]):
        day = _utc(each["start"], "%Y-%m-%d: ") if results["end"] - results["start"] > 43_200 else ""
        yield Statement("Incident", each["severity"], day + incident_text(each))
    if rest := len(ranked[TOP_INCIDENTS:]):
        yield Statement("", "neutral", f"And {counted(rest, 'more incident')}: see --json or --html.")


def _diagnosis(results: Results, is_brief: bool) -> Iterator[Statement]:
    findings = results["findings"]
    if is_brief:
        if findings:
            level: Level = "critical" if findings[0]["severity"] == "harm" else "neutral"
            yield Statement("Findings", level, f"{len(findings):,}: see --findings. {findings[0]['title']}.")
        return
    if has_headline(results) and results["reasons"]:
        top = sorted(results["reasons"], key=lambda each: -each["requests"])
        parts = [f"{each['requests']:,} {each['title'].lower()}" for each in top[:TOP_REASONS]]
        rest = sum(each["requests"] for each in top[TOP_REASONS:])
        yield Statement("Why fetched", "neutral", ", ".join(parts) + (f", {rest:,} other." if rest else "."))
    for number, finding in enumerate(findings[:TOP_FINDINGS], 1):
        saving = advice.saving(finding, results)
        cost = f"{saving} to save" if saving else counted(finding["requests"], "request")
        level = "critical" if finding["severity"] == "harm" else "neutral"
        yield Statement(f"Finding {number}", level, f"{finding_title(finding, 1)}: {cost}.")
    if findings:
        yield Statement("", "neutral", f"`cachetap advise` gives {counted(len(findings), 'change')} to make.")


def _reasons(results: Results) -> Table:
    table = cost_table("Why fetched", "Requests")
    for each in results["reasons"]:
        table.add_row(each["title"], f"{each['requests']:,}", *advice.costs(each, results))
    return table


def _heading(results: Results) -> str:
    caches = sum(bool(each["requests"]) for each in results["caches"].values())
    text = f"{counted(results['requests'], 'request')} to {counted(caches, 'cache')}"
    none_failed = "; none failed" * (not results["failures"]["requests"])
    if not (start := _utc(results["start"], "%Y-%m-%d %H:%M:%S UTC")):
        return text + none_failed
    span = duration(results["end"] - results["start"]).replace(".0 ", " ")  # it is known to the second
    return f"{text} in {span}, from {start}{none_failed}"


def _utc(ts: float, form: str) -> str:
    try:
        return f"{datetime.fromtimestamp(ts, UTC):{form}}"
    except (ValueError, OverflowError, OSError):
        return ""


def _groups(results: Results, limits: dict[str, int], width: int) -> Table:
    table = _table("", *TITLES)
    totals = _cells(results)
    available = width - len("cache ")
    for title, total in zip(TITLES, totals, strict=True):
        available -= 2 + max(len(title), len(total), len("100.0%"))
    table.add_row(Text("All", "bold"), *totals)
    for kind, limit in limits.items():
        groups = list(by_cost(results[kind]))
        shown = groups if len(groups) == limit + 1 else groups[:limit]  # "1 more" would save no line
        for name, each in shown:
            table.add_row(Text.assemble((f"{kind[:-1]:6}", "dim"), truncated(name, available)), *_cells(each))
        if rest := len(groups) - len(shown):
            table.add_row(Text(f"{rest:,} more {kind}: --json", "dim"))
    return table


def _cells(results: Results) -> list[Text]:
    return [
        Text(f"{results['requests']:,}"),
        Text(_metric(results, "hit_ratio")),
        *(
            Text(_metric(results, name), "red" if (results[name] or 0) < 0 and has_verdict(results) else "")
            for name in ("rtt_saved", "bandwidth_saved")
        ),
        Text(f"{results['stale_hits']:,}" if results["hits_judged"] else UNKNOWN),
    ]


def _metric(results: Results, name: str) -> str:
    """Formats a metric's value. A tilde marks an estimate."""
    return ("~" if name in results["estimated"] else "") + METRICS[name].format(results[metric_key(name)])


def _details(results: Results) -> list[Statement]:
    """The results that are in neither the headline nor the table."""
    outcomes = [f"{count:,} {name.replace('_', ' ')}" for name, count in results["outcomes"].items() if count]
    parts: dict[str, list[str]] = {"Outcomes": outcomes, "Overall": [], "Per request": []}
    for name, metric in METRICS.items():
        if metric.terminal_line is not None and results[metric_key(name)] is not None:
            label = metric.terminal_label or _lower_first(metric.label)
            parts.setdefault(metric.terminal_line, []).append(f"{label} {_metric(results, name)}")
    parts.setdefault("Peers", []).extend(_peer_traffic(results["cooperation"]))
    return [Statement(topic, "neutral", ", ".join(each)) for topic, each in parts.items() if each]


def _lower_first(label: str) -> str:
    """Leaves an abbreviation such as DNS as it is."""
    return label[0].lower() + label[1:] if label[1:2].islower() else label


def _peer_traffic(peers: Results) -> Iterator[str]:
    if peers["query_bytes"]:
        yield counted(peers["queries"], "query", "queries")
        yield counted(peers["hit_replies"], "hit reply", "hit replies")
        yield counted(peers["miss_replies"], "miss reply", "miss replies")
        if peers["unanswered"]:
            yield f"{peers['unanswered']:,} unanswered"
        yield counted(peers["query_bytes"], "byte")
    if peers["digest_bytes"]:
        yield f"{counted(peers['digest_bytes'], 'byte')} of digests"
