"""Whether cooperation between caches shortens the wait, from a trace or from numbers alone."""

from dataclasses import asdict
from typing import Any

from ..result import Result
from ..trace.columns import Trace
from . import advice, views
from .inputs import Numbers, Site, settle
from .tail_latency import Tail, Times, percentile, tail_of
from .trace_estimates import Survey, survey


def viability(trace: Trace | None, given: Numbers | None = None) -> Result:
    site = settle(None if trace is None else survey(trace), given or Numbers())
    model, tail = site.model, tail_of(site)
    inputs = {
        **asdict(model),
        "origin_time": site.origin_time,
        "peer_time": site.peer_time,
        "query_wait": site.wait_of(model.overhead),
    }
    outputs = _outputs(site)
    if not site.knows_peer_hit_rate:
        inputs["peer_hit_rate"], outputs = None, dict.fromkeys(outputs)
    figures = {
        **outputs,
        **inputs,
        "sources": site.sources,
        "peer_hit_rate_needed": [
            {"speedup": each, "peer_hit_rate": model.peer_hit_rate_for(each)} for each in views.SPEEDUPS
        ],
        "measured": site.survey and _measured(site.survey),
        "tail": tail and _tail(tail),
    }
    return Result(
        "viability",
        "Viability of cooperation" + (f": {trace.name}" if trace and trace.name else ""),
        advice.recommendation(site, tail),
        figures,
        views.tables(site, inputs, tail),
        views.charts(site, tail),
        advice.assumptions(site, tail),
        advice.warnings(site, trace),
    )


def _outputs(site: Site) -> dict[str, Any]:
    model, share = site.model, advice.counted_share(site)
    nearest = model.nearest_viable()
    return {
        "speedup": model.speedup,
        "ceiling": model.ceiling,
        "max_overhead": model.max_overhead,
        "max_query_wait": site.wait_of(model.max_overhead),
        "time_saved": model.time_saved,
        "viable": (model.time_saved if share is None else share) > 0,
        "nearest_viable": nearest and {"efficiency": nearest[0], "overhead": nearest[1]},
    }


def _measured(seen: Survey) -> dict[str, Any]:
    """What the trace shows, whatever was overridden."""
    saved = seen.seconds_saved
    origin, peer = (
        percentile([(1.0, Times(each))], 50) if each else None
        for each in (seen.origin_times, seen.peer_times)
    )
    return {
        "requests": seen.requests,
        "left_out": dict(seen.left_out),
        "local_hits": None if seen.is_simulated else seen.local_hits,
        "peer_hits": None if seen.is_simulated else seen.peer_hits,
        "seconds_saved": saved,
        "overall_speedup": None if saved is None else 1 + saved / seen.total_time,
        "median_time_ratio": origin / peer if origin and peer else None,
    }


def _tail(tail: Tail) -> dict[str, Any]:
    return {**asdict(tail), "steps": [{**asdict(step), "reduction": step.reduction} for step in tail.steps]}
