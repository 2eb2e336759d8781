"""`cachetap whatif generate`."""

from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from ...analysis.whatif.trace.columns import CLASSES
from ...analysis.whatif.workload.profile import MAX_ALPHA, MAX_BETA
from ..stack_runner import print_notice
from .common import SIZE, NumberRange
from .profile_options import Date, Parameter, read_profile

if TYPE_CHECKING:
    from ...analysis.whatif.workload.profile import ClassProfile


class SizeOrZero(Parameter):
    """A size that may also be 0."""

    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return 0 if value == "0" else SIZE.convert(value, param, ctx)


SETTING_TYPES: dict[str, "click.ParamType[Any]"] = {
    "share": NumberRange(0, 100),
    "alpha": NumberRange(0, MAX_ALPHA),
    "beta": NumberRange(0, MAX_BETA),
    "mean_size": SIZE,
    "size_deviation": SizeOrZero(),
}


class ClassSettings(Parameter):
    """The value of `--class`: a content class and its settings."""

    name = "class"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, _, settings = value.partition(":")
        if name not in CLASSES:
            self.fail(f"{name!r} is not one of {', '.join(CLASSES)}", param, ctx)
        changes = {}
        for setting in filter(None, settings.split(",")):
            key, _, text = setting.strip().partition("=")
            key = key.replace("-", "_")
            if key not in SETTING_TYPES:
                self.fail(f"{key!r} is not one of {', '.join(SETTING_TYPES)}", param, ctx)
            changes[key] = SETTING_TYPES[key].convert(text, param, ctx)
        return name, changes


@click.command()
@click.option("--from", "source", metavar="JSON", help="Start from the JSON of `workload` or `forecast`.")
@click.option("--requests", type=click.IntRange(1), metavar="N", help="[default: 100000]")
@click.option("--objects", type=click.IntRange(1), metavar="N", help="[default: 30% of the requests]")
@click.option("--alpha", type=SETTING_TYPES["alpha"], metavar="X", help="Skew of popularity.  [default: 0.8]")
@click.option("--beta", type=SETTING_TYPES["beta"], metavar="X", help="Temporal correlation.  [default: 0.5]")
@click.option("--mean-size", type=SIZE, help="Mean object size.  [default: 10kB]")
@click.option(
    "--size-deviation",
    type=SETTING_TYPES["size_deviation"],
    help="Standard deviation of object sizes.  [default: twice the mean]",
)
@click.option(
    "--class",
    "classes",
    type=ClassSettings(),
    multiple=True,
    metavar="NAME:KEY=VALUE,...",
    help="Add or change one class, as in image:share=0.7,alpha=0.75,mean-size=8kB.",
)
@click.option("--rate", type=NumberRange(0.001, 1e9), metavar="X", help="Requests a second.  [default: 100]")
@click.option("--start", type=Date(), help="The time of the first request.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="[default: 0]")
@click.option("-o", "--output", default="-", metavar="FILE", help="[default: standard output]")
def generate(**options: Any) -> None:
    """Write a synthetic trace as CSV. The same seed gives the same trace."""
    from ...analysis.whatif.workload import generator
    from ...analysis.whatif.workload.profile import ClassProfile, Profile
    from ...components.support.output import Output

    profile = read_profile(options["source"]) if options["source"] else Profile({})
    changes: dict[Any, dict[str, float]] = {name: {} for name in profile.classes}
    for name, settings in options["classes"]:
        changes.setdefault(name, {}).update(settings)
    for name, settings in (changes or {"other": {}}).items():
        if name not in profile.classes:
            if len(changes) > 1 and "share" not in settings:
                raise click.UsageError(f"give the class {name} a share, as in {name}:share=0.2")
            profile.classes[name] = ClassProfile(
                1, alpha=generator.DEFAULT_ALPHA, beta=generator.DEFAULT_BETA
            )
        _apply_settings(
            profile.classes[name],
            {key: options[key] for key in SETTING_TYPES if options.get(key) is not None} | settings,
        )
    if not any(each.share for each in profile.classes.values()):
        raise click.UsageError("give at least one class a share above 0")
    profile.requests = options["requests"] or profile.requests

    classes, notices = generator.class_parameters(profile, options["objects"])
    for notice in notices:
        print_notice(notice)
    rate = options["rate"] or profile.rate or generator.DEFAULT_RATE
    start = next(
        each for each in (options["start"], profile.date, generator.DEFAULT_START) if each is not None
    )
    with closing(Output(options["output"])) as output:
        for chunk in generator.generate(classes, options["seed"], rate, start):
            output.write(chunk.encode())


def _apply_settings(profile: "ClassProfile", settings: dict[str, float]) -> None:
    if "mean_size" in settings and profile.mean_size:  # all sizes scale by one factor
        for key in ("size_deviation", "mean_request_size"):
            if getattr(profile, key):
                setattr(profile, key, getattr(profile, key) * settings["mean_size"] / profile.mean_size)
    if settings.get("size_deviation") == 0:
        profile.mean_request_size = None
    for key, value in settings.items():
        setattr(profile, key, value)
