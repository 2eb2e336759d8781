"""Scales, and round numbers and times to label them with."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Literal

from ...analysis.common import formatting

Unit = Literal["percent", "seconds", "count", "bytes", "per_second"]
Tick = tuple[float, str]

MINUTE, HOUR, DAY = 60, 3600, 86400
CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, *(n * HOUR for n in (1, 2, 3, 6, 12)))
DAY_STEPS = tuple(days * DAY for days in (1, 2, 4, 7, 14))
MAX_X_TICKS = 8  # a narrow chart shows every other one
LAST_DATE = 253_370_000_000  # a damaged capture can hold times beyond the range of `datetime`

# The suffixes of each unit's ticks, the largest first, with the least value that uses each.
_THOUSANDS = ((1e9, 1e9, "G"), (1e6, 1e6, "M"), (1e4, 1e3, "k"), (0, 1, ""))
_SUFFIXES: dict[Unit, tuple[tuple[float, float, str], ...]] = {
    "percent": ((0, 0.01, "%"),),
    "seconds": ((2 * DAY, DAY, " d"), (2 * HOUR, HOUR, " h"), (1, 1, " s"), (0, 0.001, " ms")),
    "bytes": (*((10.0**n, 10.0**n, f" {'kMGT'[n // 3 - 1]}B") for n in (12, 9, 6, 3)), (0, 1, " B")),
    "count": _THOUSANDS,
    "per_second": tuple((least, factor, f"{suffix}/s") for least, factor, suffix in _THOUSANDS),
}


@dataclass(frozen=True)
class Axis:
    low: float
    high: float
    ticks: list[Tick]
    is_log: bool = False

    def place(self, value: float) -> float:
        """The value's position from 0 to 1, clamped to the scale."""
        value = min(self.high, max(self.low, value))
        if self.is_log:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


def format_value(value: float, unit: Unit) -> str:
    if unit in ("count", "per_second"):
        number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:z.3g}"
        return number if unit == "count" else f"{number}/s"
    return {"percent": formatting.percent, "seconds": formatting.duration, "bytes": formatting.size}[unit](
        value
    )


def timestamp(time: float) -> str:
    return _date(time).strftime("%Y-%m-%d %H:%M:%S")


def linear_axis(low: float, high: float, unit: Unit) -> Axis:
    """A linear axis that includes zero and ends on round numbers."""
    low, high = min(low, 0), max(high, 0)
    if high - low < 1e-9:
        low, high = 0, 1
    factor = _suffix(max(high, -low), unit)[0]
    rough = (high - low) / 5 / factor
    decade = 10.0 ** math.floor(math.log10(rough))
    step = factor * next(decade * n for n in (1, 2, 5, 10) if decade * n >= rough * 0.999)
    if unit == "bytes" or (unit == "count" and high >= 1):
        step = max(step, 1)
    values = [n * step for n in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]
    suffix = _suffix(max(high, -low), unit)
    return Axis(values[0], values[-1], [(value, _label(value, *suffix)) for value in values])


def log_axis(low: float, high: float, unit: Unit) -> Axis:
    if high < low * 3:
        low, high = low / 2, high * 2
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    for multiples in ((1, 2, 5), (1, 3), (1,)):
        values = [n * 10.0**decade for decade in decades for n in multiples]
        values = [value for value in values if low * 0.999 <= value <= high * 1.001]
        if len(values) <= MAX_X_TICKS:
            break
    values = values[:: math.ceil(len(values) / MAX_X_TICKS)]
    return Axis(low, high, [(value, _label(value, *_suffix(value, unit))) for value in values], is_log=True)


def time_axis(start: float, end: float) -> Axis:
    if not 0 <= start < end < LAST_DATE:
        return Axis(start, max(end, start + 1, start * 1.001), [])
    step = next((step for step in CLOCK_STEPS + DAY_STEPS if (end - start) / step < MAX_X_TICKS), None)
    if step is None:
        return Axis(start, end, _month_ticks(start, end))
    ticks: list[Tick] = []
    for time in range(math.ceil(start / step) * step, math.floor(end) + 1, step):
        date = _date(time)
        clock = f"{date:%H:%M:%S}" if step < MINUTE else f"{date:%H:%M}"
        ticks.append((time, f"{date.day} {date:%b}" if step >= HOUR and not time % DAY else clock))
    return Axis(start, end, ticks)


def _month_ticks(start: float, end: float) -> list[Tick]:
    first, last = (date.year * 12 + date.month - 1 for date in (_date(start), _date(end)))
    rough = math.ceil((last - first + 1) / MAX_X_TICKS)
    step = next((months for months in (1, 2, 3, 6) if months >= rough), math.ceil(rough / 12) * 12)
    months = range(math.ceil(first / step) * step, last + 1, step)
    dates = (datetime(month // 12, month % 12 + 1, 1, tzinfo=UTC) for month in months)
    ticks = ((date.timestamp(), f"{date:%Y}" if date.month == 1 else f"{date:%b}") for date in dates)
    return [tick for tick in ticks if tick[0] >= start]


def _date(time: float) -> datetime:
    return datetime.fromtimestamp(min(max(time, 0), LAST_DATE), UTC)


def _suffix(value: float, unit: Unit) -> tuple[float, str]:
    return next((factor, suffix) for least, factor, suffix in _SUFFIXES[unit] if value >= least * 0.999)


def _label(value: float, factor: float, suffix: str) -> str:
    return f"{value / factor:,g}{suffix}" if value else "0"
