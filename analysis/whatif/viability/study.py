"""The `viability` study: whether cooperation shortens the wait, from a trace or from options alone."""

from dataclasses import asdict
from typing import Any

from ..result import StudyResult
from ..trace.columns import Trace
from . import advice, views
from .inputs import InputOverrides, SiteInputs, resolve_inputs
from .tail_latency import TailLatency, TimeDistribution, estimate_tail, percentile
from .trace_estimates import TraceEstimates, estimate_inputs


def viability(trace: Trace | None, overrides: InputOverrides | None = None) -> StudyResult:
    """Run the study. With no trace, `overrides` must supply the model's inputs."""
    site = resolve_inputs(None if trace is None else estimate_inputs(trace), overrides or InputOverrides())
    model, tail = site.model, estimate_tail(site)
    inputs = {
        **asdict(model),
        "origin_time": site.origin_time,
        "peer_time": site.peer_time,
        "query_wait": site.wait_per_miss(model.overhead),
    }
    outputs = _outputs(site)
    if not site.knows_peer_hit_rate:
        inputs["peer_hit_rate"], outputs = None, dict.fromkeys(outputs)
    metrics = {
        **outputs,
        **inputs,
        "sources": site.sources,
        "peer_hit_rate_needed": [
            {"speedup": each, "peer_hit_rate": model.peer_hit_rate_for(each)} for each in views.SPEEDUPS
        ],
        "measured": site.estimates and _measured(site.estimates),
        "tail": tail and _tail(tail),
    }
    return StudyResult(
        "viability",
        "Viability of cooperation" + (f": {trace.name}" if trace and trace.name else ""),
        advice.recommendation(site, tail),
        metrics,
        views.tables(site, inputs, tail),
        views.charts(site, tail),
        advice.assumptions(site, tail),
        advice.warnings(site, trace),
    )


def _outputs(site: SiteInputs) -> dict[str, Any]:
    model, share = site.model, advice.measured_time_saved(site)
    nearest = model.nearest_viable()
    return {
        "speedup": model.speedup,
        "ceiling": model.max_speedup,
        "max_overhead": model.max_overhead,
        "max_query_wait": site.wait_per_miss(model.max_overhead),
        "time_saved": model.time_saved,
        "viable": (model.time_saved if share is None else share) > 0,
        "nearest_viable": nearest and {"efficiency": nearest[0], "overhead": nearest[1]},
    }


def _measured(estimates: TraceEstimates) -> dict[str, Any]:
    """Return the values measured in the trace, regardless of overrides."""
    saved = estimates.seconds_saved
    origin, peer = (
        percentile([(1.0, TimeDistribution(each))], 50) if each else None
        for each in (estimates.origin_times, estimates.peer_times)
    )
    return {
        "requests": estimates.requests,
        "left_out": dict(estimates.left_out),
        "local_hits": None if estimates.is_simulated else estimates.local_hits,
        "peer_hits": None if estimates.is_simulated else estimates.peer_hits,
        "seconds_saved": saved,
        "overall_speedup": None if saved is None else 1 + saved / estimates.total_time,
        "median_time_ratio": origin / peer if origin and peer else None,
    }


def _tail(tail: TailLatency) -> dict[str, Any]:
    return {**asdict(tail), "steps": [{**asdict(step), "reduction": step.reduction} for step in tail.steps]}
