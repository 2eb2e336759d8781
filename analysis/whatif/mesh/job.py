"""One replay of a mesh and its figures. This is the job that a sweep hands out."""

from typing import Any

from ...metrics.definitions import ratio
from . import model
from .costs import Timing, Traffic
from .model import Conditions, Mesh
from .request_assignment import Spread
from .routing import Routes

Figures = dict[str, Any]


def run(trace: Spread, job: tuple[Mesh, list[Conditions]]) -> list[Figures]:
    """The figures under each of the conditions."""
    mesh, all_conditions = job
    routes = Routes(trace, mesh)
    counts = _counts(trace, routes, Traffic(trace, routes, all_conditions[0].era.segment))
    return [counts | _times(trace, routes, each, counts["inter_cache_bytes"]) for each in all_conditions]


def compare(figures: Figures, alone: Figures) -> None:
    """Add what cooperation gains, given the same caches with none."""
    gain = figures["bytes_saved"] - alone["bytes_saved"]
    figures["extra_bytes_saved"] = gain
    figures["protocol_efficiency"] = ratio(gain, figures["inter_cache_bytes"])
    figures["latency_saved"] = ratio(alone["latency"] - figures["latency"], alone["latency"])


def _counts(trace: Spread, routes: Routes, traffic: Traffic) -> Figures:
    scheme, requests = routes.mesh.scheme, len(trace)
    messages = traffic.asked * (routes.count - 1) if scheme == "icp" else 0
    control = routes.digest_bytes + messages * (model.ICP_QUERY_BYTES + model.ICP_REPLY_BYTES)
    if scheme == "wccp":
        control = round(traffic.crossing_packets * model.GRE_BYTES)
    headers = (traffic.crossings + traffic.false_hits) * model.HEADER_BYTES
    documents = round(traffic.crossing_bytes)
    return {
        "scheme": scheme,
        "size": routes.mesh.size,
        "hit_ratio": (traffic.local_hits + traffic.remote_hits) / requests,
        "byte_hit_ratio": ratio(traffic.hit_bytes, traffic.bytes),
        "local_hits": traffic.local_hits,
        "peer_hits": traffic.remote_hits,
        "revalidated": traffic.revalidated,
        "stale_hits": routes.stale_hits,
        "evictions": routes.evictions,
        "bytes_requested": round(traffic.bytes),
        "bytes_saved": round(traffic.saved_bytes),
        "inter_cache_bytes": documents + headers + control,
        "document_bytes": documents,
        "header_bytes": headers,
        "control_bytes": control,
        "icp_queries": messages,
        "digest_rounds": routes.digest_rounds,
        "false_hits": traffic.false_hits,
        "false_misses": routes.false_misses,
        "requests_by_cache": list(traffic.handled),
    }


def _times(trace: Spread, routes: Routes, conditions: Conditions, inter_cache_bytes: int) -> Figures:
    timing = Timing(trace, routes, conditions)
    seconds, busy = trace.seconds / conditions.rate_factor, list(timing.busy)
    mean = sum(busy) / len(busy)
    return {
        "link_speed": conditions.link_speed,
        "rtt": conditions.rtt,
        "rate_factor": conditions.rate_factor,
        "request_rate": ratio(len(trace), seconds),
        "delay_factor": conditions.delay_factor,
        "latency": timing.waited / len(trace),
        "cpu_load": ratio(mean, seconds),
        "busiest_cpu_load": ratio(max(busy), seconds),
        "cpu_load_by_cache": [ratio(each, seconds) for each in busy],
        "imbalance": ratio(max(busy), mean),
        "link_load": ratio(8 * inter_cache_bytes / len(busy), seconds * conditions.link_speed),
    }
