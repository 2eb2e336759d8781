"""Time and bytes saved, against the baseline. 0 is the same as no cache, and a negative value is harm.

With x observed and x0 its baseline, `*_saved` is 1 - sum(x) / sum(x0), and `*_improvement` is the mean of
(x0 - x) / x0 over requests.
"""

import math
from functools import partial

from ...events.metrics import RATIO_UNIT, Tally
from .definitions import Metric, counted_requests, less_failures, unserved

# A log shows nothing of the origins, so its baselines rest on assumptions.
_saving = partial(Metric, valid_range=(-math.inf, 1), estimated_from_logs=True, has_own_chart=False)


def _time_saved(observed: int, baseline: int, count: int, tally: Tally) -> tuple[float, float] | None:
    return None if _are_all_unserved(count, tally) else less_failures(baseline - observed, baseline, tally)


def _mean_gain(gain: int, count: int, tally: Tally) -> tuple[float, float] | None:
    return None if _are_all_unserved(count, tally) else (gain, count * RATIO_UNIT)


def _are_all_unserved(count: int, tally: Tally) -> bool:
    """Whether only failed requests, which are their own baselines, were timed, though there are others."""
    return count <= unserved(tally) < counted_requests(tally)


rtt_saved = _saving(
    label="Waiting saved",
    meaning="The share of users' total waiting, to the last byte, that the cache removed",
    from_tally=lambda tally: _time_saved(tally.rtt, tally.rtt_baseline, tally.rtt_count, tally),
    samples=lambda tally: tally.rtt_count,
    terminal_line=None,
)
rtt_improvement = _saving(
    label="Waiting saved, per request",
    meaning="How much sooner the average request ended than with no cache",
    from_tally=lambda tally: _mean_gain(tally.rtt_gain, tally.rtt_count, tally),
    samples=lambda tally: tally.rtt_count,
    terminal_line="Per request",
    terminal_label="time saved",
)
latency_saved = _saving(
    label="First-byte wait saved",
    meaning="The share of users' total waiting, to the first byte, that the cache removed",
    from_tally=lambda tally: _time_saved(tally.latency, tally.latency_baseline, tally.latency_count, tally),
    samples=lambda tally: tally.latency_count,
    terminal_label="first byte saved",
)
latency_improvement = _saving(
    label="First-byte wait saved, per request",
    meaning="How much sooner the average response began than with no cache",
    from_tally=lambda tally: _mean_gain(tally.latency_gain, tally.latency_count, tally),
    samples=lambda tally: tally.latency_count,
    terminal_line="Per request",
    terminal_label="first byte saved",
)
bandwidth_saved = _saving(
    label="Origin traffic saved",
    meaning="The share of the traffic with origins that the cache removed",
    from_tally=lambda tally: less_failures(
        tally.baseline_bytes - tally.origin_bytes, tally.baseline_bytes, tally
    ),
    samples=lambda tally: tally.bytes_count,
    terminal_line=None,
)
bandwidth_improvement = _saving(
    label="Origin traffic saved, per request",
    meaning="How much less the average request exchanged with its origin than with no cache",
    from_tally=lambda tally: less_failures(tally.bytes_gain, tally.bytes_count * RATIO_UNIT, tally),
    samples=lambda tally: tally.bytes_count,
    terminal_line="Per request",
    terminal_label="bytes saved",
)
