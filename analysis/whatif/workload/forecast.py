"""The `forecast` study: extrapolates each class's parameters, by Lindemann and Waldhorst's method."""

import math
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import fmean
from typing import Any

from ....events import InputError
from ...common.formatting import duration, percent
from ..result import Chart, StudyResult
from ..trace.columns import CLASSES
from .advice import FEW_REQUESTS
from .profile import MAX_ALPHA, MAX_BETA, MAX_DATE, ClassProfile, Profile
from .views import COLUMNS, table

ClassHistory = list[tuple[float, ClassProfile]]

SIZE_KEYS = ("mean_size", "size_deviation", "mean_request_size")
DISPLAYED_KEYS = ("share", "mean_size", "alpha", "beta")
LIMITS = {"alpha": MAX_ALPHA, "beta": MAX_BETA}
MIN_SHARE_CHANGE, MIN_EXPONENT_CHANGE = 0.02, 0.05
MAX_LENGTH_RATIO = 3


def forecast(observed: list[tuple[str, Profile]], date: float | None = None) -> StudyResult:
    """Extrapolate named profiles to `date`, by default as far ahead as the last two lie apart."""
    profiles = _by_date(observed)
    *_, before, latest = dates = list(profiles)
    date = 2 * latest - before if date is None else date
    if not latest < date <= MAX_DATE:
        raise InputError(f"the date to forecast must follow that of the last trace, {format_date(latest)}")
    warnings = _reliability_warnings(profiles, date)
    histories: dict[str, ClassHistory] = {}
    for at, profile in profiles.items():
        for kind, each in profile.classes.items():
            histories.setdefault(kind, []).append((at, each))

    shares = _shares(profiles[before], profiles[latest], (date - latest) / (latest - before))
    classes: dict[str, dict[str, Any]] = {}
    for name in filter(shares.__contains__, CLASSES):
        history = histories[name]
        last = history[-1][1]
        classes[name] = {"share": shares[name], "requests": None, "objects": None}
        if (total := profiles[latest].requests) and last.requests and last.objects:
            requests = max(1, round(total * shares[name]))
            objects = max(1, round(requests * last.objects / last.requests))
            classes[name] |= {"requests": requests, "objects": objects}
        for key in SIZE_KEYS:
            known = _known_values(history, key)
            classes[name][key] = fmean(value for _, value in known) if known else None
        for key, limit in LIMITS.items():
            value = _extrapolate(_known_values(history, key), date)
            classes[name][key] = None if value is None else min(max(value, 0.0), limit)
            if classes[name][key] != value:
                warnings.append(f"The {key} of {name} would be {value:.2f}. It is kept from 0 to {limit:g}.")
            elif len(_known_values(history, key)) == 1:
                warnings.append(f"Only one trace gives the {key} of {name}, so it is kept as it was.")

    rows = {
        name: {
            format_date(at): {key: getattr(each, key) for key in DISPLAYED_KEYS}
            for at, each in histories[name]
        }
        | {f"{format_date(date)} (forecast)": classes[name]}
        for name in classes
    }
    metrics = {
        "date": date,
        "dates": dates,
        "requests": profiles[latest].requests,
        "rate": profiles[latest].rate,
        "classes": classes,
    }
    return StudyResult(
        "forecast",
        f"The workload on {format_date(date)}, from {len(dates)} traces",
        _recommendation(classes, histories),
        metrics,
        [table(f"Class {name}", "Date (UTC)", rows[name], *DISPLAYED_KEYS) for name in classes],
        [_chart(key, dates, date, classes, histories) for key in DISPLAYED_KEYS],
        [
            "Alpha and beta go on in a line through their last two values. Shares keep their last rate of "
            "growth, and are then scaled to 100%. Sizes are the mean over all traces.",
            "The request rate, and the objects for each request, stay as in the last trace.",
        ],
        warnings,
    )


def format_date(date: float) -> str:
    return (datetime.fromtimestamp(0, UTC) + timedelta(seconds=date)).strftime("%Y-%m-%d %H:%M:%S")


def _by_date(observed: list[tuple[str, Profile]]) -> dict[float, Profile]:
    if len(observed) < 2:
        raise InputError("a forecast needs two or more traces, of different dates")
    dated = []
    for name, profile in observed:
        if profile.date is None:
            raise InputError(f"{name} has no date. Give each trace one with --date")
        dated.append((profile.date, name, profile))
    dated.sort(key=lambda each: each[0])
    for (early, first, _), (late, second, _) in pairwise(dated):
        if late - early < 1:
            raise InputError(f"{first} and {second} have the same date. Give each trace one with --date")
    return {date: profile for date, _, profile in dated}


def _known_values(history: ClassHistory, key: str) -> list[tuple[float, float]]:
    return [(date, value) for date, each in history if (value := getattr(each, key)) is not None]


def _extrapolate(known: list[tuple[float, float]], date: float) -> float | None:
    if len(known) < 2:
        return known[0][1] if known else None
    (early, first), (late, second) = known[-2:]
    return second + (second - first) * (date - late) / (late - early)


def _shares(before: Profile, latest: Profile, steps: float) -> dict[str, float]:
    """Extrapolate the classes' shares, in logarithms to avoid overflow. A new class has no growth."""
    logs: dict[str, float] = {}
    for name, each in latest.classes.items():
        if each.share:
            earlier = before.classes.get(name, each).share or each.share
            logs[name] = math.log(each.share) + steps * (math.log(each.share) - math.log(earlier))
    weights = {name: math.exp(value - max(logs.values())) for name, value in logs.items()}
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def _reliability_warnings(profiles: dict[float, Profile], date: float) -> list[str]:
    *_, before, latest = profiles
    sentences = []
    if date - latest > 1.5 * (latest - before):
        sentences.append(
            f"This looks {duration(date - latest)} ahead from two traces {duration(latest - before)} apart, "
            "which magnifies their noise."
        )
    if latest - before < 6.5 * 86_400:
        sentences.append(
            "The last two traces are under a week apart, so a daily or weekly cycle may pass for a trend."
        )
    lengths = [each.requests for each in profiles.values() if each.requests]
    if lengths and min(lengths) < FEW_REQUESTS:
        sentences.append(
            f"One trace has only {min(lengths):,} requests: too short to tell a trend from noise."
        )
    if lengths and max(lengths) > MAX_LENGTH_RATIO * min(lengths):
        sentences.append("The traces differ much in length, which by itself moves alpha.")
    return sentences


def _recommendation(classes: dict[str, dict[str, Any]], histories: dict[str, ClassHistory]) -> list[str]:
    meanings = {
        "alpha": (
            "popularity flattens, so the same hit ratio takes more room",
            "fewer objects draw more of the requests, which helps a small cache",
        ),
        "beta": (
            "requests come less in bursts, which favours policies that count frequency",
            "requests come more in bursts, which favours policies that go by recency",
        ),
    }
    sentences = []
    for name, predicted in classes.items():
        now = histories[name][-1][1]
        if abs(predicted["share"] - now.share) >= MIN_SHARE_CHANGE:
            sentences.append(
                f"Expect {name} to go from {percent(now.share)} to {percent(predicted['share'])} of requests."
            )
        for key, meaning in meanings.items():
            old, new = getattr(now, key), predicted[key]
            if old is not None and abs(new - min(max(old, 0), LIMITS[key])) >= MIN_EXPONENT_CHANGE:
                sentences.append(
                    f"The {key} of {name} goes from {old:.2f} to {new:.2f}: {meaning[new > old]}."
                )
    return [
        *(sentences or ["No class changes much, so plan with your latest trace."]),
        "To size a cache for that date, give this study's --json to `cachetap whatif generate --from`, and "
        "the trace that it writes to `cachetap whatif size`.",
    ]


def _chart(
    key: str,
    dates: list[float],
    date: float,
    classes: dict[str, dict[str, Any]],
    histories: dict[str, ClassHistory],
) -> Chart:
    series = {
        name: [*map(dict(_known_values(histories[name], key)).get, dates), predicted[key]]
        for name, predicted in classes.items()
    }
    title, unit = COLUMNS[key]
    times = [each - dates[0] for each in (*dates, date)]
    return Chart(
        f"{title}: the last point is the forecast", "Since the first trace", "seconds", unit, times, series
    )
