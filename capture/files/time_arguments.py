"""Parses time arguments: a date, a time of day, seconds since the epoch, or an offset from either end."""

import re
from datetime import UTC, datetime, time, timedelta, tzinfo
from decimal import Decimal
from typing import Literal, NamedTuple

from ...events import InputError
from .pcap import LATEST_TIME_NS

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
DAY_NS = 86400 * 10**9
UNIT_NS = {"ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9, "d": DAY_NS, "w": 7 * DAY_NS}
NUMBER = r"[0-9]{1,20}(?:\.[0-9]{1,20})?"
AMOUNT = rf"({NUMBER})(ms|s|m|h|d|w)"
EXAMPLES = "2025-03-01T14:30:00Z, 14:30, 1740839400, +5m (after the start) or -1h30m (before the end)"


class TimeArgument(NamedTuple):
    ns: int
    counted_from: Literal["epoch", "first", "last", "midnight"]
    zone: tzinfo | None = None  # of a time of day; None is local time

    @property
    def needs_last(self) -> bool:
        return self.counted_from in ("last", "midnight")

    def time_ns(self, first_ns: int, last_ns: int) -> int:
        """Resolve to an absolute time, given the times of the input's first and last records."""
        if self.counted_from == "midnight":
            return self._latest_up_to(_clamped(last_ns))
        return _clamped(self.ns + {"epoch": 0, "first": first_ns, "last": last_ns}[self.counted_from])

    def _latest_up_to(self, last_ns: int) -> int:
        midnight = _date(last_ns).astimezone(self.zone).replace(hour=0, minute=0, second=0, microsecond=0)
        times = (
            (midnight + timedelta(-days, microseconds=self.ns // 1000)).replace(tzinfo=self.zone, fold=fold)
            for days in range(3)
            for fold in (0, 1)  # an hour repeats when summer time ends
        )
        return max(ns for ns in map(_ns, times) if ns <= last_ns)


class TimeRange:
    """`--since` and `--until`. Either may be empty."""

    def __init__(self, since: str, until: str, zone: tzinfo | None = None) -> None:
        self.since = (
            parse_time_argument(since, zone=zone) if since else TimeArgument(-LATEST_TIME_NS, "epoch")
        )
        self.until = parse_time_argument(until, zone=zone) if until else TimeArgument(LATEST_TIME_NS, "epoch")
        self.needs_first = "first" in (self.since.counted_from, self.until.counted_from)
        self.needs_last = self.since.needs_last or self.until.needs_last
        self.is_daily = self.since.counted_from == self.until.counted_from == "midnight"
        if self.is_daily:  # 22:00 to 06:00 is a night, but 14:10 to 14:05 is a mistake
            is_reversed = (
                self.since.zone == self.until.zone and 0 <= self.since.ns - self.until.ns < DAY_NS / 4
            )
        else:
            is_reversed = (
                self.since.counted_from == self.until.counted_from and self.since.ns >= self.until.ns
            )
        if is_reversed:
            raise InputError("--since must be earlier than --until")

    def times_ns(self, first_ns: int, last_ns: int) -> tuple[int, int]:
        since_ns, until_ns = self.since.time_ns(first_ns, last_ns), self.until.time_ns(first_ns, last_ns)
        if self.is_daily and until_ns <= since_ns:  # the input ends within the range
            until_ns = self.until.time_ns(first_ns, since_ns + DAY_NS)
        return since_ns, until_ns


def parse_time_argument(text: str, zone: tzinfo | None = None) -> TimeArgument:
    """`zone` is that of a time that names none; None is local time."""
    text = text.strip()
    if re.fullmatch(NUMBER, text):
        return TimeArgument(int(Decimal(text) * 10**9), "epoch")
    if re.fullmatch(rf"[+-](?:(?:{AMOUNT})+|{NUMBER})", text):
        amounts = re.findall(AMOUNT, text) or [(text[1:], "s")]
        ns = sum(int(Decimal(number) * UNIT_NS[unit]) for number, unit in amounts)
        return TimeArgument(ns, "first") if text[0] == "+" else TimeArgument(-ns, "last")
    try:
        if hour := re.match(r"[0-9]{1,2}:", text):
            of_day = time.fromisoformat("0" * (3 - hour.end()) + text)
            return TimeArgument(_ns(datetime.combine(EPOCH, of_day, UTC)), "midnight", of_day.tzinfo or zone)
        date = datetime.fromisoformat(text)
        return TimeArgument(_ns(date.replace(tzinfo=date.tzinfo or zone)), "epoch")
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a time. Write it as {EXAMPLES}") from None


def time_text(time_ns: int) -> str:
    return _date(_clamped(time_ns)).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _date(time_ns: int) -> datetime:
    return EPOCH + timedelta(microseconds=time_ns // 1000)


def _ns(date: datetime) -> int:
    """A date without a zone is local time."""
    return (date.astimezone(UTC) - EPOCH) // timedelta(microseconds=1) * 1000


def _clamped(time_ns: int) -> int:
    return max(-LATEST_TIME_NS, min(time_ns, LATEST_TIME_NS))
