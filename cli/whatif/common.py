"""What the commands of all studies share: flags, input and output."""

import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import click

from ..options import config_flags, file_flags, flags, role_flags, tls_flag
from ..stack_runner import CommandOptions, print_notice, run_built_in

if TYPE_CHECKING:
    from ...analysis.whatif.result import Result
    from ...analysis.whatif.trace.columns import Trace
    from ...webui.pages.study import StudyPage

Sweep = Callable[[Callable[["Trace", Any], Any], "Trace", Iterable[Any]], list[Any]]

MAX_QUANTITY = 2**62


class Quantity(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """A number with a unit, in either case."""

    def __init__(
        self, name: str, units: dict[str, int | Decimal], kind: type, least: int, examples: str
    ) -> None:
        self.name, self.units, self.kind, self.least, self.examples = name, units, kind, least, examples

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*([a-z]*)", value.strip().lower())
        if match and match[2] in self.units:
            number = self.kind(Decimal(match[1]) * self.units[match[2]])
            if self.least <= number < MAX_QUANTITY:
                return number
        self.fail(f"{value!r} is not a {self.name}, such as {self.examples}", param, ctx)


_BYTES: dict[str, int | Decimal] = {"": 1, "b": 1}
for _power, _prefix in enumerate("kmgtp", 1):
    _BYTES |= dict.fromkeys((_prefix, f"{_prefix}b"), 1000**_power)
    _BYTES |= dict.fromkeys((f"{_prefix}i", f"{_prefix}ib"), 1024**_power)
_SECONDS: dict[str, int | Decimal] = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}

SIZE = Quantity("size", _BYTES, int, 1, "500000, 1.5GB or 512MiB")
DURATION = Quantity("duration", {**_SECONDS, "ms": Decimal("0.001")}, float, 0, "30, 250ms, 10m, 2h or 1d")

output_flags = flags(
    click.option("--json", "json", is_flag=True, help="Print the figures as JSON."),
    click.option("--html", "html", metavar="OUT", help="Also write a page with charts to this file."),
)
study_flags = flags(file_flags, tls_flag, role_flags, config_flags, output_flags)
sweep_flags = flags(
    click.option(
        "--processes",
        type=click.IntRange(1, 256),
        metavar="N",
        help="Replay in N processes.  [default: one for each core, if the work is long]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Replay on the Dask cluster with this scheduler."),
)


def load_trace(given: CommandOptions) -> "Trace":
    from ...components.stages.whatif import WhatIf
    from ...events import InputError

    paths = given["files__paths"]
    _page(given)
    stack = run_built_in("whatif", given)
    sinks = [part.component for part in stack.parts if isinstance(part.component, WhatIf)]
    if not sinks:
        raise InputError("a study needs the component `whatif`")
    trace = sinks[0].builder.build()
    trace.name = "standard input" if paths[0] == "-" else PurePath(paths[0]).name or paths[0]
    trace.name += f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in trace.left_out.items())
    if not trace:
        why = (
            f" (left out: {left_out})" if left_out else ". For a capture, `cachetap report` says what to try"
        )
        raise InputError(f"there is no request to replay in {trace.name}{why}")
    if left_out:
        trace.notices.append(f"Requests left out of the replay: {left_out}.")
    trace.notices += [notice for part in stack.parts for notice in part.component.notices]
    given.setdefault("traces", []).append(trace)
    return trace


def sweeper(given: CommandOptions) -> Sweep:
    from .job_runners import on_cluster, on_this_machine

    if given.get("scheduler") is None:
        return on_this_machine(given.get("processes"))
    if given.get("processes"):
        raise click.UsageError("give --processes or --scheduler, not both")
    return on_cluster(given["scheduler"])


def show(result: "Result", given: CommandOptions) -> None:
    """Adds what `load_trace` had to say of the input."""
    import msgspec

    from ...components.support.output import Output, json_lines

    traces = given.get("traces", [])
    notices = [notice for trace in traces for notice in trace.notices]
    result.warnings = list(dict.fromkeys([*result.warnings, *notices]))
    if page := _page(given):
        page.tell = print_notice
        page.save(result)
        if given["html"] == "-":
            return
    if given.get("json"):
        inputs = [
            {"name": each.name, "requests": len(each), "objects": each.objects, "left_out": each.left_out}
            for each in traces
        ]
        text = msgspec.json.format(json_lines([{**result.record(), "inputs": inputs}])) + b"\n"
    else:
        from ..terminal.study_text import render

        text = render(result)
    Output("-").write(text)


def _page(given: CommandOptions) -> "StudyPage | None":
    if given.get("html") is None:
        return None
    from ...webui.pages.study import StudyPage
    from ..commands.html_options import for_html

    for_html({"files__paths": (), **given, "html__path": given["html"], "report__json": given.get("json")})
    return StudyPage(given["html"])
