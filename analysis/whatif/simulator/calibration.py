"""What a trace says of the real cache: its figures, its habits and its speed."""

import statistics
from collections import Counter
from itertools import compress
from typing import Any

from ....events.chains import OUTCOMES
from ...metrics.definitions import ratio
from ..trace.columns import NOT_GET, RELOAD, UNSTORABLE, Trace
from .cache import INCOMPLETE
from .replay_totals import Times

HIT, PEER_HIT, REVALIDATED, MISS = (
    OUTCOMES.index(name) for name in ("hit", "peer_hit", "revalidated", "miss")
)
SAMPLE = 200_000  # requests: plenty to tell a habit or a typical time


def measured(trace: Trace) -> dict[str, Any] | None:
    """Hits of the first cache alone, as in the replay, over the requests whose outcome is known."""
    known = bytes(outcome in (HIT, PEER_HIT, REVALIDATED, MISS) for outcome in trace.outcome)
    if not (requests := known.count(1)):
        return None
    hits = bytes(outcome == HIT for outcome in trace.outcome)
    sent = trace.sent or trace.size
    seconds = baseline = 0.0
    for rtt, origin_rtt in compress(zip(trace.rtt, trace.origin_rtt, strict=False), known):
        if rtt >= 0 and origin_rtt >= 0:
            seconds += rtt
            baseline += origin_rtt
    return {
        "requests": requests,
        "hit_ratio": hits.count(1) / requests,
        "byte_hit_ratio": ratio(sum(compress(sent, hits)), sum(compress(sent, known))),
        "rtt_saved": 1 - seconds / baseline if baseline else None,
        "peer_hit_ratio": trace.outcome.count(PEER_HIT) / requests,
    }


def habits_seen(trace: Trace) -> dict[str, bool]:
    """Whether reloads were mostly hits, and whether a miss for less than the whole left the whole behind."""
    reloads: Counter[bool] = Counter()
    after_part: Counter[bool] = Counter()
    only_part: dict[tuple[int, int], bool] = {}  # by cache and object: all that it has asked for so far
    for index, outcome in enumerate(trace.outcome[:SAMPLE]):
        flags = trace.flags[index]
        if flags & (NOT_GET | UNSTORABLE) or outcome not in (HIT, REVALIDATED, MISS):
            continue
        key = (trace.cache[index] if trace.cache else 0, trace.object[index])
        if key in only_part:
            if flags & RELOAD:
                reloads[outcome == HIT] += 1
            elif only_part[key]:
                after_part[outcome != MISS] += 1
        only_part[key] = only_part.get(key, True) and outcome == MISS and bool(flags & INCOMPLETE)
    return {
        "ignores_reloads": reloads[True] > reloads[False],
        "fetches_whole": after_part[True] > after_part[False],
    }


def times_seen(trace: Trace) -> Times | None:
    """None unless the trace shows how long the origin takes."""
    if not (trace.rtt and trace.outcome):
        return None
    sent = trace.sent or trace.size
    hits, fetches, extras = [], [], []
    for index in range(0, len(trace), len(trace) // SAMPLE + 1):
        rtt, outcome = trace.rtt[index], trace.outcome[index]
        origin_rtt = trace.origin_rtt[index] if trace.origin_rtt else -1.0
        if origin_rtt >= 0:
            fetches.append(origin_rtt)
            if outcome == MISS and rtt >= 0:
                extras.append(rtt - origin_rtt)
        elif outcome == MISS and rtt >= 0:
            fetches.append(rtt)
        if outcome == HIT and rtt >= 0:
            hits.append((sent[index], rtt))
    if not fetches:
        return None
    extra = max(0.0, statistics.median(extras)) if extras else 0.0
    base, per_byte = _line(hits) if hits else (extra, 0.0)
    return Times(base, per_byte, statistics.fmean(fetches), extra)


def _line(points: list[tuple[int, float]]) -> tuple[float, float]:
    """Through the medians of the smaller and the larger half, which a few stalled clients cannot move."""
    points.sort()
    half = (len(points) + 1) // 2
    (x0, y0), (x1, y1) = (
        map(statistics.median, zip(*part, strict=True)) for part in (points[:half], points[-half:])
    )
    slope = max(0.0, (y1 - y0) / (x1 - x0)) if x1 > x0 else 0.0
    return max(0.0, y0 - slope * x0), slope
