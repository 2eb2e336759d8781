"""Formats numbers for people to read. An unknown value is shown as a dash."""

from collections.abc import Iterable

UNKNOWN = "-"


def percent(fraction: float | None) -> str:
    """A fraction as a percentage. Only an exact 0 or 1 is shown as 0% or 100%."""
    if fraction is None:
        return UNKNOWN
    if 0 < fraction < 0.0005 or 0.9995 <= fraction < 1:
        return "<0.1%" if fraction < 0.5 else ">99.9%"
    is_near_an_end = 0 < abs(fraction) < 0.095 or 0.99 < fraction < 1
    return f"{fraction:z.1%}" if is_near_an_end else f"{fraction:z,.0%}"


def size(count: float | None) -> str:
    """A number of bytes, in decimal units."""
    if count is None:
        return UNKNOWN
    for unit, factor in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if abs(count) >= factor * 0.9995:
            return f"{_rounded(count / factor)} {unit}"
    return f"{count:.0f} B"


def duration(seconds: float | None) -> str:
    """A time in the largest unit that suits it, from milliseconds to days."""
    if seconds is None:
        return UNKNOWN
    for unit, factor, min_count in (("days", 86400, 2), ("h", 3600, 2), ("min", 60, 2), ("s", 1, 1)):
        if abs(seconds) >= factor * min_count * 0.9995:
            return f"{_rounded(seconds / factor)} {unit}"
    return "<0.01 ms" if 0 < seconds < 1e-5 else f"{_rounded(seconds * 1000)} ms"


def counted(count: int, singular: str, plural: str | None = None) -> str:
    """A count with its noun: "1 hit", "1,200 hits"."""
    return f"{count:,} {singular if count == 1 else plural or singular + 's'}"


def listed(names: Iterable[str], limit: int = 6) -> str:
    """Each name once: "a, b and 3 more"."""
    distinct = list(dict.fromkeys(names))
    rest = f" and {len(distinct) - limit:,} more" if len(distinct) > limit else ""
    return ", ".join(distinct[:limit]) + rest


def _rounded(value: float) -> str:
    return (
        f"{value:,.0f}" if abs(value) >= 99.5 or not value else f"{value:.{1 if abs(value) >= 0.995 else 2}f}"
    )
