"""The options, input loading and output that all study commands share."""

import math
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import click

from ..options import config_flags, file_flags, flags, log_flags, role_flags, tls_flag
from ..stack_runner import CommandOptions, print_notice, run_built_in

if TYPE_CHECKING:
    from ...analysis.whatif.result import StudyResult
    from ...analysis.whatif.trace.columns import Trace
    from ...webui.pages.study import StudyPage

JobRunner = Callable[[Callable[["Trace", Any], Any], "Trace", Iterable[Any]], list[Any]]

MAX_QUANTITY = 2**62


class Quantity(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """A number with a case-insensitive unit."""

    def __init__(
        self, name: str, units: dict[str, int | Decimal], kind: type, minimum: int, examples: str
    ) -> None:
        self.name, self.units, self.kind, self.minimum, self.examples = name, units, kind, minimum, examples

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        match = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*([a-z]*)", value.strip().lower())
        if match and match[2] in self.units:
            number = self.kind(Decimal(match[1]) * self.units[match[2]])
            if self.minimum <= number < MAX_QUANTITY:
                return number
        self.fail(f"{value!r} is not a {self.name}, such as {self.examples}", param, ctx)


class NumberRange(click.FloatRange):
    """A `click.FloatRange` that also rejects NaN, which passes every range check."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):
            self.fail(f"{value!r} is not a number", param, ctx)
        return number


_BYTES: dict[str, int | Decimal] = {"": 1, "b": 1}
for _power, _prefix in enumerate("kmgtp", 1):
    _BYTES |= dict.fromkeys((_prefix, f"{_prefix}b"), 1000**_power)
    _BYTES |= dict.fromkeys((f"{_prefix}i", f"{_prefix}ib"), 1024**_power)
_SECONDS: dict[str, int | Decimal] = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}

SIZE = Quantity("size", _BYTES, int, 1, "500000, 1.5GB or 512MiB")
DURATION = Quantity("duration", {**_SECONDS, "ms": Decimal("0.001")}, float, 0, "30, 250ms, 10m, 2h or 1d")

output_flags = flags(
    click.option("--json", "json", is_flag=True, help="Print the results as JSON."),
    click.option("--html", "html", metavar="OUT", help="Also write a page with charts to this file."),
)
study_flags = flags(file_flags, log_flags, tls_flag, role_flags, config_flags, output_flags)
sweep_flags = flags(
    click.option(
        "--processes",
        type=click.IntRange(1, 256),
        metavar="N",
        help="Replay in N processes.  [default: one for each core, for long replays]",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Replay on the Dask cluster with this scheduler."),
)


def load_trace(options: CommandOptions) -> "Trace":
    """Run the `whatif` stack on the input files, and return the trace that it collected."""
    from ...components.stages.whatif import WhatIf
    from ...events import InputError

    paths = options["files__paths"]
    _html_page(options)
    stack = run_built_in("whatif", options)
    sinks = [part.component for part in stack.parts if isinstance(part.component, WhatIf)]
    if not sinks:
        raise InputError("a study needs the component `whatif`")
    _refuse_range_of_tables([part.component for part in stack.parts])
    trace = sinks[0].builder.build()
    trace.name = "standard input" if paths[0] == "-" else PurePath(paths[0]).name or paths[0]
    trace.name += f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in trace.left_out.items())
    if not trace:
        detail = (
            f" (left out: {left_out})" if left_out else ". For a capture, `cachetap report` says what to try"
        )
        raise InputError(f"there is no request to replay in {trace.name}{detail}")
    if left_out:
        trace.notices.append(f"Requests left out of the replay: {left_out}.")
    trace.notices += [notice for part in stack.parts for notice in part.component.notices]
    options.setdefault("traces", []).append(trace)
    return trace


def _refuse_range_of_tables(components: list[object]) -> None:
    """Only `logs` selects by time, and these files do not pass through it."""
    from ...components.sources.files import Files
    from ...components.stages.whatif import CsvTablesStage
    from ...events import InputError

    if any(isinstance(each, Files) and (each.options.since or each.options.until) for each in components):
        for each in components:
            if isinstance(each, CsvTablesStage) and (name := next(iter(each.file_by_start.values()), None)):
                raise InputError(
                    f"{name} is a table of requests. --since and --until need a capture, an access log or "
                    "the output of `cachetap trace`"
                )


def job_runner(options: CommandOptions) -> JobRunner:
    """Return the job runner that `--processes` or `--scheduler` selects."""
    from .job_runners import dask_runner, local_runner

    if options.get("scheduler") is None:
        return local_runner(options.get("processes"))
    if options.get("processes"):
        raise click.UsageError("give --processes or --scheduler, not both")
    return dask_runner(options["scheduler"])


def show(result: "StudyResult", options: CommandOptions) -> None:
    """Write the result as text, JSON or HTML, with the loaded traces' notices among its warnings."""
    import msgspec

    from ...components.support.output import Output, json_lines

    traces = options.get("traces", [])
    notices = [notice for trace in traces for notice in trace.notices]
    result.warnings = list(dict.fromkeys([*result.warnings, *notices]))
    if page := _html_page(options):
        page.tell = print_notice
        page.save(result)
        if options["html"] == "-":
            return
    if options.get("json"):
        inputs = [
            {"name": each.name, "requests": len(each), "objects": each.objects, "left_out": each.left_out}
            for each in traces
        ]
        text = msgspec.json.format(json_lines([{**result.record(), "inputs": inputs}])) + b"\n"
    else:
        from ..terminal.study_text import render

        text = render(result)
    Output("-").write(text)


def _html_page(options: CommandOptions) -> "StudyPage | None":
    """Validate `--html` and return its page writer, or None without that option."""
    if options.get("html") is None:
        return None
    from ...webui.pages.study import StudyPage
    from ..commands.html_options import for_html

    for_html(
        {"files__paths": (), **options, "html__path": options["html"], "report__json": options.get("json")}
    )
    return StudyPage(options["html"])
