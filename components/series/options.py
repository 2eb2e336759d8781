"""The series that a user defines: their names, the fields that they read, and their functions."""

import math
import typing
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import msgspec

from ...analysis.metrics.plug_in_checks import SERIES_NAME
from ...analysis.series.aggregate_functions import (
    BASIC_FUNCTIONS,
    Aggregate,
    UserAggregate,
    built_in_aggregate,
    percentile_of,
)
from ...events import Chain, InputError
from ..base import Component, Options
from ..event_fields import suggestion
from ..registry import imported

MAX_SERIES = 32


class FieldSeries(Options):
    name: str
    field: str
    function: str = "mean"


class MetricSeries(Options):
    name: str
    metric: str
    function: str


def check_names(names: Sequence[str], taken: Sequence[str] = ()) -> None:
    if len(names) > MAX_SERIES:
        raise InputError(f"there are {len(names)} series, and the limit is {MAX_SERIES}")
    for name in names:
        if not SERIES_NAME.fullmatch(name):
            raise InputError(f"the series name {name!r} should be like rtt_p95: up to 64 of a-z, 0-9 and _")
        if name in taken or names.count(name) > 1:
            raise InputError(f"there is already a series named {name!r}. Choose another name.")


def aggregate_factory(function: str, owner: Component) -> Callable[[], Aggregate]:
    if function in BASIC_FUNCTIONS or percentile_of(function) is not None:
        return partial(built_in_aggregate, function)
    if ":" not in function:
        fix = suggestion(function, [*BASIC_FUNCTIONS, "p50", "p95", "p99.9", "module:function"])
        raise InputError(f"there is no function {function!r}. {fix}")
    call = imported(function)
    if not callable(call):
        raise InputError(f"{function} is not a function")

    def guarded(values: list[float]) -> float | None:
        try:
            result = call(values)
            return None if result is None or not math.isfinite(result) else float(result)
        except Exception as error:  # the user's code must not stop capture
            owner.counters["skipped.series_function_failed"] += 1
            owner.notice(f"{function} failed with {type(error).__name__}, so its series has a gap")
            return None

    return partial(UserAggregate, guarded, owner.counters)


def number_reader(path: str) -> Callable[[Chain], float | None]:
    """Returns a getter for a dotted path of fields and properties. A boolean reads as 0 or 1."""
    names = path.split(".")
    kind: Any = Chain
    for name in names:
        members = _members(kind)
        if name not in members:
            raise InputError(f"Chain has no field {path!r}. {suggestion(name, members)}")
        options = typing.get_args(members[name])
        kind = options[0] if type(None) in options else members[name]
    if kind not in (int, float, bool):
        raise InputError(f"{path!r} is not a number. Name one such as 'rtt' or 'client.response_bytes'.")

    def read(chain: Chain) -> float | None:
        value: Any = chain
        for name in names:
            value = getattr(value, name, None)
        if value is None and path in ("client.rtt", "client.latency"):
            value = chain.client.unanswered_wait
        return None if value is None or not math.isfinite(value) else float(value)

    return read


def _members(kind: Any) -> dict[str, Any]:
    if not (isinstance(kind, type) and issubclass(kind, msgspec.Struct)):
        return {}
    members = {field.name: field.type for field in msgspec.structs.fields(kind)}
    for name, member in vars(kind).items():
        if isinstance(member, property):
            members[name] = typing.get_type_hints(member.fget)["return"]
    return members
