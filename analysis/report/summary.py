"""Adds the per-second aggregates up into the results that every form of the report shows."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from copy import copy
from typing import Any

import msgspec

from ...events import OUTCOMES, Breakdown, Event, Health, Incident, Layout, Link, Measure, NoResponse, Tally
from ...events.findings import Clue
from ..findings.evidence_collector import MISSED_URL
from ..findings.most_missed import most_missed
from ..findings.ranking import EvidenceStore
from ..findings.registry import FINDINGS
from ..groups.results import group_results
from ..groups.table import DIMENSIONS, GroupTable
from ..groups.waits import open_measure
from ..metrics.aggregator import MICROSECONDS
from ..metrics.definitions import METRICS, classified, failures, hits, ratio, requests
from ..metrics.histograms import add_times, distributions_of
from ..metrics.strata_table import StrataTable
from ..metrics.totals import OTHERS, ZERO, Totals, total_of
from ..miss_reasons.titles import reasons_of
from .metric_keys import metric_key

FORMAT_VERSION = 1
MAX_PENDING = 5000  # aggregates are summed in batches, which is faster
MAX_TLS_NAMES = 100
MAX_INCIDENTS = 1000
MAX_LATE_SECONDS = 3600  # a breakdown that is older than the last by more shows that the clock stepped back
MAX_KEPT_GROUPS, MAX_LISTED_GROUPS = 1000, 100  # of a dimension that was not asked for

# Shares of requests with an unknown outcome: the report warns above one, and has no metrics above the other.
UNKNOWN_WARNING_SHARE = 0.05
UNKNOWN_MAX_SHARE = 0.5
SUSPECTED_MISSES_MAX_SHARE = 0.1  # leaving these out raises every metric, so their limit is lower

Results = dict[str, Any]


class ReportBuilder:
    """Running totals since the start: overall, per cache and per site. `by` lists every group of those."""

    def __init__(self, counters: Counter[str], max_groups: int = 10_000, by: Sequence[str] = ()) -> None:
        self.by = by
        self.groups = GroupTable(counters, max_groups if by else MAX_KEPT_GROUPS)
        self.incidents: dict[str, Incident] = {}
        self.waits: list[NoResponse] = []
        self.waits_time = -math.inf
        self.counters = counters
        self.max_groups = max_groups
        self.pending: list[Measure] = []
        self.total = ZERO
        self.caches: dict[str, Totals] = {}
        self.sites: dict[str, Totals] = {}
        self.health: dict[str, Health] = {}
        self.layouts: dict[str, Layout] = {}
        self.unknown_reasons: Counter[str] = Counter()
        self.hit_times: Counter[int] = Counter()
        self.miss_times: Counter[int] = Counter()
        self.evidence_store = EvidenceStore(counters)
        self.strata = StrataTable(counters)
        self.start = math.inf
        self.end = -math.inf

    def take(self, event: Event) -> None:
        if isinstance(event, Measure):
            self.add(event)
        elif isinstance(event, Clue):
            self.evidence_store.add(event)
        elif isinstance(event, Breakdown):
            self.groups.add(event.cells)
            if not 0 < self.waits_time - event.ts < MAX_LATE_SECONDS:
                earlier = self.waits if event.ts == self.waits_time else []
                self.waits, self.waits_time = [*earlier, *event.open], event.ts
        elif isinstance(event, Incident):
            self.incidents[event.id] = event
            if len(self.incidents) > MAX_INCIDENTS:
                self.counters["evicted.incident"] += 1
                del self.incidents[next(iter(self.incidents))]
        elif isinstance(event, Layout):
            self.layouts[event.part] = event
        elif isinstance(event, Health):
            self.health[event.component] = event

    def copy(self) -> "ReportBuilder":
        """A shallow copy is enough, since totals and events are replaced and never changed."""
        clone = copy(self)
        vars(clone).update(
            {name: copy(each) for name, each in vars(self).items() if isinstance(each, dict | list)}
        )
        clone.evidence_store = self.evidence_store.copy()
        clone.strata = self.strata.copy()
        clone.groups = self.groups.copy()
        return clone

    def open_measures(self) -> list[Measure]:
        """For the requests that are still waiting. They are not in the totals, as their chains will be."""
        return [open_measure(each) for each in self.waits if each.role == "client"]

    def add(self, measure: Measure) -> None:
        self.start, self.end = min(self.start, measure.ts), max(self.end, measure.ts + 1)
        if measure.doubts:
            self.unknown_reasons.update(measure.doubts)
        add_times(self.hit_times, measure.hit_times)
        add_times(self.miss_times, measure.miss_times)
        self.strata.add(measure)
        self.pending.append(measure)
        if len(self.pending) >= MAX_PENDING:
            self._sum()

    def _sum(self) -> None:
        grouped = defaultdict(list)
        for measure in self.pending:
            grouped[measure.cache, measure.site].append(measure)
        self.pending = []
        for names, measures in grouped.items():
            totals = total_of(measures)
            self.total = self.total.plus(totals)
            for groups, name in zip((self.caches, self.sites), names, strict=True):
                if name is None:
                    continue
                if name not in groups and len(groups) >= self.max_groups:
                    self.counters["skipped.group_limit"] += len(measures)
                    name = OTHERS
                groups[name] = groups[name].plus(totals) if name in groups else totals

    def figures(self) -> Results:
        """The value of `Summary.figures`, which `report --json` prints."""
        self._sum()
        total = self.total.tally
        counters: Counter[str] = Counter()
        for health in self.health.values():
            counters.update(health.counters)
        for name in ("skipped.group_limit", "evicted.finding_subjects", "evicted.stratum"):
            counters[name] = max(counters[name], self.counters[name])
        # Orphan responses belong to no cache or site, so each group is assumed to have its share of them.
        orphans = counters["skipped.answer_without_request"] / max(1, requests(total))
        evidence = _evidence(total)
        from_packets = evidence == "capture"
        overall = results_of(self.total, orphans, self.open_measures())
        return {
            "version": FORMAT_VERSION,
            "start": self.start if self.start < math.inf else None,
            "end": self.end if self.start < math.inf else None,
            "evidence": evidence,
            **overall,
            "caches": _groups(self.caches, orphans),
            "sites": _groups(self.sites, orphans),
            "reasons": reasons_of(self.evidence_store),
            "most_missed": most_missed(self.evidence_store.of_kind(MISSED_URL)),
            "findings": self.evidence_store.findings(FINDINGS, total, overall["hit_ratio"] is not None),
            "software": self.evidence_store.software(),
            "distributions": distributions_of(self.hit_times, self.miss_times),
            "layout": _layout(list(self.layouts.values())),
            "direct": _null_unless(from_packets, requests=total.direct, bytes=total.direct_bytes),
            "management": {
                "health_checks": counters["management.health_check"],
                "purges": counters["management.purge"],
                "cache_manager_polls": counters["management.cache_manager"],
                "bytes": counters["management.bytes"],
            },
            "unknown_reasons": dict(
                sorted(self.unknown_reasons.items(), key=lambda item: (-item[1], item[0]))
            ),
            "capture": _capture(counters),
            "tls": _tls(counters) if from_packets else None,
            "log": _log(counters) if counters["log_lines"] else None,
            "notices": [notice for health in self.health.values() for notice in health.notices],
            "groups": {
                by: group_results(self.groups, by, self.max_groups if by in self.by else MAX_LISTED_GROUPS)
                for by in DIMENSIONS
                if by in self.by or by not in ("cache", "site")
            },
            "incidents": [msgspec.structs.asdict(each) for each in self.incidents.values()],
            "strata": self.strata.figures(),
        }


def results_of(totals: Totals, orphans_per_request: float = 0.0, waiting: Sequence[Measure] = ()) -> Results:
    """The results for one group. An orphan is a response whose request was not captured."""
    seen = requests(totals.tally) + len(waiting)
    if waiting:
        totals = totals.plus(total_of(waiting))
    tally = totals.tally
    failure_ratio = ratio(failures(tally), max(seen, failures(tally)))
    sources = ("server", "probe", "fetch", "model", "none")
    from_wire, from_packets = not tally.logged, _evidence(tally) == "capture"
    is_representative = _is_representative(tally, orphans_per_request)
    metrics = {name: METRICS.evaluate(name, totals)[0] if is_representative else None for name in METRICS}
    estimated = [
        name
        for name, metric in METRICS.items()
        if tally.estimated or (tally.logged and metric.estimated_from_logs)
    ]
    return {
        "requests": requests(tally),
        "outcomes": {outcome: getattr(tally, outcome) for outcome in OUTCOMES},
        **_null_unless(from_wire, collapsed=tally.collapsed),
        "failure_ratio": failure_ratio,
        "failures": {
            "requests": failures(tally),
            "ratio": failure_ratio,
            "5xx": tally.failed_5xx,
            "reset": tally.reset,
            "abandoned": tally.abandoned,
            "outcomes": {"error": tally.failed_errors, "unknown": tally.failed_unknown},
            "still_open": tally.still_open,
            "open_wait": tally.open_wait / MICROSECONDS,
            "stale_on_error": tally.stale_on_error,
        },
        **{metric_key(name): value for name, value in metrics.items()},
        "estimated": [name for name in estimated if metrics[name] is not None],
        "estimated_outcomes": tally.estimated,
        **_null_unless(from_wire or tally.stale + tally.fresh > 0, stale_hits=tally.stale),
        "hits": hits(tally),
        "hits_judged": tally.stale + tally.fresh,
        "requests_judged": classified(tally),
        "time": {
            "requests": tally.rtt_count,
            "rtt": _seconds(tally.rtt, tally.rtt_count),
            "rtt_baseline": _seconds(tally.rtt_baseline, tally.rtt_count),
            "latency": _seconds(tally.latency, tally.latency_count),
            "latency_baseline": _seconds(tally.latency_baseline, tally.latency_count),
        },
        "bytes": {
            "clients": tally.client_bytes,
            "origins": tally.origin_bytes if tally.bytes_count else None,
            "origins_baseline": tally.baseline_bytes if tally.bytes_count else None,
            **_null_unless(from_packets, unattributed=tally.unattributed_bytes),
        },
        "baselines": {source: getattr(tally, f"baseline_{source}") for source in sources},
        "cooperation": {
            **_null_unless(
                from_packets,
                queries=tally.queries,
                hit_replies=tally.hit_replies,
                miss_replies=tally.miss_replies,
                unanswered=tally.unanswered_queries,
                query_bytes=tally.query_bytes,
                digest_bytes=tally.digest_bytes,
            ),
            "peer_bytes": tally.peer_bytes,
            **_null_unless(
                from_wire,
                query_wait=tally.query_wait / MICROSECONDS,
                time_saved=tally.peer_time_saved / MICROSECONDS,
            ),
        },
        "claims": {
            "requests": tally.claims,
            "hit_ratio": ratio(tally.claimed_hits, tally.claims),
            "checked": tally.claims_checked,
            "agreement": ratio(tally.claims_agreed, tally.claims_checked),
        },
    }


def _evidence(tally: Tally) -> str:
    """The kind of input: the least reliable, if there are several."""
    return "log" if tally.logged else "trace" if tally.traced else "capture"


def _is_representative(tally: Tally, orphans_per_request: float) -> bool:
    """False if too many outcomes are unknown. The rest are then biased: often they are only the hits."""
    if tally.logged:  # most of a log's unknown requests bypassed the cache
        return True
    if tally.suspected_misses > SUSPECTED_MISSES_MAX_SHARE * (tally.unknown + classified(tally)):
        return False
    # A request with no response is unknown, but is not left out.
    unknown = max(0, tally.unknown - tally.failed_unknown) + orphans_per_request * requests(tally)
    limit = UNKNOWN_MAX_SHARE if tally.miss + tally.revalidated else UNKNOWN_WARNING_SHARE
    return unknown <= limit * (unknown + classified(tally))


def _null_unless(is_known: bool, **values: float) -> Results:
    return values if is_known else dict.fromkeys(values)


def _seconds(microseconds: int, count: int) -> float | None:
    return microseconds / MICROSECONDS if count else None


def _groups(groups: dict[str, Totals], orphans_per_request: float) -> dict[str, Results]:
    """The results for each cache or site, the busiest first."""
    ranked = sorted(groups.items(), key=lambda item: (-requests(item[1].tally), item[0]))
    return {name: results_of(totals, orphans_per_request) for name, totals in ranked}


def _layout(parts: list[Layout]) -> Results:
    nodes = sorted(
        (node for part in parts for node in part.nodes), key=lambda node: (node.name, node.upstream_seen)
    )
    links = Counter[tuple[str, str]]()
    for link in (link for part in parts for link in part.links):
        links[link.sender, link.receiver] += link.requests
    return {
        "nodes": list({node.name: msgspec.structs.asdict(node) for node in nodes}.values()),
        "undecided": sorted({server for part in parts for server in part.undecided}),
        "links": [msgspec.structs.asdict(Link(*ends, count)) for ends, count in sorted(links.items())],
    }


def _tls(counters: Counter[str]) -> Results:
    def hidden(suffix: str) -> int:
        return max(0, counters[f"tls_bytes{suffix}"] - counters[f"decrypted_bytes{suffix}"])

    names = [name.partition(".")[2] for name in counters if name.startswith("tls_bytes.")]
    ranked = sorted((-size, name) for name in names if (size := hidden(f".{name}")))
    by_name = Counter({name: -size for size, name in ranked[:MAX_TLS_NAMES]})
    if rest := ranked[MAX_TLS_NAMES:]:
        by_name[OTHERS] -= sum(size for size, _ in rest)
    share = ratio(hidden(""), counters["tcp_bytes"])
    return {
        "decrypted_bytes": counters["decrypted_bytes"],
        "hidden_bytes": hidden(""),
        "hidden_share": share and min(1.0, share),
        "hidden_names": [{"name": name, "bytes": size} for name, size in by_name.items()],
    }


def _log(counters: Counter[str]) -> Results:
    return {
        "lines": counters["log_lines"],
        "bad_lines": counters["skipped.bad_line"],
        "unknown_codes": counters["unknown_codes"],
        "peer_lines": counters["peer_lines"],
    }


def _capture(counters: Counter[str]) -> Results:
    names = ("packets", "packet_bytes", "connections", "tcp_bytes", "lost_bytes", "tls_bytes", "other_bytes")
    return {
        **{name: counters[name] for name in names},
        "tunnel_bytes": counters["tunnel_bytes"],
        "transactions": counters["transactions"],
        "mirror_duplicates": counters["mirror_duplicates"],
        "retransmissions": counters["retransmissions"],
        "loss": ratio(counters["lost_bytes"], counters["tcp_bytes"]),
        "left_out": {
            name: count
            for name, count in sorted(counters.items())
            if count and name.startswith(("skipped.", "dropped.", "evicted."))
        },
    }
