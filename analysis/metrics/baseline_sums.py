"""Sums of observed values and their baselines: exact for any values, and fast for the usual ones."""

from ...events import Tally, metrics

PER_SECOND = 1e6  # times are summed in microseconds
UNIT = metrics.RATIO_UNIT
# Within these bounds, neither a gain nor a sum can overflow 64 bits. Others go straight to the tally.
MAX_VALUE = 2**32
MAX_MICROSECONDS = float(MAX_VALUE)
MAX_COUNT = 2**30
MIN_GAIN = -(2**62)

# A tally's fields for the count, the observed sum, the baselines' sum and the sum of gains
Fields = tuple[str, str, str, str]
RTT = ("rtt_count", "rtt", "rtt_baseline", "rtt_gain")
LATENCY = ("latency_count", "latency", "latency_baseline", "latency_gain")
BYTES = ("bytes_count", "origin_bytes", "baseline_bytes", "bytes_gain")


class BaselineSums:
    """Accumulates in 64-bit integers when compiled. The tally is complete only after `flush`."""

    __slots__ = ("baseline", "count", "fields", "gain", "observed", "tally")

    def __init__(self, tally: Tally, fields: Fields) -> None:
        self.tally, self.fields = tally, fields
        self.count = self.observed = self.baseline = self.gain = 0

    def add_bytes(self, observed: int, baseline: int) -> None:
        if 0 <= observed < MAX_VALUE and 0 < baseline < MAX_VALUE:
            self._add_bounded(observed, baseline)
        else:
            self._add_unbounded(observed, baseline)

    def add_seconds(self, observed: float, baseline: float) -> bool:
        """Returns False, and adds nothing, if the baseline rounds to zero."""
        observed, baseline = observed * PER_SECOND, baseline * PER_SECOND
        if baseline <= 0.5:
            return False
        if 0 <= observed < MAX_MICROSECONDS and baseline < MAX_MICROSECONDS:
            self._add_bounded(_rounded(observed), _rounded(baseline))
        else:
            self._add_unbounded(round(observed), round(baseline))
        return True

    def flush(self) -> None:
        if self.count:
            self._add_to_tally((self.count, self.observed, self.baseline, self.gain))
            self.count = self.observed = self.baseline = self.gain = 0

    def _add_bounded(self, observed: int, baseline: int) -> None:
        self.count += 1
        self.observed += observed
        self.baseline += baseline
        self.gain += (baseline - observed) * UNIT // baseline
        if self.count >= MAX_COUNT or self.gain < MIN_GAIN:
            self.flush()

    def _add_unbounded(self, observed: int, baseline: int) -> None:
        self._add_to_tally((1, observed, baseline, (baseline - observed) * UNIT // baseline))

    def _add_to_tally(self, amounts: tuple[int, int, int, int]) -> None:
        for index, field in enumerate(self.fields):
            setattr(self.tally, field, getattr(self.tally, field) + amounts[index])


def _rounded(value: float) -> int:
    """As `round`, for a value that is not negative, but with no call into Python when compiled."""
    whole = int(value)
    fraction = value - whole
    return whole + (fraction > 0.5 or (fraction == 0.5 and whole % 2 == 1))
