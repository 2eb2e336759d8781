"""The `Metric` class, the helpers that formulas share, and the registry of metrics.

Every metric is the ratio of two sums. Sums add up over seconds, caches, sites and processes, so one
definition serves the report, the series, the alarms and /metrics.
"""

import math
from collections.abc import Callable
from typing import Literal

import msgspec

from ...events import OUTCOMES, Chain, InputError, Tally
from ...events.plugins.registry import Registry, installed
from ..common import formatting
from . import plug_in_checks
from .totals import Totals

# In the order of the report.
BUILT_IN = {
    "rtt_saved": ".savings:rtt_saved",
    "rtt_improvement": ".savings:rtt_improvement",
    "latency_saved": ".savings:latency_saved",
    "latency_improvement": ".savings:latency_improvement",
    "bandwidth_saved": ".savings:bandwidth_saved",
    "bandwidth_improvement": ".savings:bandwidth_improvement",
    "hit_ratio": ".hit_ratios:hit_ratio",
    "byte_hit_ratio": ".hit_ratios:byte_hit_ratio",
    "stale_ratio": ".hit_ratios:stale_ratio",
    "cooperation_efficiency": ".cooperation:cooperation_efficiency",
}

Unit = Literal["percent", "seconds", "bytes", "count"]
ChainCounter = Callable[[Chain], tuple[float, float] | None]

_FORMATS: dict[Unit, Callable[[float], str]] = {
    "percent": formatting.percent,
    "seconds": formatting.duration,
    "bytes": formatting.size,
    "count": "{:,.1f}".format,
}


def ratio(numerator: float, denominator: float) -> float | None:
    return numerator / denominator if denominator else None


def requests(tally: Tally) -> int:
    return sum(getattr(tally, outcome) for outcome in OUTCOMES)


def hits(tally: Tally) -> int:
    return tally.hit + tally.peer_hit


def classified(tally: Tally) -> int:
    """The requests that count in the ratios: all but tunnels, errors and unknowns."""
    return hits(tally) + tally.revalidated + tally.miss


def failures(tally: Tally) -> int:
    return tally.failed_5xx + tally.reset + tally.abandoned


def unserved(tally: Tally) -> int:
    return failures(tally) + tally.still_open


def counted_requests(tally: Tally) -> int:
    """The classified requests and those that failed: leaving these out would improve every ratio."""
    return classified(tally) + tally.failed_errors + tally.failed_unknown


def less_failures(gain: float, whole: float, tally: Tally) -> tuple[float, float]:
    """A failure is quick and small, so each is taken as an average request that gained nothing.

    One for a site that never answered, such as a mistyped name, took no such request's place.
    """
    if gain <= 0 or not (failed := unserved(tally) - tally.never_served):
        return gain, whole
    served = 1 - failed / max(1, counted_requests(tally) - tally.never_served)
    return (gain, whole / served) if served > 0 else (0, whole)


class Metric(msgspec.Struct, frozen=True, kw_only=True):
    """A metric's formula and presentation. Give exactly one of `from_chain` and `from_tally`."""

    label: str
    meaning: str  # one sentence, with no full stop
    # What one request adds to the numerator and the denominator, or None to leave the request out.
    from_chain: ChainCounter | None = None
    # The numerator and the denominator, from the built-in counters.
    from_tally: Callable[[Tally], tuple[float, float] | None] | None = None
    samples: Callable[[Tally], int] = classified  # for `from_tally`: what a rule's `min_count` counts
    unit: Unit = "percent"
    valid_range: tuple[float, float] = (0, math.inf)  # alarm thresholds outside it are rejected
    estimated_from_logs: bool = False  # an access log gives only an estimate
    has_own_chart: bool = True  # False if the pages draw it in a shared chart, or in none
    terminal_line: str | None = "Overall"  # None if the terminal report shows it elsewhere
    terminal_label: str | None = None  # by default `label`, starting in lower case

    def __post_init__(self) -> None:
        if (self.from_chain is None) == (self.from_tally is None):
            raise TypeError("a Metric needs exactly one of from_chain and from_tally")

    def format(self, value: float | None) -> str:
        return formatting.UNKNOWN if value is None else _FORMATS[self.unit](value)


class MetricRegistry(Registry[Metric]):
    """The metrics by name. Nothing is imported until the first look-up, which may raise `InputError`."""

    def evaluate(self, name: str, totals: Totals) -> tuple[float | None, float, int]:
        """Returns the metric's value, its denominator and its number of samples: (None, 0, 0) if unknown."""
        metric = self[name]
        if metric.from_tally is None:
            numerator, denominator, samples = totals.metric_sums.get(name, (0, 0, 0))
        else:
            numerator, denominator = metric.from_tally(totals.tally) or (0, 0)
            samples = metric.samples(totals.tally)
        value = ratio(numerator, denominator)
        # A sum of floats can overflow, or arrive as NaN from another process.
        if value is None or not (math.isfinite(value) and math.isfinite(denominator)):
            return None, 0, 0
        return value, denominator, samples

    def chain_counters(self) -> dict[str, ChainCounter]:
        """The `from_chain` function of each metric that has one."""
        return {name: metric.from_chain for name, metric in self.items() if metric.from_chain is not None}

    def _load(self, name: str, path: str) -> Metric:
        metric = super()._load(name, path)
        if name not in installed(self.group):
            return metric
        if error := plug_in_checks.name_error(name, self.built_in) or plug_in_checks.field_error(metric):
            raise InputError(f"the plug-in {name!r} in {self.group} cannot be used: {error}")
        return msgspec.structs.replace(metric, **plug_in_checks.guarded_functions(name, metric))


METRICS = MetricRegistry("cachetap.metrics", Metric, __package__, BUILT_IN)
