"""The `workload` study: what is requested, how often, and the best hit ratio that any cache could reach."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ....events import InputError
from ...metrics.definitions import ratio
from ..result import StudyResult
from ..trace.columns import CLASSES, Trace
from . import upper_bounds
from .advice import assumptions, recommendation, warnings
from .locality import fit_alpha, fit_beta, fit_head
from .trace_statistics import INITIAL, REUSED, RequestGroup, TraceStatistics
from .upper_bounds import bytes_in, requests_in
from .views import charts, tables

EARLIEST_DATE = 1e8  # in 1973. Lower times count from the start of the trace


@dataclass
class ObjectStatistics:
    """Popularity and size statistics of the objects of one class, or of all classes."""

    by_requests: Counter[int] = field(default_factory=Counter)
    by_clients: Counter[int] = field(default_factory=Counter)
    bytes: int = 0
    squares: int = 0

    def __add__(self, other: "ObjectStatistics") -> "ObjectStatistics":
        return ObjectStatistics(*(vars(self)[name] + vars(other)[name] for name in vars(self)))


def workload(trace: Trace) -> StudyResult:
    statistics = TraceStatistics(trace)
    groups = statistics.groups()
    if not groups:
        raise InputError(f"{trace.name} has no GET with a status below 400, so no workload to describe")
    requests = requests_in(groups)
    has_clients = max(trace.client, default=0) > 0
    known = upper_bounds.with_known_outcome(groups)

    object_statistics = _object_statistics(statistics, trace)
    gaps = statistics.gaps()
    by_class = {
        name: (object_statistics[kind], class_groups, gaps[kind])
        for kind, name in enumerate(CLASSES)
        if (class_groups := [group for group in groups if group.content_class == kind])
    }
    all_gaps = [[sum(counts) for counts in zip(*rows, strict=True)] for rows in zip(*gaps, strict=True)]
    all_objects = sum(object_statistics, ObjectStatistics())
    metrics = {
        "requests": requests,
        "other_requests": len(trace) - requests,
        "date": (trace.ts[0] + trace.ts[-1]) / 2 if trace.ts[0] > EARLIEST_DATE else None,
        "seconds": trace.seconds,
        "rate": ratio(requests, trace.seconds),
        "total": _class_metrics(all_objects, groups, all_gaps, groups, has_clients),
        "classes": {name: _class_metrics(*each, groups, has_clients) for name, each in by_class.items()},
        "causes": upper_bounds.causes(groups, has_clients),
        "ceilings": upper_bounds.hit_ratio_bounds(groups),
        "ideal_hit_ratio": upper_bounds.ideal(groups, has_clients),
        "warm_up": upper_bounds.warm_up(statistics, trace, bool(known)),
        "judged_requests": requests_in(known),
        "hits_at_first_sight": ratio(
            requests_in(group for group in known if group.recurrence == INITIAL and group.measured == REUSED),
            requests_in(known),
        ),
    }
    return StudyResult(
        "workload",
        f"The workload of {trace.name}",
        recommendation(metrics, trace),
        metrics,
        tables(metrics, has_headers=bool(trace.lifetime)),
        charts(metrics, all_objects.by_requests, all_objects.by_clients if has_clients else None, all_gaps),
        assumptions(metrics, trace, has_clients),
        warnings(metrics),
    )


def _object_statistics(statistics: TraceStatistics, trace: Trace) -> list[ObjectStatistics]:
    object_statistics = [ObjectStatistics() for _ in CLASSES]
    requests, clients, sizes = (
        memoryview(statistics.requests),
        memoryview(statistics.clients),
        memoryview(statistics.largest),
    )
    for kind, count, client_count, size in zip(trace.content_class, requests, clients, sizes, strict=True):
        if count:
            object_stats = object_statistics[kind]
            object_stats.by_requests[count] += 1
            object_stats.by_clients[client_count] += 1
            object_stats.bytes += size
            object_stats.squares += size * size
    return object_statistics


def _class_metrics(
    object_stats: ObjectStatistics,
    groups: list[RequestGroup],
    gaps: list[list[int]],
    all_groups: list[RequestGroup],
    has_clients: bool,
) -> dict[str, Any]:
    objects, requests = object_stats.by_requests.total(), requests_in(groups)
    by_clients = object_stats.by_clients if has_clients else Counter()
    beta, beta_error = fit_beta(gaps, requests_in(all_groups)) or (None, None)
    head_alpha, omega = fit_head(object_stats.by_requests) or (None, None)
    client_head_alpha, client_omega = fit_head(by_clients) or (None, None)
    return {
        "requests": requests,
        "share": requests / requests_in(all_groups),
        "bytes": bytes_in(groups),
        "byte_share": ratio(bytes_in(groups), bytes_in(all_groups)),
        "objects": objects,
        "object_bytes": object_stats.bytes,
        "mean_size": object_stats.bytes / objects,
        "size_deviation": math.sqrt(object_stats.squares * objects - object_stats.bytes**2) / objects,
        "mean_request_size": bytes_in(groups) / requests,
        "once_only": object_stats.by_requests[1] / objects,
        "shared": 1 - by_clients[1] / objects if has_clients else None,
        "alpha": fit_alpha(object_stats.by_requests),
        "alpha_without_repeats": fit_alpha(by_clients),
        "head_alpha": head_alpha,
        "omega": omega,
        "head_alpha_without_repeats": client_head_alpha,
        "omega_without_repeats": client_omega,
        "beta": beta,
        "beta_error": beta_error,
        "cacheable": requests_in(group for group in groups if not group.cause) / requests,
        "ceilings": upper_bounds.hit_ratio_bounds(groups),
    }
