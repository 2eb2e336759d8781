"""`/metrics`. Names come from untrusted traffic, so each label's cardinality is bounded."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import get_args

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ...analysis.metrics.aggregator import MICROSECONDS
from ...analysis.metrics.definitions import METRICS, requests
from ...analysis.metrics.totals import OTHERS, Totals
from ...analysis.report.metric_keys import metric_key
from ...events import OUTCOMES, Tally
from ...events.series import AlarmState
from ..snapshot import Snapshot

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_CACHES = 200
MAX_SITES = 100
BUSIEST_SITES = 20  # a site gets a label on first being among these, and keeps it
MAX_COUNTERS = 1000
REASONS = ("skipped", "dropped", "evicted")  # after any other prefix, a counter's name holds a host name
FAILURE_KINDS = {"5xx": "failed_5xx", "reset": "reset", "abandoned": "abandoned"}

# Numerators and denominators, from which PromQL can compute each ratio over any range.
SUMS: dict[str, tuple[str, Callable[[Tally], float]]] = {
    "rtt_seconds": ("Users' waiting to the last byte", lambda t: t.rtt / MICROSECONDS),
    "rtt_baseline_seconds": ("The same with no cache", lambda t: t.rtt_baseline / MICROSECONDS),
    "latency_seconds": ("Users' waiting to the first byte", lambda t: t.latency / MICROSECONDS),
    "latency_baseline_seconds": ("The same with no cache", lambda t: t.latency_baseline / MICROSECONDS),
    "client_bytes": ("Traffic with users", lambda t: t.client_bytes),
    "hit_bytes": ("Traffic with users, in hits", lambda t: t.hit_bytes),
    "origin_bytes": ("Traffic with origins", lambda t: t.origin_bytes),
    "origin_baseline_bytes": ("The same with no cache", lambda t: t.baseline_bytes),
    "stale_on_error": ("Hits served in place of a failed fetch", lambda t: t.stale_on_error),
    "stale_hits": ("Hits proven stale", lambda t: t.stale),
    "fresh_hits": ("Hits proven fresh", lambda t: t.fresh),
    "peer_bytes": ("Documents fetched from peers' stores", lambda t: t.peer_bytes),
    "control_bytes": ("ICP, HTCP and digests", lambda t: t.query_bytes + t.digest_bytes),
}


class Families(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self.families = list(families)

    def collect(self) -> Iterable[Metric]:
        return self.families


class Exposition:
    def __init__(self) -> None:
        self.sites: list[str] = []

    def render(self, snapshot: Snapshot) -> bytes:
        registry = CollectorRegistry()
        registry.register(Families(self._families(snapshot)))
        return generate_latest(registry)

    def _families(self, snapshot: Snapshot) -> Iterator[Metric]:
        evaluation = snapshot.evaluation
        busiest = [name for name in snapshot.results["sites"] if name != OTHERS][:BUSIEST_SITES]
        self.sites = list(dict.fromkeys([*self.sites, *busiest]))[:MAX_SITES]
        caches = dict(list(evaluation.caches.items())[:MAX_CACHES])
        sites = {name: evaluation.sites[name] for name in self.sites if name in evaluation.sites}
        yield from _sums("cachetap_", [], {(): evaluation.total})
        for label, groups in (("cache", caches), ("site", sites)):
            named: dict[tuple[str, ...], Totals] = {
                (name,): totals for name, totals in groups.items() if requests(totals.tally)
            }
            yield from _sums(f"cachetap_{label}_", [label], named)
        yield from _ratios(snapshot)
        yield from _health(snapshot)


def _sums(prefix: str, labels: list[str], groups: dict[tuple[str, ...], Totals]) -> Iterator[Metric]:
    family = CounterMetricFamily(f"{prefix}requests", "Client requests", labels=[*labels, "outcome"])
    for group, totals in groups.items():
        for outcome in OUTCOMES:
            family.add_metric([*group, outcome], getattr(totals.tally, outcome))
    yield family
    family = CounterMetricFamily(f"{prefix}failures", "Client requests that failed", labels=[*labels, "kind"])
    for (group, totals), (kind, field) in product(groups.items(), FAILURE_KINDS.items()):
        family.add_metric([*group, kind], getattr(totals.tally, field))
    yield family
    for name, (meaning, value) in SUMS.items():
        family = CounterMetricFamily(prefix + name, meaning, labels=labels)
        for group, totals in groups.items():
            family.add_metric(group, value(totals.tally))
        yield family
    # A counter may not fall, which rules out a metric whose numerator can be negative.
    names = [name for name in METRICS.chain_counters() if METRICS[name].valid_range[0] >= 0]
    for index, part in enumerate(("numerator", "denominator") if names else ()):
        family = CounterMetricFamily(prefix + part, f"The {part} of a metric", labels=[*labels, "metric"])
        for (group, totals), name in product(groups.items(), names):
            family.add_metric([*group, name], totals.metric_sums.get(name, (0, 0, 0))[index])
        yield family


def _ratios(snapshot: Snapshot) -> Iterator[Metric]:
    """A value that is not known is left out."""
    since_start = {name: snapshot.results[metric_key(name)] for name in METRICS}
    latest = {name: sample.value for name, sample in snapshot.latest.items()}
    for name, meaning, values in (
        ("since_start", "Each metric of the report, since the start", since_start),
        ("window", "Each series, over the latest window", latest),
    ):
        family = GaugeMetricFamily(f"cachetap_{name}", meaning, labels=["metric"])
        for metric, value in values.items():
            if value is not None:
                family.add_metric([metric], value)
        yield family


def _health(snapshot: Snapshot) -> Iterator[Metric]:
    alarms = GaugeMetricFamily("cachetap_alarms", "Groups in each state of a rule", labels=["rule", "state"])
    counts = Counter((alarm.rule, alarm.state) for alarm in snapshot.alarms)
    for rule in sorted({rule for rule, _ in counts}):
        for state in get_args(AlarmState):
            alarms.add_metric([rule, state], counts[rule, state])
    problems = GaugeMetricFamily("cachetap_troubles", "Active health problems", labels=["component"])
    counted = CounterMetricFamily("cachetap_counted", "Components' counters", labels=["component", "name"])
    for health in snapshot.evaluation.health.values():
        problems.add_metric([health.component], len(health.troubles))
        for name, count in health.counters.items():
            prefix, dot, _ = name.partition(".")
            if (not dot or prefix in REASONS) and len(counted.samples) < MAX_COUNTERS:
                counted.add_metric([health.component, name], count)
    yield from (alarms, problems, counted)
