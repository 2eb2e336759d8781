"""Prepares a trace for a mesh: gives each request a cache to arrive at, and an origin delay."""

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
class Spread(Trace):
    """A trace whose `cache` and `caches` are those of the mesh."""

    split_by: str = ""  # caches, clients or requests
    origin_delay: "array[float]" = field(default_factory=lambda: array("f"))  # by object
    timed_objects: int = 0  # those whose delay was measured


def spread(trace: Trace, caches: int | None = None, origin_delay: float | None = None) -> Spread:
    result = Spread(**{each.name: getattr(trace, each.name) for each in fields(Trace)})
    result.split_by, result.caches, result.cache = _split(trace, caches)
    result.origin_delay, result.timed_objects = _origin_delays(trace, origin_delay)
    return result


def _split(trace: Trace, caches: int | None) -> "tuple[str, list[str], array[int]]":
    if caches is not None and not 2 <= caches <= MAX_CACHES:
        raise InputError(f"a mesh has from 2 to {MAX_CACHES} caches, not {caches}")
    own = len(trace.caches)
    if trace.cache and own > 1 and caches in (None, own):
        if own > MAX_CACHES:
            raise InputError(f"the trace has {own} caches, and a mesh at most {MAX_CACHES}: give --caches")
        return "caches", trace.caches, trace.cache

    requests = Counter(trace.client)
    if caches is None:
        caches = min(DEFAULT_CACHES, len(requests)) if len(requests) > 1 else DEFAULT_CACHES
    names = [f"cache {number + 1}" for number in range(caches)]
    if len(requests) >= caches:
        return "clients", names, array("h", map(_groups(requests, caches).__getitem__, trace.client))
    # At random, since taking turns would fall in step with a trace that repeats itself.
    draws = Random(0).randbytes(2 * len(trace))
    return "requests", names, array("h", (draw % caches for draw in memoryview(draws).cast("H")))


def _groups(requests: Counter[int], caches: int) -> dict[int, int]:
    """The busiest client first, each into the lightest group."""
    loads = [(0, cache) for cache in range(caches)]
    groups = {}
    for client, count in requests.most_common():
        load, groups[client] = loads[0]
        heapq.heapreplace(loads, (load + count, groups[client]))
    return groups


def _origin_delays(trace: Trace, given: float | None) -> "tuple[array[float], int]":
    """For each object, the mean time of its fetches or else of all; and how many objects have their own."""
    totals = array("f", [0]) * trace.objects
    counts = array("i", [0]) * trace.objects
    if given is None:
        for index in range(len(trace) if trace.origin_rtt or trace.rtt else 0):
            if not isnan(delay := _delay_of(trace, index)):
                totals[trace.object[index]] += delay
                counts[trace.object[index]] += 1
        given = sum(totals) / sum(counts) if any(counts) else DEFAULT_ORIGIN_DELAY
    means = (total / count if count else given for total, count in zip(totals, counts, strict=True))
    return array("f", means), trace.objects - counts.count(0)


def _delay_of(trace: Trace, index: int) -> float:
    delay = trace.origin_rtt[index] if trace.origin_rtt else float("nan")
    if isnan(delay) and trace.rtt and trace.outcome and trace.outcome[index] == _MISS:
        return trace.rtt[index]
    return delay
