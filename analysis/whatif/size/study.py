"""The `size` study: what each size of cache and each replacement policy would have achieved."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

from ..result import Result
from ..simulator.cache import Habits
from ..simulator.calibration import habits_seen, measured, times_seen
from ..simulator.policy_registry import POLICIES, Job, replayed
from ..trace.columns import CLASSES, Trace
from .advice import Curves, advice, assumptions, cautions
from .views import charts, tables

# Of all that a cache with no limit would hold
SHARES = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
LONG_TRACE = 1_000_000  # requests; past this, trying every policy at every size takes minutes
QUICK_POLICIES = ("lru", "s3-fifo", "sieve")


def _in_turn(function: Callable[[Trace, Any], Any], trace: Trace, jobs: Iterable[Any]) -> list[Any]:
    return [function(trace, job) for job in jobs]


def study(
    trace: Trace,
    policies: Sequence[str] = (),
    sizes: Sequence[int] = (),
    *,
    beta: float = 0.5,
    sweep: Callable[..., list[Any]] = _in_turn,
    **habits_given: Any,
) -> Result:
    """`habits_given` are fields of `Habits`. One that is None is learnt from the trace, if it can be."""
    given = {name: value for name, value in habits_given.items() if value is not None}
    habits = Habits(**habits_seen(trace) | given)
    job = Job(habits=habits, times=times_seen(trace), beta=beta)
    unlimited = replayed(trace, job)
    unlimited["policy"] = None
    shares = tuple(each["requests"] / len(trace) for each in unlimited["classes"].values())
    abridged = not policies and len(trace) > LONG_TRACE
    policies = list(dict.fromkeys(policies or (QUICK_POLICIES if abridged else POLICIES)))
    sizes = list(dict.fromkeys(sizes)) or _default_sizes(unlimited)
    jobs = [replace(job, policy=policy, size=size, shares=shares) for policy in policies for size in sizes]
    curves = Curves(sweep(replayed, trace, jobs), unlimited, measured(trace))
    notes = assumptions(trace, job, policies)
    if abridged:
        notes.append("The trace is long, so three policies were tried. `--policy all` tries every one.")
    figures = {
        "results": curves.results,
        "unlimited": unlimited,
        "measured": curves.measured,
        "knee": curves.knee["size"] if curves.knee else None,
        "habits": asdict(habits) | {"max_object": given.get("max_object")},
        "beta": beta,
    }
    return Result(
        "size",
        "Cache size and replacement policy",
        advice(curves),
        figures,
        tables(curves),
        charts(curves),
        notes,
        cautions(trace, curves),
    )


def _default_sizes(unlimited: dict[str, Any]) -> list[int]:
    """Round numbers, and none too small for an average object."""
    peak = max(unlimited["peak_bytes"], 1)
    objects = sum(unlimited["occupancy"][-1][name]["objects"] for name in CLASSES)
    return sorted({_rounded_up(peak * share) for share in SHARES if share * max(objects, 1) >= 1})


def _rounded_up(size: float) -> int:
    unit: int = 10 ** max(0, len(str(int(size))) - 2)
    return int(-(-size // unit)) * unit
