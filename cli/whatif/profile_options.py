"""What `whatif forecast` and `whatif generate` share: dates, and the JSON of an earlier study."""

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
    pass


class Date(Parameter):
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            if re.fullmatch(r"\d{9,11}(\.\d*)?", value):
                return float(value)
            date = datetime.fromisoformat(value)
            return date.replace(tzinfo=date.tzinfo or UTC).timestamp()
        except ValueError:
            self.fail(f"{value!r} is not a date, such as 2027-06-30 or 2027-06-30T12:00Z", param, ctx)


def holds_profile(path: str) -> bool:
    """Tells a study's JSON from a trace, which may be JSON Lines."""
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    with open(path, "rb") as file:
        head = file.read(SNIFFED_BYTES)
    text = head.decode(json.detect_encoding(head), "replace").lstrip()
    return text.startswith("{") and re.search(r'"classes"\s*:\s*\{|"study"\s*:', text) is not None


def read_profile(path: str) -> "Profile":
    from ...analysis.whatif.workload.profile import profile_of
    from ...events import InputError

    name = "standard input" if path == "-" else path
    try:
        with open(sys.stdin.fileno() if path == "-" else path, "rb", closefd=path != "-") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    wanted = "the JSON of `whatif workload` or `forecast`"
    if len(data) > MAX_BYTES:
        raise InputError(f"{name} is over 1 MiB, so it is not {wanted}")
    try:
        figures = json.loads(data)  # unlike msgspec, it takes a byte order mark and UTF-16
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not {wanted}: {error}") from None
    return profile_of(figures, name)
