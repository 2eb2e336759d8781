"""The options that `whatif forecast` and `whatif generate` share: dates, and an earlier study's JSON."""

import json
import os
import re
import sys
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ...analysis.whatif.workload.profile import Profile

MAX_BYTES = 2**20  # a study's JSON takes about 10 kB
SNIFFED_BYTES = 4096


class Parameter(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """The base class of custom option types."""


class Date(Parameter):
    """An ISO 8601 date, in UTC by default, or seconds since the epoch."""

    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            if re.fullmatch(r"\d{9,11}(\.\d*)?", value):
                return float(value)
            date = datetime.fromisoformat(value)
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        except ValueError:
            self.fail(f"{value!r} is not a date, such as 2027-06-30 or 2027-06-30T12:00Z", param, ctx)


def is_profile_file(path: str) -> bool:
    """Whether the file is a study's JSON rather than a trace, which may be JSON Lines."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        prefix = file.read(SNIFFED_BYTES)
    text = prefix.decode(json.detect_encoding(prefix), "replace").lstrip()
    return text.startswith("{") and re.search(r'"classes"\s*:\s*\{|"study"\s*:', text) is not None


def read_profile(path: str) -> "Profile":
    from ...analysis.whatif.workload.profile import parse_profile
    from ...events import InputError

    name = "standard input" if path == "-" else path
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    expected = "the JSON of `whatif workload` or `forecast`"
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is over 1 MiB, so it is not {expected}")
    try:
        metrics = json.loads(data)  # unlike msgspec, it accepts a byte order mark and UTF-16
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not {expected}: {error}") from None
    return parse_profile(metrics, name)
