"""Every metric, as a function of a tally. A metric with nothing to stand on is None."""

from collections.abc import Callable
from typing import NamedTuple

from ...events import OUTCOMES, Tally
from ...events.metrics import RATIO_UNIT


class Metric(NamedTuple):
    """`parts` gives the numerator and the denominator, and `samples` how many requests are behind them."""

    meaning: str
    parts: Callable[[Tally], tuple[int, int]]
    samples: Callable[[Tally], int]

    def of(self, tally: Tally) -> float | None:
        return ratio(*self.parts(tally))


def ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None


def requests(tally: Tally) -> int:
    return sum(getattr(tally, outcome) for outcome in OUTCOMES)


def hits(tally: Tally) -> int:
    return tally.hit + tally.peer_hit


def judged(tally: Tally) -> int:
    """The requests that count in the ratios."""
    return hits(tally) + tally.revalidated + tally.miss


def control_bytes(tally: Tally) -> int:
    return tally.query_bytes + tally.digest_bytes


METRICS = {
    "rtt_saved": Metric(
        "The share of users' total waiting, to the last byte, that the cache removed",
        lambda t: (t.rtt_baseline - t.rtt, t.rtt_baseline),
        lambda t: t.rtt_count,
    ),
    "rtt_improvement": Metric(
        "How much sooner the average request ended than with no cache",
        lambda t: (t.rtt_gain, t.rtt_count * RATIO_UNIT),
        lambda t: t.rtt_count,
    ),
    "latency_saved": Metric(
        "The share of users' total waiting, to the first byte, that the cache removed",
        lambda t: (t.latency_baseline - t.latency, t.latency_baseline),
        lambda t: t.latency_count,
    ),
    "latency_improvement": Metric(
        "How much sooner the average answer began than with no cache",
        lambda t: (t.latency_gain, t.latency_count * RATIO_UNIT),
        lambda t: t.latency_count,
    ),
    "bandwidth_saved": Metric(
        "The share of the traffic with origins that the cache removed",
        lambda t: (t.baseline_bytes - t.origin_bytes, t.baseline_bytes),
        lambda t: t.bytes_count,
    ),
    "bandwidth_improvement": Metric(
        "How much less the average request exchanged with its origin than with no cache",
        lambda t: (t.bytes_gain, t.bytes_count * RATIO_UNIT),
        lambda t: t.bytes_count,
    ),
    "hit_ratio": Metric(
        "The share of requests answered without asking an origin", lambda t: (hits(t), judged(t)), judged
    ),
    "byte_hit_ratio": Metric(
        "The share of users' bytes in requests answered without asking an origin",
        lambda t: (t.hit_bytes, t.client_bytes),
        judged,
    ),
    "stale_ratio": Metric(
        "The share of hits proven to have served a replaced version",
        lambda t: (t.stale, max(hits(t), t.stale + t.fresh) if t.stale + t.fresh else 0),
        lambda t: t.stale + t.fresh,
    ),
    "cooperation_efficiency": Metric(
        "Bytes fetched from peers' stores for each byte spent on asking",
        lambda t: (t.peer_bytes, control_bytes(t) if judged(t) else 0),
        lambda t: t.queries,
    ),
}
