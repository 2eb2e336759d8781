"""Parses time arguments: a date, seconds since the epoch, or an offset from either end of the capture."""

import re
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import Literal, NamedTuple

from ...events import InputError
from .pcap import LATEST_TIME_NS

EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
UNIT_NS = {"ms": 10**6, "s": 10**9, "m": 60 * 10**9, "h": 3600 * 10**9, "d": 86400 * 10**9}
NUMBER = r"[0-9]{1,20}(?:\.[0-9]{1,20})?"
AMOUNT = rf"({NUMBER})(ms|s|m|h|d)"
EXAMPLES = "2025-03-01T14:30:00Z, 1740839400, +5m (after the first packet) or -1h30m (before the last)"


class TimeArgument(NamedTuple):
    ns: int
    counted_from: Literal["epoch", "first", "last"]

    def time_ns(self, first_ns: int, last_ns: int) -> int:
        """Resolve to an absolute time, given the times of the capture's first and last packets."""
        time_ns = self.ns + {"epoch": 0, "first": first_ns, "last": last_ns}[self.counted_from]
        return max(-LATEST_TIME_NS, min(time_ns, LATEST_TIME_NS))


def parse_time_argument(text: str) -> TimeArgument:
    text = text.strip()
    if re.fullmatch(NUMBER, text):
        return TimeArgument(int(Decimal(text) * 10**9), "epoch")
    if re.fullmatch(rf"[+-](?:(?:{AMOUNT})+|{NUMBER})", text):
        amounts = re.findall(AMOUNT, text) or [(text[1:], "s")]
        ns = sum(int(Decimal(number) * UNIT_NS[unit]) for number, unit in amounts)
        return TimeArgument(ns, "first") if text[0] == "+" else TimeArgument(-ns, "last")
    try:
        date = datetime.fromisoformat(text).astimezone(UTC)  # a date without a zone is local time
    except (ValueError, OverflowError):
        raise InputError(f"{text!r} is not a time. Write it as {EXAMPLES}") from None
    return TimeArgument((date - EPOCH) // timedelta(microseconds=1) * 1000, "epoch")


def time_text(time_ns: int) -> str:
    date = EPOCH + timedelta(microseconds=time_ns // 1000)
    return date.isoformat(timespec="milliseconds").replace("+00:00", "Z")
