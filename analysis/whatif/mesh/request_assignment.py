"""Prepares a trace for a mesh: assigns each request an entry cache, and each object an origin delay."""

import heapq
from array import array
from collections import Counter
from dataclasses import dataclass, field, fields
from math import isnan
from random import Random

from ....events import OUTCOMES, InputError
from ..trace.columns import Trace
from .model import MAX_CACHES

DEFAULT_CACHES = 5
DEFAULT_ORIGIN_DELAY = 0.1
_MISS = OUTCOMES.index("miss")


@dataclass
class MeshTrace(Trace):
    """A trace whose `cache` and `caches` are those of the mesh."""

    split_by: str = ""  # caches, clients or requests
    origin_delay: "array[float]" = field(default_factory=lambda: array("f"))  # by object
    timed_objects: int = 0  # those whose delay was measured


def assign_requests(trace: Trace, caches: int | None = None, origin_delay: float | None = None) -> MeshTrace:
    """Assign requests to `caches` caches, or to the trace's own. `origin_delay` overrides measured delays."""
    result = MeshTrace(**{each.name: getattr(trace, each.name) for each in fields(Trace)})
    result.split_by, result.caches, result.cache = _split(trace, caches)
    result.origin_delay, result.timed_objects = _origin_delays(trace, origin_delay)
    return result


def _split(trace: Trace, caches: int | None) -> "tuple[str, list[str], array[int]]":
    """Return what the requests are split by, the caches' names, and each request's entry cache."""
    if caches is not None and not 2 <= caches <= MAX_CACHES:
        raise InputError(f"a mesh has from 2 to {MAX_CACHES} caches, not {caches}")
    trace_caches = len(trace.caches)
    if trace.cache and trace_caches > 1 and caches in (None, trace_caches):
        if trace_caches > MAX_CACHES:
            raise InputError(
                f"the trace has {trace_caches} caches, and a mesh at most {MAX_CACHES}: give --caches"
            )
        return "caches", trace.caches, trace.cache

    requests = Counter(trace.client)
    if caches is None:
        caches = min(DEFAULT_CACHES, len(requests)) if len(requests) > 1 else DEFAULT_CACHES
    names = [f"cache {number + 1}" for number in range(caches)]
    if len(requests) >= caches:
        return "clients", names, array("h", map(_balance_clients(requests, caches).__getitem__, trace.client))
    # Random, since round-robin would synchronise with a periodic trace.
    draws = Random(0).randbytes(2 * len(trace))
    return "requests", names, array("h", (draw % caches for draw in memoryview(draws).cast("H")))


def _balance_clients(requests: Counter[int], caches: int) -> dict[int, int]:
    """Map each client to a cache: the busiest client first, each to the least loaded cache."""
    loads = [(0, cache) for cache in range(caches)]
    groups = {}
    for client, count in requests.most_common():
        load, groups[client] = loads[0]
        heapq.heapreplace(loads, (load + count, groups[client]))
    return groups


def _origin_delays(trace: Trace, default_delay: float | None) -> "tuple[array[float], int]":
    """Return each object's mean fetch time (else the overall mean), and how many objects were timed."""
    totals = array("f", [0]) * trace.objects
    counts = array("i", [0]) * trace.objects
    if default_delay is None:
        for index in range(len(trace) if trace.origin_rtt or trace.rtt else 0):
            if not isnan(delay := _delay_of(trace, index)):
                totals[trace.object[index]] += delay
                counts[trace.object[index]] += 1
        default_delay = sum(totals) / sum(counts) if any(counts) else DEFAULT_ORIGIN_DELAY
    means = (total / count if count else default_delay for total, count in zip(totals, counts, strict=True))
    return array("f", means), trace.objects - counts.count(0)


def _delay_of(trace: Trace, index: int) -> float:
    delay = trace.origin_rtt[index] if trace.origin_rtt else float("nan")
    if isnan(delay) and trace.rtt and trace.outcome and trace.outcome[index] == _MISS:
        return trace.rtt[index]
    return delay
