"""The alarm rule type, and the default rules."""

from typing import Annotated, Literal

import msgspec

from ...events.series import Grouping, Severity


class Rule(msgspec.Struct, frozen=True, kw_only=True):
    """With `compare_seconds`, the levels are changes: fractions of the size of the value that long before."""

    name: str
    metric: str
    by: Grouping = "all"
    group: str | None = None  # None for every group
    above: float | None = None
    below: float | None = None
    clear: float | None = None  # the raise level, unless given
    compare_seconds: Annotated[float, msgspec.Meta(gt=0)] | None = None
    hold_seconds: Annotated[float, msgspec.Meta(ge=0)] = 0.0
    min_count: Annotated[int, msgspec.Meta(ge=0)] = 0
    severity: Severity = "warning"

    @property
    def level(self) -> float:
        level = self.below if self.above is None else self.above
        assert level is not None
        return level

    @property
    def clear_level(self) -> float:
        return self.level if self.clear is None else self.clear

    @property
    def side(self) -> Literal["above", "below"]:
        return "below" if self.above is None else "above"

    def is_beyond(self, value: float, threshold: float) -> bool:
        return value < threshold if self.above is None else value > threshold


# Every miss costs a little, so a cache with few hits is slightly under zero and still healthy.
SLOW_CACHE = Rule(
    name="slow_cache", metric="rtt_saved", below=-0.1, clear=-0.05, min_count=20, severity="critical"
)
# The first period may be very short. Once the traffic's own pauses are known, an incident takes its place.
NO_TRAFFIC = Rule(name="no_traffic", metric="requests", below=1, hold_seconds=120)
DEFAULT_RULES = (
    SLOW_CACHE,
    Rule(name="capture_loss", metric="capture_loss", above=0.01, clear=0.005),
    Rule(name="kernel_drops", metric="kernel_drops", above=0),
    Rule(name="troubles", metric="troubles", above=0),
    NO_TRAFFIC,
)
