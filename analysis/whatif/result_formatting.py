"""Formats the values in a study's tables."""

import math
from typing import Any

from ..common.formatting import UNKNOWN, duration, size
from .result import Unit


def format_value(value: Any, unit: Unit) -> str:
    """Format a value for its unit. None and NaN are shown as unknown."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return UNKNOWN
    if unit == "text" or isinstance(value, str):
        return str(value)
    if math.isinf(value):
        return "infinite"
    if unit == "number":
        return (
            f"{value:,.0f}"
            if abs(value) >= 999.5
            else f"{value:z.4g}"
            if abs(value) >= 1
            else f"{value:z.3g}"
        )
    if unit == "percent":  # policies often differ by less than a point
        return f"{value:z,.1%}"
    return f"{value:,.0f}" if unit == "count" else size(value) if unit == "bytes" else duration(value)
