"""`cachetap whatif generate`."""

import math
from contextlib import closing
from typing import TYPE_CHECKING, Any

import click

from ...analysis.whatif.trace.columns import CLASSES
from ...analysis.whatif.workload.profile import MAX_ALPHA, MAX_BETA
from ..stack_runner import print_notice
from .common import SIZE
from .profile_options import Date, Parameter, read_profile

if TYPE_CHECKING:
    from ...analysis.whatif.workload.profile import ClassProfile


class Number(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):  # which is outside no range
            self.fail(f"{value!r} is not a number", param, ctx)
        return number


class Spread(Parameter):
    name = "size"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return 0 if value == "0" else SIZE.convert(value, param, ctx)


KEYS: dict[str, "click.ParamType[Any]"] = {
    "share": Number(0, 100),
    "alpha": Number(0, MAX_ALPHA),
    "beta": Number(0, MAX_BETA),
    "mean_size": SIZE,
    "size_deviation": Spread(),
}


class ClassChange(Parameter):
    name = "class"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        name, _, settings = value.partition(":")
        if name not in CLASSES:
            self.fail(f"{name!r} is not one of {', '.join(CLASSES)}", param, ctx)
        changes = {}
        for setting in filter(None, settings.split(",")):
            key, _, text = setting.strip().partition("=")
            key = key.replace("-", "_")
            if key not in KEYS:
                self.fail(f"{key!r} is not one of {', '.join(KEYS)}", param, ctx)
            changes[key] = KEYS[key].convert(text, param, ctx)
        return name, changes


@click.command()
@click.option("--from", "source", metavar="JSON", help="Start from the JSON of `workload` or `forecast`.")
@click.option("--requests", type=click.IntRange(1), metavar="N", help="[default: 100000]")
@click.option("--objects", type=click.IntRange(1), metavar="N", help="[default: 30% of the requests]")
@click.option("--alpha", type=KEYS["alpha"], metavar="X", help="Skew of popularity.  [default: 0.8]")
@click.option("--beta", type=KEYS["beta"], metavar="X", help="Temporal correlation.  [default: 0.5]")
@click.option("--mean-size", type=SIZE, help="Of objects.  [default: 10kB]")
@click.option("--size-deviation", type=KEYS["size_deviation"], help="[default: twice the mean]")
@click.option(
    "--class",
    "classes",
    type=ClassChange(),
    multiple=True,
    metavar="NAME:KEY=VALUE,...",
    help="Add or change one class, as in image:share=0.7,alpha=0.75,mean-size=8kB.",
)
@click.option("--rate", type=Number(0.001, 1e9), metavar="X", help="Requests a second.  [default: 100]")
@click.option("--start", type=Date(), help="The time of the first request.")
@click.option("--seed", type=click.IntRange(0), default=0, metavar="N", help="[default: 0]")
@click.option("-o", "--output", default="-", metavar="FILE", help="[default: standard output]")
def generate(**given: Any) -> None:
    """Write a synthetic trace as CSV. The same seed gives the same trace."""
    from ...analysis.whatif.workload import generator as making
    from ...analysis.whatif.workload.profile import ClassProfile, Profile
    from ...components.support.output import Output

    profile = read_profile(given["source"]) if given["source"] else Profile({})
    changes: dict[Any, dict[str, float]] = {name: {} for name in profile.classes}
    for name, settings in given["classes"]:
        changes.setdefault(name, {}).update(settings)
    for name, settings in (changes or {"other": {}}).items():
        if name not in profile.classes:
            if len(changes) > 1 and "share" not in settings:
                raise click.UsageError(f"give the class {name} a share, as in {name}:share=0.2")
            profile.classes[name] = ClassProfile(1, alpha=making.DEFAULT_ALPHA, beta=making.DEFAULT_BETA)
        _change(
            profile.classes[name], {key: given[key] for key in KEYS if given.get(key) is not None} | settings
        )
    if not any(each.share for each in profile.classes.values()):
        raise click.UsageError("give at least one class a share above 0")
    profile.requests = given["requests"] or profile.requests

    plans, notices = making.plans(profile, given["objects"])
    for notice in notices:
        print_notice(notice)
    rate = given["rate"] or profile.rate or making.DEFAULT_RATE
    start = next(each for each in (given["start"], profile.date, making.DEFAULT_START) if each is not None)
    with closing(Output(given["output"])) as output:
        for piece in making.generate(plans, given["seed"], rate, start):
            output.write(piece.encode())


def _change(profile: "ClassProfile", settings: dict[str, float]) -> None:
    if "mean_size" in settings and profile.mean_size:  # all sizes scale by one factor
        for key in ("size_deviation", "mean_request_size"):
            if getattr(profile, key):
                setattr(profile, key, getattr(profile, key) * settings["mean_size"] / profile.mean_size)
    if settings.get("size_deviation") == 0:
        profile.mean_request_size = None
    for key, value in settings.items():
        setattr(profile, key, value)
