"""The `mesh` study: replays one trace over several caches, under each cooperation scheme."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import ceil, isnan
from statistics import median
from typing import Any

from ....events import OUTCOMES, InputError
from ...common.formatting import duration
from ...metrics.definitions import ratio
from ..result import MetricsDict, StudyResult
from ..trace.columns import Trace
from . import advice, views
from .job import add_gains, run_job
from .model import ERAS, SCHEMES, MeshConfig, TimingConditions, backbone_rtt
from .request_assignment import MeshTrace, assign_requests

# The total size of all caches, as a share of the bytes requested
DEFAULT_SHARE = 0.15
SWEPT_SHARES = (0.004, 0.01, 0.04, 0.15, 0.4)
SWEPT_RATES = (0.5, 1.0, 4.0, 16.0, 64.0)
SWEPT_DELAYS = (0.25, 0.5, 1.0, 2.0)
SWEEPS = ("size", "link_speed", "rate_factor", "delay_factor")

DEFAULT_DIGEST_REFRESH = 3600.0
MAX_DIGEST_STEPS = 5_000_000_000  # objects visited to build one replay's digests: about 30 s
MAX_SLOTS = 100_000_000  # caches times objects, at up to 44 bytes each

MeshJob = tuple[MeshConfig, list[TimingConditions]]


@dataclass(frozen=True)
class MeshOptions:
    """The study's options.

    A None is filled in from the trace or the era. Of several values, the recommendation is for the first.
    """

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


def _run_serially(
    function: Callable[[Any, MeshJob], Any], trace: Trace, jobs: Iterable[MeshJob]
) -> list[Any]:
    return [function(trace, job) for job in jobs]


def study(
    input_trace: Trace, options: MeshOptions, run_jobs: Callable[..., list[Any]] = _run_serially
) -> StudyResult:
    """Run the study. `run_jobs` maps a function over the replay jobs, possibly in parallel."""
    if not input_trace:
        raise InputError("there is no request to replay")
    trace = assign_requests(input_trace, options.caches, options.origin_delay)
    if len(trace.caches) * trace.objects > MAX_SLOTS:
        raise InputError(
            f"{len(trace.caches)} caches of {trace.objects:,} objects would take too much memory: "
            f"give --caches {max(2, MAX_SLOTS // trace.objects)} or a shorter trace"
        )
    schemes = [name for name in SCHEMES if name in ("none", *(options.schemes or SCHEMES))]
    size, sizes = _sizes(trace, options)
    refresh = _digest_refresh(trace, options, schemes)
    mesh = MeshConfig("none", size, refresh, options.digest_bits, options.collapses)
    base, varied = _conditions(trace, options, mesh)

    # Only the size changes which requests hit, so the other sweeps share the replays of the first size.
    at_size = {each: [base] for each in sizes}
    at_size[size] = list(dict.fromkeys([base, *(each for swept in varied.values() for each in swept)]))
    jobs = [(replace(mesh, scheme=name, size=each), at_size[each]) for each in at_size for name in schemes]
    by_point: dict[tuple[int, TimingConditions], list[MetricsDict]] = {}
    for (job, all_conditions), results in zip(jobs, run_jobs(run_job, trace, jobs), strict=True):
        for conditions, metrics in zip(all_conditions, results, strict=True):
            compared = by_point.setdefault((job.size, conditions), [])
            compared.append(metrics)
            add_gains(metrics, standalone=compared[0])

    points = {"size": [(each, base) for each in sizes]}
    points |= {name: [(size, each) for each in swept] for name, swept in varied.items()}
    summary: MetricsDict = {
        "caches": len(trace.caches),
        "cache_names": trace.caches,
        "split_by": trace.split_by,
        "era": options.era,
        "http_cpu": base.http_cpu,
        "digest_refresh": mesh.digest_refresh,
        "digest_bits": mesh.digest_bits,
        "collapses": mesh.collapses,
        "measured": _measured(trace),
        "results": by_point[size, base],
        "sweeps": {
            name: [metrics for point in points[name] for metrics in by_point[point]]
            for name in SWEEPS
            if len(points[name]) > 1
        },
    }
    summary["recommended"] = advice.best_scheme(summary["results"])["scheme"]
    return StudyResult(
        "mesh",
        f"Cooperation between {len(trace.caches)} caches",
        advice.recommendation(summary),
        summary,
        views.tables(summary),
        views.charts(summary),
        advice.assumptions(trace, summary, has_size_option=bool(options.sizes)),
        advice.warnings(trace, summary, has_delay_option=options.origin_delay is not None),
    )


def _sizes(trace: MeshTrace, options: MeshOptions) -> tuple[int, list[int]]:
    each = sum(trace.sent or trace.size) / len(trace.caches)
    size = options.sizes[0] if options.sizes else max(1, ceil(each * DEFAULT_SHARE))
    defaults = [max(1, ceil(each * share)) for share in SWEPT_SHARES]
    return size, _sweep_values(size, options.sizes, defaults, options)


def _sweep_values(
    first: Any, requested: tuple[Any, ...], defaults: Iterable[Any], options: MeshOptions
) -> list[Any]:
    """Return the values to sweep: the user's if there are several or sweeps are off, else the defaults."""
    return sorted({first, *(requested if len(requested) > 1 or not options.sweeps else defaults)})


def _digest_refresh(trace: MeshTrace, options: MeshOptions, schemes: list[str]) -> float:
    max_rounds = MAX_DIGEST_STEPS // (len(trace.caches) * trace.objects)
    shortest = ceil(trace.seconds / max_rounds) if len(trace) > max_rounds else 0
    if options.digest_refresh is None:
        return max(DEFAULT_DIGEST_REFRESH, shortest)
    if options.digest_refresh <= 0:
        raise InputError("--digest-refresh must be more than 0")
    if "digests" in schemes and options.digest_refresh < shortest:
        raise InputError(
            f"digests every {duration(options.digest_refresh)} would take too long to build for this trace: "
            f"give --digest-refresh {shortest} or more"
        )
    return options.digest_refresh


def _conditions(
    trace: MeshTrace, options: MeshOptions, mesh: MeshConfig
) -> tuple[TimingConditions, dict[str, list[TimingConditions]]]:
    """Return the base conditions, and their variations by sweep."""
    era = ERAS[options.era]
    rtt = options.rtt
    if rtt is None and era.rtt is not None:
        waits = [wait for wait in trace.query_wait[:: 1 + len(trace) // 100_000] if not isnan(wait)]
        rtt = median(waits) if waits else era.rtt

    def on_link(speed: float) -> TimingConditions:
        return replace(base, link_speed=speed, rtt=backbone_rtt(speed) if rtt is None else rtt)

    http_cpu = era.http_cpu if options.http_cpu is None else options.http_cpu
    base = TimingConditions(era, era.link_speed, 0.0, http_cpu)
    base = on_link((*options.link_speeds, era.link_speed)[0])
    if options.cpu_load is not None:
        load = run_job(trace, (mesh, [replace(base, http_cpu=1.0)]))[0]["cpu_load"]
        if load is None:
            raise InputError("--cpu-load needs a trace that takes some time, and this one takes none")
        base = replace(base, http_cpu=options.cpu_load / load)
    base = replace(base, rate_factor=(*options.rate_factors, 1.0)[0])

    speeds = _sweep_values(base.link_speed, options.link_speeds, era.link_speeds, options)
    rates = _sweep_values(
        base.rate_factor, options.rate_factors, SWEPT_RATES if trace.seconds else (), options
    )
    return base, {
        "link_speed": [on_link(each) for each in speeds],
        "rate_factor": [replace(base, rate_factor=each) for each in rates],
        "delay_factor": [
            replace(base, delay_factor=each) for each in _sweep_values(1.0, (), SWEPT_DELAYS, options)
        ],
    }


def _measured(trace: Trace) -> MetricsDict | None:
    count = {name: trace.outcome.count(number) for number, name in enumerate(OUTCOMES)}
    known = sum(count.values()) - count["unknown"]
    if not known:
        return None
    return {"hit_ratio": ratio(count["hit"] + count["peer_hit"], known), "peer_hits": count["peer_hit"]}
