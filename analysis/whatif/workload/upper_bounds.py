"""Upper bounds on the hit ratio: cacheability, infinite caches, the ideal hit rate and warm-up."""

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
    UNKNOWN_OUTCOME,
    RequestGroup,
    TraceStatistics,
)

DAY = 86_400
MIN_DAYS, MAX_PRELOAD_DAYS = 4, 15
SLICES = 8  # of a trace too short to cut into days
NEED_OUTCOMES = ("cqp_x", "recorded")


def requests_in(groups: Iterable[RequestGroup]) -> int:
    return sum(group.requests for group in groups)


def bytes_in(groups: Iterable[RequestGroup]) -> int:
    return sum(group.bytes for group in groups)


def with_known_outcome(groups: list[RequestGroup]) -> list[RequestGroup]:
    return [group for group in groups if group.measured != UNKNOWN_OUTCOME]


def hit_ratio_bounds(groups: list[RequestGroup]) -> dict[str, dict[str, float | None]]:
    """Return the hit ratios of an infinite cache under each model, and the measured ones."""
    known = with_known_outcome(groups)
    results = {}
    for model in MODELS:
        counted = groups if model not in NEED_OUTCOMES else known
        results[model] = _ratios([group for group in counted if model in group.hit_by], counted)
    return results | {"measured": _ratios([group for group in known if group.measured == REUSED], known)}


def causes(groups: list[RequestGroup], has_clients: bool) -> list[dict[str, Any]]:
    """Return the reasons why responses are not cacheable, the most common first."""
    repeats = requests_in(group for group in groups if group.recurrence == REPEAT) * has_clients
    results: list[dict[str, Any]] = []
    for cause in sorted({group.cause for group in groups if group.cause}):
        cause_groups = [group for group in groups if group.cause == cause]
        results.append(
            {
                "cause": cause,
                "requests": requests_in(cause_groups),
                "share": requests_in(cause_groups) / requests_in(groups),
                "byte_share": ratio(bytes_in(cause_groups), bytes_in(groups)),
                "repeat_share": ratio(
                    requests_in(group for group in cause_groups if group.recurrence == REPEAT), repeats
                ),
                "seen_before": requests_in(group for group in cause_groups if group.recurrence != INITIAL)
                / requests_in(groups),
            }
        )
    return sorted(results, key=lambda each: -each["requests"])


def ideal(groups: list[RequestGroup], has_clients: bool) -> dict[str, float | None]:
    """Return the hit rate if everything were cacheable, so that browsers did not repeat their requests."""
    known = with_known_outcome(groups)
    hits = requests_in(group for group in known if group.measured == REUSED)
    initial, shared, repeats = (
        requests_in(group for group in known if group.cause and group.recurrence == recurrence)
        for recurrence in (INITIAL, DUPLICATE, REPEAT)
    )
    total = requests_in(known)
    return {
        "counted": ratio(hits + shared, total - repeats) if has_clients else None,
        "equal_sharing": ratio(hits, total - initial - shared - repeats),
        "uncacheable_repeats": ratio(repeats, total) if has_clients else None,
        "requests_per_uncacheable": ratio(initial + repeats, initial) if has_clients else None,
    }


def warm_up(statistics: TraceStatistics, trace: Trace, has_outcomes: bool) -> dict[str, Any]:
    """Score the last day, or else the last slice, after preloads of increasing length."""
    if trace.seconds >= MIN_DAYS * DAY:
        days = min(int(trace.seconds // DAY), MAX_PRELOAD_DAYS) + 1
        starts = [bisect_left(trace.ts, trace.ts[-1] - DAY * back) for back in range(1, days + 1)]
    else:
        starts = [len(trace) * number // SLICES for number in reversed(range(SLICES))]
    starts = list(dict.fromkeys(starts))
    scored, hits = statistics.warm_up(starts)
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


def _ratios(hits: list[RequestGroup], groups: list[RequestGroup]) -> dict[str, float | None]:
    return {
        "hit_ratio": ratio(requests_in(hits), requests_in(groups)),
        "byte_hit_ratio": ratio(bytes_in(hits), bytes_in(groups)),
    }
