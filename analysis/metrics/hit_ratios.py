"""The shares of hits and of stale hits. From a log, the hit ratios are the cache's own count."""

from ...events import Tally
from .definitions import Metric, classified, counted_requests, hits, less_failures


def _hit_fraction(tally: Tally) -> tuple[int, int] | None:
    return (hits(tally) - tally.failed_hits, counted_requests(tally)) if classified(tally) else None


def _stale_fraction(tally: Tally) -> tuple[int, int] | None:
    """Unknown until a hit has been proven stale or fresh."""
    checked = tally.stale + tally.fresh
    # A staleness result can come in a later period than its hit, and the ratio must not exceed 1.
    return (tally.stale, max(hits(tally), checked)) if checked else None


hit_ratio = Metric(
    label="Hit ratio",
    meaning="The share of requests answered without asking an origin",
    from_tally=_hit_fraction,
    valid_range=(0, 1),
    has_own_chart=False,
    terminal_line=None,
)
byte_hit_ratio = Metric(
    label="Byte hit ratio",
    meaning="The share of users' bytes in requests answered without asking an origin",
    from_tally=lambda tally: less_failures(tally.hit_bytes, tally.client_bytes, tally),
    valid_range=(0, 1),
    has_own_chart=False,
)
stale_ratio = Metric(
    label="Stale hits",
    meaning="The share of hits proven to have served a replaced version",
    from_tally=_stale_fraction,
    samples=lambda tally: tally.stale + tally.fresh,
    valid_range=(0, 1),
    has_own_chart=False,
    terminal_line=None,
)
