"""Validates a plug-in metric's name and fields, and guards each call into it."""

import math
import re
import reprlib
from collections.abc import Callable, Container
from numbers import Integral, Real
from typing import Any

import msgspec

from ...events import OUTCOMES, InputError
from ...events.plugins.isolation import copied

# A name becomes a JSON key, a word in alarm rules, a Prometheus label and a file name.
SERIES_NAME = re.compile(r"[a-z][a-z0-9_]{0,63}")

# The report's other keys, and the other default series. A test checks that none is missing.
RESERVED_NAMES = frozenset(
    (
        *("version", "start", "end", "evidence", "caches", "sites", "reasons", "findings", "distributions"),
        *(
            "layout",
            "most_missed",
            "direct",
            "unknown_reasons",
            "capture",
            "tls",
            "log",
            "notices",
            "requests",
            "outcomes",
        ),
        *("collapsed", "estimated", "stale_hits", "hits", "hits_judged", "requests_judged", "time", "bytes"),
        *("baselines", "cooperation", "claims", "unknown_ratio", "rtt", "rtt_baseline", "capture_loss"),
        *(
            "kernel_drops",
            "packets",
            "troubles",
            "management",
            "software",
            "estimated_outcomes",
            "strata",
            *OUTCOMES,
        ),
    )
)
FUNCTION_FIELDS = ("from_chain", "from_tally", "samples")


def name_error(name: str, built_in: Container[str]) -> str | None:
    if not SERIES_NAME.fullmatch(name):
        return "its name should be like error_ratio: a letter, then up to 63 of a-z, 0-9 and _"
    if name in built_in or name in RESERVED_NAMES:
        return "the report or the series already use that name. Rename its entry point."
    return None


def field_error(metric: Any) -> str | None:
    """Describes the first field of a `Metric` that holds an invalid value."""
    if isinstance(metric, type):
        return "its entry point should name an instance of Metric, not a class"
    for field in msgspec.structs.fields(metric):
        value = getattr(metric, field.name)
        if field.name in FUNCTION_FIELDS:
            if value is not field.default and not callable(value):
                return f"{field.name} should be a function, not {reprlib.repr(value)}"
            continue
        try:
            msgspec.convert(value, field.type)
        except msgspec.ValidationError as error:
            return f"{field.name} is invalid: {error}"
    if not (metric.label.strip() and metric.meaning.strip()):
        return "its label and meaning may not be empty"
    if not metric.valid_range[0] < metric.valid_range[1]:
        return f"valid_range should be (lowest, highest), not {metric.valid_range}"
    return None


def guarded_functions(name: str, metric: Any) -> dict[str, Callable[[Any], Any]]:
    """Wraps a `Metric`'s functions, by field. Each gets a copy of its argument, and its result is checked."""
    return {
        field: _guarded(f"the metric {name!r} failed: {field}", function, _CONVERTERS[field])
        for field in FUNCTION_FIELDS
        if (function := getattr(metric, field)) is not None
    }


def _guarded(
    prefix: str, function: Callable[[Any], Any], convert: Callable[[Any], Any]
) -> Callable[[Any], Any]:
    def call(record: Any) -> Any:
        try:
            result = function(copied(record))
        except Exception as error:  # it runs the user's code
            raise InputError(f"{prefix} raised {type(error).__name__}: {error}") from None
        try:
            return convert(result)
        except (ValueError, OverflowError) as error:
            raise InputError(f"{prefix} returned {reprlib.repr(result)}: {error}") from None

    return call


def _fraction(result: Any) -> tuple[float, float] | None:
    if result is None:
        return None
    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise ValueError("expected (numerator, denominator) or None")
    if not all(isinstance(each, Real) and math.isfinite(each) for each in result):
        raise ValueError("expected two finite numbers")
    if result[1] < 0:
        raise ValueError("the denominator may not be negative")
    return float(result[0]), float(result[1])


def _count(result: Any) -> int:
    if not isinstance(result, Integral) or int(result) < 0:
        raise ValueError("expected an integer of 0 or more")
    return int(result)


_CONVERTERS: dict[str, Callable[[Any], Any]] = {
    "from_chain": _fraction,
    "from_tally": _fraction,
    "samples": _count,
}
