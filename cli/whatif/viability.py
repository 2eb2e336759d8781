"""`cachetap whatif viability`."""

from typing import Any

import click

from .common import DURATION, load_trace, show, study_flags

MAX_RATIO = 1e6


class NumberOrPercentage(click.ParamType):  # type: ignore[type-arg]  # generic only in the newest click
    """A number in a range. Unlike `click.FloatRange`, it rejects NaN and accepts a percentage."""

    def __init__(self, name: str, minimum: float, maximum: float, examples: str) -> None:
        self.name, self.minimum, self.maximum, self.examples = name, minimum, maximum, examples

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        text = str(value).strip()
        try:
            number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
        except ValueError:
            number = float("nan")
        if not self.minimum <= number <= self.maximum:
            limits = f"from {self.minimum:g} to {self.maximum:,.0f}"
            self.fail(f"{value!r} is not a {self.name} {limits}, such as {self.examples}", param, ctx)
        return number


SHARE = NumberOrPercentage("share", 0, 1, "0.4 or 40%")


def _fetch_time(ctx: click.Context, param: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and not 1e-6 <= seconds <= 86_400:
        raise click.BadParameter("a fetch takes from 0.001ms to 1d")
    return seconds


@click.command()
@click.option("--local-hit-rate", type=SHARE, help="The share of requests that the cache serves itself.")
@click.option("--peer-hit-rate", type=SHARE, help="The share of local misses that peers could serve.")
@click.option(
    "--time-ratio",
    type=NumberOrPercentage("ratio", 0.001, MAX_RATIO, "3.32"),
    help="The time of an origin fetch over that of a peer fetch.",
)
@click.option("--efficiency", type=SHARE, help="The share of possible peer hits that are found.")
@click.option(
    "--overhead",
    type=NumberOrPercentage("ratio", 0, MAX_RATIO, "0.2"),
    help="The time to find a peer, for each request, over that of a peer fetch.",
)
@click.option("--origin-time", type=DURATION, callback=_fetch_time, help="The mean origin fetch, as in 80ms.")
@click.option("--peer-time", type=DURATION, callback=_fetch_time, help="The mean peer fetch.")
@click.option("--query-wait", type=DURATION, help="The mean wait for ICP or HTCP, for each local miss.")
@study_flags
def viability(**options: Any) -> None:
    """Estimate whether cooperation between caches shortens the wait.

    Give a trace, or --local-hit-rate, --peer-hit-rate and --time-ratio. Options override the trace.
    """
    from dataclasses import fields

    from ...analysis.whatif.viability import study
    from ...analysis.whatif.viability.inputs import InputOverrides

    overrides = InputOverrides(**{each.name: options.pop(each.name) for each in fields(InputOverrides)})
    show(study.viability(load_trace(options) if options["files__paths"] else None, overrides), options)


for _param in viability.params:
    if _param.name == "files__paths":  # only this study can run without a trace
        _param.required, _param.metavar = False, "[FILE...]"
