"""The study `workload`: what is asked for, how often, and the most that any cache could make of it."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from ....events import InputError
from ...metrics.definitions import ratio
from ..result import Result
from ..trace.columns import CLASSES, Trace
from . import upper_bounds
from .advice import assumptions, recommendation, warnings
from .locality import fit_alpha, fit_beta, fit_head
from .trace_statistics import INITIAL, REUSED, Cell, Census
from .upper_bounds import bytes_in, requests_in
from .views import charts, tables

EARLIEST_DATE = 1e8  # in 1973. Lower times count from the start of the trace


@dataclass
class Population:
    """The objects of one class, or of all."""

    by_requests: Counter[int] = field(default_factory=Counter)
    by_clients: Counter[int] = field(default_factory=Counter)
    bytes: int = 0
    squares: int = 0

    def __add__(self, other: "Population") -> "Population":
        return Population(*(vars(self)[name] + vars(other)[name] for name in vars(self)))


def workload(trace: Trace) -> Result:
    census = Census(trace)
    cells = census.cells()
    if not cells:
        raise InputError(f"{trace.name} has no GET that was answered below 400, so no workload to describe")
    requests = requests_in(cells)
    has_clients = max(trace.client, default=0) > 0
    known = upper_bounds.judged(cells)

    populations = _populations(census, trace)
    gaps = census.gaps()
    groups = {
        name: (populations[kind], own, gaps[kind])
        for kind, name in enumerate(CLASSES)
        if (own := [cell for cell in cells if cell.content_class == kind])
    }
    all_gaps = [[sum(counts) for counts in zip(*rows, strict=True)] for rows in zip(*gaps, strict=True)]
    everything = sum(populations, Population())
    figures = {
        "requests": requests,
        "other_requests": len(trace) - requests,
        "date": (trace.ts[0] + trace.ts[-1]) / 2 if trace.ts[0] > EARLIEST_DATE else None,
        "seconds": trace.seconds,
        "rate": ratio(requests, trace.seconds),
        "total": _described(everything, cells, all_gaps, cells, has_clients),
        "classes": {name: _described(*group, cells, has_clients) for name, group in groups.items()},
        "causes": upper_bounds.causes(cells, has_clients),
        "ceilings": upper_bounds.ceilings(cells),
        "ideal_hit_ratio": upper_bounds.ideal(cells, has_clients),
        "warm_up": upper_bounds.warm_up(census, trace, bool(known)),
        "judged_requests": requests_in(known),
        "hits_at_first_sight": ratio(
            requests_in(cell for cell in known if cell.novelty == INITIAL and cell.verdict == REUSED),
            requests_in(known),
        ),
    }
    return Result(
        "workload",
        f"The workload of {trace.name}",
        recommendation(figures, trace),
        figures,
        tables(figures, has_headers=bool(trace.lifetime)),
        charts(figures, everything.by_requests, everything.by_clients if has_clients else None, all_gaps),
        assumptions(figures, trace, has_clients),
        warnings(figures),
    )


def _populations(census: Census, trace: Trace) -> list[Population]:
    populations = [Population() for _ in CLASSES]
    requests, clients, sizes = (
        memoryview(census.requests),
        memoryview(census.clients),
        memoryview(census.largest),
    )
    for kind, count, askers, size in zip(trace.content_class, requests, clients, sizes, strict=True):
        if count:
            population = populations[kind]
            population.by_requests[count] += 1
            population.by_clients[askers] += 1
            population.bytes += size
            population.squares += size * size
    return populations


def _described(
    population: Population, cells: list[Cell], gaps: list[list[int]], whole: list[Cell], has_clients: bool
) -> dict[str, Any]:
    objects, requests = population.by_requests.total(), requests_in(cells)
    by_clients = population.by_clients if has_clients else Counter()
    beta, beta_error = fit_beta(gaps, requests_in(whole)) or (None, None)
    head_alpha, omega = fit_head(population.by_requests) or (None, None)
    lone_head_alpha, lone_omega = fit_head(by_clients) or (None, None)
    return {
        "requests": requests,
        "share": requests / requests_in(whole),
        "bytes": bytes_in(cells),
        "byte_share": ratio(bytes_in(cells), bytes_in(whole)),
        "objects": objects,
        "object_bytes": population.bytes,
        "mean_size": population.bytes / objects,
        "size_deviation": math.sqrt(population.squares * objects - population.bytes**2) / objects,
        "mean_request_size": bytes_in(cells) / requests,
        "once_only": population.by_requests[1] / objects,
        "shared": 1 - by_clients[1] / objects if has_clients else None,
        "alpha": fit_alpha(population.by_requests),
        "alpha_without_repeats": fit_alpha(by_clients),
        "head_alpha": head_alpha,
        "omega": omega,
        "head_alpha_without_repeats": lone_head_alpha,
        "omega_without_repeats": lone_omega,
        "beta": beta,
        "beta_error": beta_error,
        "cacheable": requests_in(cell for cell in cells if not cell.cause) / requests,
        "ceilings": upper_bounds.ceilings(cells),
    }
