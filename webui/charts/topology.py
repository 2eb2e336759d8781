"""The inferred topology, drawn in rows from the clients down to the origins.

Boxes are HTML, so that long names wrap. Each row shares its width equally, which fixes where the arrows
between two rows point. A link that skips a row passes through a lane of its own there.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations, pairwise
from typing import Any

from markupsafe import Markup

from ...analysis.common.formatting import counted
from . import frame

CLIENTS, ORIGINS = "clients", "origins"
MAX_ACROSS = 3  # boxes that a phone can show side by side; the least busy share the last
MAX_ROWS = 5  # of caches and balancers
MAX_LABELLED = 4  # arrows between two rows; more would hide each other's counts
MAX_LISTED = 300

Links = dict[tuple[str, str], int]
Nodes = dict[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Box:
    row: int
    names: tuple[str, ...] = ()  # none for a lane


def topology(layout: Mapping[str, Any], title: str = "Where requests go") -> Markup:
    nodes: Nodes = {node["name"]: node for node in layout.get("nodes", ())}
    links: Links = {(link["sender"], link["receiver"]): link["requests"] for link in layout.get("links", ())}
    for name in sorted({end for ends in links for end in ends} - {CLIENTS, ORIGINS, *nodes}):
        nodes[name] = {}
    if not nodes:
        return frame.empty(title, "No cache has been seen. One appears here when requests pass through it.")
    rows = _rows(nodes, links)
    box_of = {name: box for row in rows for box in row for name in box.names}
    arrows: list[Counter[tuple[Box, Box]]] = [Counter() for _ in rows]
    for (sender, receiver), requests in links.items():
        first, last = box_of[sender], box_of[receiver]
        if first.row < last.row:
            path = [first, *map(Box, range(first.row + 1, last.row)), last]
            for upper, lower in pairwise(path):
                arrows[upper.row][upper, lower] += requests
                if lower not in rows[lower.row]:
                    rows[lower.row].append(lower)
    pairs = {(box_of[sender], box_of[receiver]) for sender, receiver in links}
    parts = []
    for index, row in enumerate(rows):
        boxes = frame.join(_box(box, nodes, links, box_of) for box in row)
        parts.append(Markup('<div class="chart-row">{}</div>').format(boxes))
        if index + 1 < len(rows):
            between = _arrows(arrows[index], row, rows[index + 1], max(links.values(), default=1))
            strip = Markup('<svg class="chart-links" aria-hidden="true">{}{}</svg>')
            parts.append(strip.format(_peerings(row, pairs), between))
    body = Markup('<div class="chart-map">{}</div>').format(frame.join(parts))
    return frame.figure(title, body + _table(links))


def _rows(nodes: Nodes, links: Links) -> list[list[Box]]:
    """A node lies as far down as its shortest path from the clients, and below its load balancer."""
    balanced = {receiver for sender, receiver in links if not nodes.get(sender, {}).get("caches", True)}
    downstream = {receiver for sender, receiver in links if sender != CLIENTS}
    onward, received = defaultdict(set), Counter[str]()
    for (sender, receiver), requests in links.items():
        onward[sender].add(receiver)
        received[receiver] += requests
    left = set(nodes)
    reached = (onward[CLIENTS] - balanced) | (left - downstream)
    rows = [[Box(0, (CLIENTS,))]]
    while left:
        tier = reached & left if reached & left and len(rows) < MAX_ROWS else set(left)
        left -= tier
        reached = {receiver for name in tier for receiver in onward[name]}
        ranked = sorted(tier, key=lambda name: (-received[name], name))
        alone = len(ranked) if len(ranked) <= MAX_ACROSS else MAX_ACROSS - 1
        groups = [*((name,) for name in sorted(ranked[:alone])), tuple(ranked[alone:])]
        rows.append([Box(len(rows), names) for names in groups if names])
    return [*rows, [Box(len(rows), (ORIGINS,))]]


def _box(box: Box, nodes: Nodes, links: Links, box_of: dict[str, Box]) -> Markup:
    if not box.names:
        return Markup('<div class="chart-lane"></div>')
    name = box.names[0]
    accepted = sent = to_peers = from_peers = 0
    is_parent = False
    for (sender, receiver), requests in links.items():
        is_sideways = box_of[sender].row >= box_of[receiver].row
        if box_of[sender] is box:
            sent += requests
            to_peers += requests * is_sideways
        if box_of[receiver] is box:
            accepted += requests
            from_peers += requests * is_sideways
            is_parent |= not is_sideways and sender in nodes and nodes[sender].get("caches", True)
    if name not in nodes:
        kind, heading, role = "end", name.capitalize(), ""
        facts = [counted(sent + accepted, "request") if sent + accepted else "no requests seen"]
    else:
        caching = {nodes[each].get("caches", True) for each in box.names}
        kind = "cache" if True in caching else "balancer"
        role = "load balancer" if kind == "balancer" else "parent cache" if is_parent else "cache"
        heading = name
        if len(box.names) > 1:
            heading, role = (
                f"{len(box.names):,} more",
                "caches and balancers" if len(caching) > 1 else f"{role}s",
            )
        facts = [counted(accepted, "request")]
        facts += [f"→ {to_peers:,} to peers"] * bool(to_peers) + [f"← {from_peers:,} from peers"] * bool(
            from_peers
        )
        if unseen := sum(not nodes[each].get("upstream_seen", True) for each in box.names):
            kind += " chart-unseen"
            facts.append("fetches not seen" + (f" for {unseen:,}" if len(box.names) > 1 else ""))
    return Markup('<div><p class="chart-node chart-{}"><small>{}</small><b>{}</b>{}</p></div>').format(
        kind,
        role,
        Markup(":<wbr>").join(heading.split(":")),
        frame.join(map(Markup("<span>{}</span>").format, facts)),
    )


def _arrows(arrows: Counter[tuple[Box, Box]], above: list[Box], below: list[Box], most: int) -> Markup:
    strokes, labels = [], []
    for (upper, lower), requests in arrows.items():
        start, end = (above.index(upper) + 0.5) / len(above), (below.index(lower) + 0.5) / len(below)
        if lower.names:  # arrows that meet at a box keep apart
            end += (start - end) * 0.12
        width = round(1 + 3 * (requests / max(most, 1)) ** 0.5, 1)
        stroke = Markup('<line x1="{}" x2="{}" y2="100%" stroke-width="{}"/>')
        strokes.append(stroke.format(frame.share(start), frame.share(end), width))
        if lower.names:
            strokes.append(Markup('<circle cx="{}" cy="100%" r="4"/>').format(frame.share(end)))
        if upper.names and len(arrows) <= MAX_LABELLED:
            # A count goes near the end where the arrows are furthest apart.
            along = 0.7 if len(below) > len(above) else 0.35 if len(above) > 1 else 0.5
            labels.append(
                frame.label(
                    "chart-count", start + (end - start) * along, 1 - along, _abbreviated(requests), dy=4
                )
            )
    return frame.join(strokes + labels)


def _abbreviated(count: int) -> str:
    """Boxes and the table have the exact counts."""
    for factor, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= max(10_000, factor * 0.9995):
            return f"{count / factor:.3g}{suffix}"
    return f"{count:,}"


def _peerings(row: list[Box], pairs: set[tuple[Box, Box]]) -> Markup:
    """Dashed arcs that hang from the row."""
    arc = Markup(
        '<svg class="chart-peering" x="{}" width="{}" height="{}" viewBox="0 0 2 1" '
        'preserveAspectRatio="none"><path d="M0 0Q1 2 2 0"/></svg>'
    )
    return frame.join(
        arc.format(frame.share((a + 0.75) / len(row)), frame.share((b - a - 0.5) / len(row)), 11 * (b - a))
        for (a, left), (b, right) in combinations(enumerate(row), 2)
        if (left, right) in pairs or (right, left) in pairs
    )


def _table(links: Links) -> Markup:
    ranked = sorted(links.items(), key=lambda link: (-link[1], link[0]))[:MAX_LISTED]
    row = Markup("<tr><td>{}</td><td>{}</td><td>{:,}</td></tr>")
    summary = (
        "Every link" if len(ranked) == len(links) else f"The busiest {MAX_LISTED} of {len(links):,} links"
    )
    table = Markup(
        '<details class="chart-table"><summary>{}</summary><table>'
        "<tr><th>From</th><th>To</th><th>Requests</th></tr>{}</table></details>"
    ).format(summary, frame.join(row.format(*ends, requests) for ends, requests in ranked))
    return table if links else frame.NOTHING
