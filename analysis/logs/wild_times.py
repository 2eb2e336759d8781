"""Finds the lines whose times cannot be right, such as one with a digit too many.

A quiet log may have gaps of any length, but its lines are in order. So a time is wild only if it is far from
its neighbours' and also out of order, or else lies far beyond an end of a busy log.
"""

from bisect import bisect_left, bisect_right
from operator import sub
from statistics import median_low

HOUR, DAY = 3600.0, 86_400.0
YEAR = 365 * DAY
NEIGHBOURS = 4  # on each side
SPAN_FACTOR = 100  # at an end, a gap must be this many times as long as the rest of the log
UNSORTED_SHARE = 0.05  # if time goes back at so many lines, their order shows nothing
SPREAD_FACTOR = 10  # elsewhere, this many times the time between its neighbours


def wild_times(times: list[float], earlier: list[float], wall_clock: float | None = None) -> set[int]:
    """Returns their indexes. `earlier` holds the times just before. A live log gives its `wall_clock`."""
    every = earlier + times
    wild = set()
    if wall_clock is not None and max(times) > wall_clock + DAY:  # no time zone is so far ahead
        wild = {index for index, time in enumerate(times) if time > wall_clock + DAY}
    if max(every) - min(every) <= HOUR or len(every) < 3:
        return wild
    ordered = sorted(every)
    if max(map(sub, ordered[1:], ordered)) <= HOUR:
        return wild
    if sum(step < -HOUR for step in map(sub, every[1:], every)) > max(
        NEIGHBOURS, UNSORTED_SHARE * len(every)
    ):
        middle = median_low(ordered)
        return wild | {index for index, time in enumerate(times) if abs(time - middle) > 10 * YEAR}
    for index in range(len(earlier), len(every)):
        time = every[index]
        company = bisect_right(ordered, time + HOUR) - bisect_left(ordered, time - HOUR)
        if company <= NEIGHBOURS * 2 and _is_wild(every, index, company, ordered, wall_clock is not None):
            wild.add(index - len(earlier))
    return wild


def _is_wild(times: list[float], index: int, company: int, ordered: list[float], is_live: bool) -> bool:
    time = times[index]
    before, after = times[max(0, index - NEIGHBOURS) : index], times[index + 1 : index + 1 + NEIGHBOURS]
    if before and after:
        first, last = sorted((median_low(before), median_low(after)))
        distance = max(first - time, time - last)
        return distance > (HOUR if company == 1 else DAY) and distance > SPREAD_FACTOR * (last - first)
    distance = abs(time - median_low(before or after))
    if is_live:  # it may follow a long silence, or an old backlog
        return bool(before) and time < median_low(before) - YEAR
    span = ordered[-2] - ordered[1]
    return company == 1 and distance > max(DAY if len(times) > 2 * NEIGHBOURS else YEAR, SPAN_FACTOR * span)
