"""What no size of cache can beat: cacheability, infinite caches, the ideal hit rate and warm-up."""

from bisect import bisect_left
from collections.abc import Iterable
from typing import Any

from ...metrics.definitions import ratio
from ..trace.columns import Trace
from .trace_statistics import (
    DUPLICATE,
    HISTORY_MODELS,
    INITIAL,
    MODELS,
    REPEAT,
    REUSED,
    UNJUDGED,
    Cell,
    Census,
)

DAY = 86_400
MIN_DAYS, MAX_PRELOAD_DAYS = 4, 15
SLICES = 8  # of a trace too short to cut into days
NEED_OUTCOMES = ("cqp_x", "recorded")


def requests_in(cells: Iterable[Cell]) -> int:
    return sum(cell.requests for cell in cells)


def bytes_in(cells: Iterable[Cell]) -> int:
    return sum(cell.bytes for cell in cells)


def judged(cells: list[Cell]) -> list[Cell]:
    return [cell for cell in cells if cell.verdict != UNJUDGED]


def ceilings(cells: list[Cell]) -> dict[str, dict[str, float | None]]:
    """By model, and then as measured."""
    known = judged(cells)
    found = {}
    for model in MODELS:
        among = cells if model not in NEED_OUTCOMES else known
        found[model] = _ratios([cell for cell in among if model in cell.hit_by], among)
    return found | {"measured": _ratios([cell for cell in known if cell.verdict == REUSED], known)}


def causes(cells: list[Cell], has_clients: bool) -> list[dict[str, Any]]:
    """The commonest first."""
    repeats = requests_in(cell for cell in cells if cell.novelty == REPEAT) * has_clients
    found: list[dict[str, Any]] = []
    for cause in sorted({cell.cause for cell in cells if cell.cause}):
        own = [cell for cell in cells if cell.cause == cause]
        found.append(
            {
                "cause": cause,
                "requests": requests_in(own),
                "share": requests_in(own) / requests_in(cells),
                "byte_share": ratio(bytes_in(own), bytes_in(cells)),
                "repeat_share": ratio(requests_in(cell for cell in own if cell.novelty == REPEAT), repeats),
                "seen_before": requests_in(cell for cell in own if cell.novelty != INITIAL)
                / requests_in(cells),
            }
        )
    return sorted(found, key=lambda each: -each["requests"])


def ideal(cells: list[Cell], has_clients: bool) -> dict[str, float | None]:
    """The hit rate if all were cacheable, and browsers therefore kept what they now ask for again."""
    known = judged(cells)
    hits = requests_in(cell for cell in known if cell.verdict == REUSED)
    initial, shared, repeats = (
        requests_in(cell for cell in known if cell.cause and cell.novelty == novelty)
        for novelty in (INITIAL, DUPLICATE, REPEAT)
    )
    total = requests_in(known)
    return {
        "counted": ratio(hits + shared, total - repeats) if has_clients else None,
        "equal_sharing": ratio(hits, total - initial - shared - repeats),
        "uncacheable_repeats": ratio(repeats, total) if has_clients else None,
        "requests_per_uncacheable": ratio(initial + repeats, initial) if has_clients else None,
    }


def warm_up(census: Census, trace: Trace, has_outcomes: bool) -> dict[str, Any]:
    """Scores the last day, or else the last slice, after ever longer preloads."""
    if trace.seconds >= MIN_DAYS * DAY:
        days = min(int(trace.seconds // DAY), MAX_PRELOAD_DAYS) + 1
        starts = [bisect_left(trace.ts, trace.ts[-1] - DAY * back) for back in range(1, days + 1)]
    else:
        starts = [len(trace) * number // SLICES for number in reversed(range(SLICES))]
    starts = list(dict.fromkeys(starts))
    scored, hits = census.warm_up(starts)
    return {
        "scored_requests": scored,
        "preload_requests": [starts[0] - start for start in starts],
        "preload_seconds": [trace.ts[starts[0]] - trace.ts[start] for start in starts],
        "hit_ratios": {
            model: [ratio(count, scored) for count in counts]
            for model, counts in zip(HISTORY_MODELS, hits, strict=True)
            if has_outcomes or model not in NEED_OUTCOMES
        },
    }


def _ratios(hits: list[Cell], cells: list[Cell]) -> dict[str, float | None]:
    return {
        "hit_ratio": ratio(requests_in(hits), requests_in(cells)),
        "byte_hit_ratio": ratio(bytes_in(hits), bytes_in(cells)),
    }
