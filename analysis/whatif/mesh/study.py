"""The `mesh` study: one trace over several caches, under each way to cooperate."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import ceil, isnan
from statistics import median
from typing import Any

from ....events import OUTCOMES, InputError
from ...common.formatting import duration
from ...metrics.definitions import ratio
from ..result import Result
from ..trace.columns import Trace
from . import advice, views
from .job import Figures, compare, run
from .model import ERAS, SCHEMES, Conditions, Mesh, backbone_rtt
from .request_assignment import Spread, spread

# All caches together, as shares of the bytes requested
DEFAULT_SHARE = 0.15
SWEPT_SHARES = (0.004, 0.01, 0.04, 0.15, 0.4)
SWEPT_RATES = (0.5, 1.0, 4.0, 16.0, 64.0)
SWEPT_DELAYS = (0.25, 0.5, 1.0, 2.0)
SWEEPS = ("size", "link_speed", "rate_factor", "delay_factor")

DEFAULT_DIGEST_REFRESH = 3600.0
MAX_DIGEST_STEPS = 5_000_000_000  # objects looked at to build the digests of one replay: about half a minute
MAX_SLOTS = 100_000_000  # caches times objects, at up to 44 bytes each

Job = tuple[Mesh, list[Conditions]]


@dataclass(frozen=True)
class Question:
    """What is None is taken from the trace or the era. The first of several values is the one advised on."""

    caches: int | None = None
    schemes: tuple[str, ...] = ()
    sizes: tuple[int, ...] = ()
    link_speeds: tuple[float, ...] = ()
    rate_factors: tuple[float, ...] = ()
    era: str = "today"
    rtt: float | None = None
    origin_delay: float | None = None
    http_cpu: float | None = None
    cpu_load: float | None = None  # measured with no cooperation, to derive `http_cpu` from
    digest_refresh: float | None = None
    digest_bits: int = 5
    collapses: bool = False
    sweeps: bool = True


def _in_turn(function: Callable[[Any, Job], Any], trace: Trace, jobs: Iterable[Job]) -> list[Any]:
    return [function(trace, job) for job in jobs]


def study(whole: Trace, question: Question, sweep: Callable[..., list[Any]] = _in_turn) -> Result:
    if not whole:
        raise InputError("there is no request to replay")
    trace = spread(whole, question.caches, question.origin_delay)
    if len(trace.caches) * trace.objects > MAX_SLOTS:
        raise InputError(
            f"{len(trace.caches)} caches of {trace.objects:,} objects would take too much memory: "
            f"give --caches {max(2, MAX_SLOTS // trace.objects)} or a shorter trace"
        )
    schemes = [name for name in SCHEMES if name in ("none", *(question.schemes or SCHEMES))]
    size, sizes = _sizes(trace, question)
    refresh = _digest_refresh(trace, question, schemes)
    mesh = Mesh("none", size, refresh, question.digest_bits, question.collapses)
    base, varied = _conditions(trace, question, mesh)

    # Only the size changes which requests hit, so the other sweeps share the replays of the first size.
    at_size = {each: [base] for each in sizes}
    at_size[size] = list(dict.fromkeys([base, *(each for swept in varied.values() for each in swept)]))
    jobs = [(replace(mesh, scheme=name, size=each), at_size[each]) for each in at_size for name in schemes]
    found: dict[tuple[int, Conditions], list[Figures]] = {}
    for (job, all_conditions), results in zip(jobs, sweep(run, trace, jobs), strict=True):
        for conditions, figures in zip(all_conditions, results, strict=True):
            rivals = found.setdefault((job.size, conditions), [])
            rivals.append(figures)
            compare(figures, alone=rivals[0])

    points = {"size": [(each, base) for each in sizes]}
    points |= {name: [(size, each) for each in swept] for name, swept in varied.items()}
    summary: Figures = {
        "caches": len(trace.caches),
        "cache_names": trace.caches,
        "split_by": trace.split_by,
        "era": question.era,
        "http_cpu": base.http_cpu,
        "digest_refresh": mesh.digest_refresh,
        "digest_bits": mesh.digest_bits,
        "collapses": mesh.collapses,
        "measured": _measured(trace),
        "results": found[size, base],
        "sweeps": {
            name: [figures for point in points[name] for figures in found[point]]
            for name in SWEEPS
            if len(points[name]) > 1
        },
    }
    summary["recommended"] = advice.choose(summary["results"])["scheme"]
    return Result(
        "mesh",
        f"Cooperation between {len(trace.caches)} caches",
        advice.recommendation(summary),
        summary,
        views.tables(summary),
        views.charts(summary),
        advice.assumptions(trace, summary, size_given=bool(question.sizes)),
        advice.warnings(trace, summary, delay_given=question.origin_delay is not None),
    )


def _sizes(trace: Spread, question: Question) -> tuple[int, list[int]]:
    each = sum(trace.sent or trace.size) / len(trace.caches)
    size = question.sizes[0] if question.sizes else max(1, ceil(each * DEFAULT_SHARE))
    usual = [max(1, ceil(each * share)) for share in SWEPT_SHARES]
    return size, _swept(size, question.sizes, usual, question)


def _swept(first: Any, given: tuple[Any, ...], usual: Iterable[Any], question: Question) -> list[Any]:
    return sorted({first, *(given if len(given) > 1 or not question.sweeps else usual)})


def _digest_refresh(trace: Spread, question: Question, schemes: list[str]) -> float:
    most_rounds = MAX_DIGEST_STEPS // (len(trace.caches) * trace.objects)
    shortest = ceil(trace.seconds / most_rounds) if len(trace) > most_rounds else 0
    if question.digest_refresh is None:
        return max(DEFAULT_DIGEST_REFRESH, shortest)
    if question.digest_refresh <= 0:
        raise InputError("--digest-refresh must be more than 0")
    if "digests" in schemes and question.digest_refresh < shortest:
        raise InputError(
            f"digests every {duration(question.digest_refresh)} would take too long to build for this trace: "
            f"give --digest-refresh {shortest} or more"
        )
    return question.digest_refresh


def _conditions(
    trace: Spread, question: Question, mesh: Mesh
) -> tuple[Conditions, dict[str, list[Conditions]]]:
    era = ERAS[question.era]
    rtt = question.rtt
    if rtt is None and era.rtt is not None:
        waits = [wait for wait in trace.query_wait[:: 1 + len(trace) // 100_000] if not isnan(wait)]
        rtt = median(waits) if waits else era.rtt

    def on_link(speed: float) -> Conditions:
        return replace(base, link_speed=speed, rtt=backbone_rtt(speed) if rtt is None else rtt)

    http_cpu = era.http_cpu if question.http_cpu is None else question.http_cpu
    base = Conditions(era, era.link_speed, 0.0, http_cpu)
    base = on_link((*question.link_speeds, era.link_speed)[0])
    if question.cpu_load is not None:
        load = run(trace, (mesh, [replace(base, http_cpu=1.0)]))[0]["cpu_load"]
        if load is None:
            raise InputError("--cpu-load needs a trace that takes some time, and this one takes none")
        base = replace(base, http_cpu=question.cpu_load / load)
    base = replace(base, rate_factor=(*question.rate_factors, 1.0)[0])

    speeds = _swept(base.link_speed, question.link_speeds, era.link_speeds, question)
    rates = _swept(base.rate_factor, question.rate_factors, SWEPT_RATES if trace.seconds else (), question)
    return base, {
        "link_speed": [on_link(each) for each in speeds],
        "rate_factor": [replace(base, rate_factor=each) for each in rates],
        "delay_factor": [
            replace(base, delay_factor=each) for each in _swept(1.0, (), SWEPT_DELAYS, question)
        ],
    }


def _measured(trace: Trace) -> Figures | None:
    count = {name: trace.outcome.count(number) for number, name in enumerate(OUTCOMES)}
    known = sum(count.values()) - count["unknown"]
    if not known:
        return None
    return {"hit_ratio": ratio(count["hit"] + count["peer_hit"], known), "peer_hits": count["peer_hit"]}
