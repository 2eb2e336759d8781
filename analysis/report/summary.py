"""Folds measures into the evaluation that every form of the report shows."""

import math
from collections import Counter, defaultdict
from copy import copy
from typing import Any

import msgspec

from ...events import OUTCOMES, Event, Health, Layout, Link, Measure, Tally
from ...events.findings import Clue
from ..findings.ranking import EvidenceStore
from ..findings.registry import FINDINGS
from ..metrics.aggregator import MICROSECONDS
from ..metrics.definitions import METRICS, hits, judged, ratio, requests
from ..metrics.histograms import add_times, distributions_of
from ..miss_reasons.rules import reasons_of

FORMAT_VERSION = 1
OTHERS = "(others)"
MAX_UNSUMMED = 5000  # measures that wait to be added up together
MAX_TLS_NAMES = 100

# Shares of the requests, whose outcome the capture does not show
MUCH_UNSEEN = 0.05
TOO_MUCH_UNSEEN = 0.5

# A log has no view of origins, so these rest on assumptions. Its hit ratios are the cache's own count.
ESTIMATED_FROM_LOGS = tuple(name for name in METRICS if name.endswith(("_saved", "_improvement")))

Figures = dict[str, Any]


class Evaluation:
    def __init__(self, counters: Counter[str], max_groups: int = 10_000) -> None:
        self.counters = counters
        self.max_groups = max_groups
        self.unsummed: list[Measure] = []
        self.total = Tally()
        self.caches: dict[str, Tally] = {}
        self.sites: dict[str, Tally] = {}
        self.health: dict[str, Health] = {}
        self.layouts: dict[str, Layout] = {}
        self.doubts: Counter[str] = Counter()
        self.hit_times: Counter[int] = Counter()
        self.miss_times: Counter[int] = Counter()
        self.evidence_store = EvidenceStore(counters)
        self.start = math.inf
        self.end = -math.inf

    def take(self, event: Event) -> None:
        if isinstance(event, Measure):
            self.add(event)
        elif isinstance(event, Clue):
            self.evidence_store.add(event)
        elif isinstance(event, Layout):
            self.layouts[event.part] = event
        elif isinstance(event, Health):
            self.health[event.component] = event

    def copy(self) -> "Evaluation":
        """Quick, since tallies and events are replaced and never changed."""
        twin = copy(self)
        vars(twin).update(
            {name: copy(each) for name, each in vars(self).items() if isinstance(each, dict | list)}
        )
        twin.evidence_store = self.evidence_store.copy()
        return twin

    def add(self, measure: Measure) -> None:
        self.start, self.end = min(self.start, measure.ts), max(self.end, measure.ts + 1)
        if measure.doubts:
            self.doubts.update(measure.doubts)
        add_times(self.hit_times, measure.hit_times)
        add_times(self.miss_times, measure.miss_times)
        self.unsummed.append(measure)
        if len(self.unsummed) >= MAX_UNSUMMED:
            self._sum()

    def _sum(self) -> None:
        alike = defaultdict(list)
        for measure in self.unsummed:
            alike[measure.cache, measure.site].append(measure.tally)
        self.unsummed = []
        for names, tallies in alike.items():
            tally = Tally.sum(tallies) if len(tallies) > 1 else tallies[0]
            self.total += tally
            for groups, name in zip((self.caches, self.sites), names, strict=True):
                if name is None:
                    continue
                if name not in groups and len(groups) >= self.max_groups:
                    self.counters["skipped.group_limit"] += len(tallies)
                    name = OTHERS
                groups[name] = groups[name] + tally if name in groups else tally

    def figures(self) -> Figures:
        self._sum()
        total = self.total
        counters: Counter[str] = Counter()
        for health in self.health.values():
            counters.update(health.counters)
        for name in ("skipped.group_limit", "evicted.finding_subjects"):
            counters[name] = max(counters[name], self.counters[name])
        # Answers without their requests belong to no group, so each is taken to have its share of them.
        lone = counters["skipped.answer_without_request"] / max(1, requests(total))
        evidence = _evidence(total)
        from_packets = evidence == "capture"
        return {
            "version": FORMAT_VERSION,
            "start": self.start if self.start < math.inf else None,
            "end": self.end if self.start < math.inf else None,
            "evidence": evidence,
            **figures_of(total, lone),
            "caches": _groups(self.caches, lone),
            "sites": _groups(self.sites, lone),
            "reasons": reasons_of(self.evidence_store),
            "findings": self.evidence_store.findings(FINDINGS, total),
            "distributions": distributions_of(self.hit_times, self.miss_times),
            "layout": _layout(list(self.layouts.values())),
            "direct": _known(from_packets, requests=total.direct, bytes=total.direct_bytes),
            "unknown_reasons": dict(sorted(self.doubts.items(), key=lambda item: (-item[1], item[0]))),
            "capture": _capture(counters),
            "tls": _tls(counters) if from_packets else None,
            "log": _log(counters) if counters["log_lines"] else None,
            "notices": [notice for health in self.health.values() for notice in health.notices],
        }


def figures_of(tally: Tally, lone_answers_per_request: float = 0.0) -> Figures:
    sources = ("server", "probe", "fetch", "model", "none")
    from_wire, from_packets = not tally.logged, _evidence(tally) == "capture"
    is_fair = _is_fair_sample(tally, lone_answers_per_request)
    metrics = {name: metric.of(tally) if is_fair else None for name, metric in METRICS.items()}
    return {
        "requests": requests(tally),
        "outcomes": {outcome: getattr(tally, outcome) for outcome in OUTCOMES},
        **_known(from_wire, collapsed=tally.collapsed),
        **metrics,
        "estimated": [name for name in ESTIMATED_FROM_LOGS if tally.logged and metrics[name] is not None],
        **_known(from_wire or tally.stale + tally.fresh > 0, stale_hits=tally.stale),
        "hits": hits(tally),
        "hits_judged": tally.stale + tally.fresh,
        "requests_judged": judged(tally),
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
            **_known(from_packets, unattributed=tally.unattributed_bytes),
        },
        "baselines": {source: getattr(tally, f"baseline_{source}") for source in sources},
        "cooperation": {
            **_known(
                from_packets,
                queries=tally.queries,
                hit_replies=tally.hit_replies,
                miss_replies=tally.miss_replies,
                unanswered=tally.unanswered_queries,
                query_bytes=tally.query_bytes,
                digest_bytes=tally.digest_bytes,
            ),
            "peer_bytes": tally.peer_bytes,
            **_known(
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
    """The weakest, if there are several kinds."""
    return "log" if tally.logged else "trace" if tally.traced else "capture"


def _is_fair_sample(tally: Tally, lone_answers_per_request: float) -> bool:
    """What little can be judged of a half-seen cache is no fair sample: it is often the hits alone."""
    if tally.logged:  # what a log leaves unknown has mostly not passed the cache
        return True
    unseen = tally.unknown + lone_answers_per_request * requests(tally)
    most = TOO_MUCH_UNSEEN if tally.miss + tally.revalidated else MUCH_UNSEEN
    return unseen <= most * (unseen + judged(tally))


def _known(is_known: bool, **values: float) -> Figures:
    return values if is_known else dict.fromkeys(values)


def _seconds(microseconds: int, count: int) -> float | None:
    return microseconds / MICROSECONDS if count else None


def _groups(tallies: dict[str, Tally], lone_answers_per_request: float) -> dict[str, Figures]:
    """The busiest first."""
    ranked = sorted(tallies.items(), key=lambda item: (-requests(item[1]), item[0]))
    return {name: figures_of(tally, lone_answers_per_request) for name, tally in ranked}


def _layout(parts: list[Layout]) -> Figures:
    nodes = sorted(
        (node for part in parts for node in part.nodes), key=lambda node: (node.name, node.upstream_seen)
    )
    links = Counter[tuple[str, str]]()
    for link in (link for part in parts for link in part.links):
        links[link.sender, link.receiver] += link.requests
    return {
        "nodes": list({node.name: msgspec.structs.asdict(node) for node in nodes}.values()),
        "links": [msgspec.structs.asdict(Link(*ends, count)) for ends, count in sorted(links.items())],
    }


def _tls(counters: Counter[str]) -> Figures:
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


def _log(counters: Counter[str]) -> Figures:
    return {
        "lines": counters["log_lines"],
        "bad_lines": counters["skipped.bad_line"],
        "unknown_codes": counters["unknown_codes"],
        "peer_lines": counters["peer_lines"],
    }


def _capture(counters: Counter[str]) -> Figures:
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
