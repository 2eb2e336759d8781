"""What a change would do to the headline figures, and whether that is worth a finding."""

from typing import Any

from ...events import Tally
from ..metrics.aggregator import MICROSECONDS
from ..metrics.definitions import classified, counted_requests, hits
from .detector import Finding, Gain

MIN_REQUESTS = 3
# Shares of all requests, or of the waiting or origin traffic that there would be with no cache. A share of
# what is left would make findings of trifles just when the cache works well.
MIN_SHARE = 0.02
MIN_SHARE_OF_TUNING = 0.1  # where the present setting may well be deliberate, as a lifetime is


def is_worthwhile(gain: Gain, requests: int, total: Tally, min_share: float = MIN_SHARE) -> bool:
    return requests >= MIN_REQUESTS and (
        gain.hits > min_share * classified(total)
        or gain.seconds * MICROSECONDS > min_share * max(total.rtt_baseline, total.rtt) > 0
        or gain.bytes > min_share * total.baseline_bytes > 0
    )


def predicted(finding: Finding, total: Tally) -> dict[str, Any] | None:
    """The figures for each request, before and after. With no replay, the whole cost is taken to go."""
    gain, requests = finding.replayed, classified(total)
    if not requests or (gain is None and finding.seconds is None and finding.bytes is None):
        return None
    method = "replay" if gain and not gain.is_upper_bound else "upper_bound"
    gain = gain or Gain(0, finding.seconds or 0.0, finding.bytes or 0)
    served = hits(total) - total.failed_hits
    return {
        "method": method,
        "hit_ratio": _means(served, min(requests, served + gain.hits), counted_requests(total)),
        "wait": _means(total.rtt / MICROSECONDS, total.rtt / MICROSECONDS - gain.seconds, total.rtt_count),
        "origin_bytes": _means(
            total.origin_bytes, total.origin_bytes - gain.bytes, total.bytes_count and requests
        ),
    }


def _means(before: float, after: float, count: int) -> dict[str, float] | None:
    return {"before": before / count, "after": max(0, after) / count} if count else None
