"""One job of a mesh sweep: a replay and its metrics."""

from ...metrics.definitions import ratio
from ..result import MetricsDict
from . import model
from .costs import LatencyModel, TrafficTotals
from .model import MeshConfig, TimingConditions
from .request_assignment import MeshTrace
from .routing import MeshReplay


def run_job(trace: MeshTrace, job: tuple[MeshConfig, list[TimingConditions]]) -> list[MetricsDict]:
    """Replay the mesh once, and return its metrics under each of the timing conditions."""
    mesh, all_conditions = job
    replay = MeshReplay(trace, mesh)
    counts = _counts(trace, replay, TrafficTotals(trace, replay, all_conditions[0].era.segment))
    return [counts | _times(trace, replay, each, counts["inter_cache_bytes"]) for each in all_conditions]


def add_gains(metrics: MetricsDict, standalone: MetricsDict) -> None:
    """Add the gains of cooperation to `metrics`, relative to the same caches with no cooperation."""
    gain = metrics["bytes_saved"] - standalone["bytes_saved"]
    metrics["extra_bytes_saved"] = gain
    metrics["protocol_efficiency"] = ratio(gain, metrics["inter_cache_bytes"])
    metrics["latency_saved"] = ratio(standalone["latency"] - metrics["latency"], standalone["latency"])


def _counts(trace: MeshTrace, replay: MeshReplay, traffic: TrafficTotals) -> MetricsDict:
    scheme, requests = replay.mesh.scheme, len(trace)
    messages = traffic.peer_lookups * (replay.count - 1) if scheme == "icp" else 0
    control = replay.digest_bytes + messages * (model.ICP_QUERY_BYTES + model.ICP_REPLY_BYTES)
    if scheme == "wccp":
        control = round(traffic.forwarded_packets * model.GRE_BYTES)
    headers = (traffic.forwarded_requests + traffic.false_hits) * model.HEADER_BYTES
    documents = round(traffic.forwarded_bytes)
    return {
        "scheme": scheme,
        "size": replay.mesh.size,
        "hit_ratio": (traffic.local_hits + traffic.peer_hits) / requests,
        "byte_hit_ratio": ratio(traffic.hit_bytes, traffic.bytes),
        "local_hits": traffic.local_hits,
        "peer_hits": traffic.peer_hits,
        "revalidated": traffic.revalidated,
        "stale_hits": replay.stale_hits,
        "evictions": replay.evictions,
        "bytes_requested": round(traffic.bytes),
        "bytes_saved": round(traffic.saved_bytes),
        "inter_cache_bytes": documents + headers + control,
        "document_bytes": documents,
        "header_bytes": headers,
        "control_bytes": control,
        "icp_queries": messages,
        "digest_rounds": replay.digest_rounds,
        "false_hits": traffic.false_hits,
        "false_misses": replay.false_misses,
        "requests_by_cache": list(traffic.handled),
    }


def _times(
    trace: MeshTrace, replay: MeshReplay, conditions: TimingConditions, inter_cache_bytes: int
) -> MetricsDict:
    timing = LatencyModel(trace, replay, conditions)
    seconds, busy = trace.seconds / conditions.rate_factor, list(timing.busy)
    mean = sum(busy) / len(busy)
    return {
        "link_speed": conditions.link_speed,
        "rtt": conditions.rtt,
        "rate_factor": conditions.rate_factor,
        "request_rate": ratio(len(trace), seconds),
        "delay_factor": conditions.delay_factor,
        "latency": timing.total_wait / len(trace),
        "cpu_load": ratio(mean, seconds),
        "busiest_cpu_load": ratio(max(busy), seconds),
        "cpu_load_by_cache": [ratio(each, seconds) for each in busy],
        "imbalance": ratio(max(busy), mean),
        "link_load": ratio(8 * inter_cache_bytes / len(busy), seconds * conditions.link_speed),
    }
