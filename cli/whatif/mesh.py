"""`cachetap whatif mesh`."""

import math
from typing import Any

import click

from ...analysis.whatif.mesh.model import ERAS, MAX_CACHES, SCHEMES
from .common import DURATION, SIZE, Quantity, load_trace, show, study_flags, sweep_flags, sweeper

_PREFIXES = {"k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
SPEED = Quantity(
    "link speed",
    {prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in ("", "bit", "bps")},
    float,
    1000,
    "622Mbit or 10Gbit",
)


class _Number(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        number = super().convert(value, param, ctx)
        if math.isnan(number):  # which is within any range
            self.fail(f"{value!r} is not a number", param, ctx)
        return number


@click.command(short_help="Compare ICP, Cache Digests, CARP and WCCP with no cooperation.")
@click.option(
    "--caches",
    type=click.IntRange(2, MAX_CACHES),
    metavar="N",
    help="Split the clients over N caches.  [default: the trace's own, or up to 5]",
)
@click.option(
    "--scheme",
    "schemes",
    type=click.Choice(list(SCHEMES), case_sensitive=False),
    multiple=True,
    help="Compare only this with none. May repeat.",
)
@click.option(
    "--size",
    "sizes",
    type=SIZE,
    multiple=True,
    help="Of each cache. Repeat to sweep.  [default: together, 15% of the bytes requested]",
)
@click.option(
    "--link-speed",
    "link_speeds",
    type=SPEED,
    metavar="SPEED",
    multiple=True,
    help="Such as 100Mbit. Repeat to sweep.  [default: 1Gbit]",
)
@click.option(
    "--rate",
    "rate_factors",
    type=_Number(0.001, 1e6),
    metavar="FACTOR",
    multiple=True,
    help="Multiply the request rate. Repeat to sweep.",
)
@click.option(
    "--sweeps/--no-sweeps", default=True, help="Also try the usual sizes, speeds, rates and delays."
)
@click.option("--rtt", type=DURATION, help="A link's round trip.  [default: the median ICP wait, or 1ms]")
@click.option("--origin-delay", type=DURATION, help="The time of every fetch.  [default: as measured]")
@click.option("--http-cpu", type=DURATION, help="CPU time for one HTTP request.  [default: 0.1ms]")
@click.option(
    "--cpu-load",
    type=_Number(0, 1, min_open=True),
    metavar="FRACTION",
    help="Derive --http-cpu from the mean load with no cooperation.",
)
@click.option("--digest-refresh", type=DURATION, help="How often digests are exchanged.  [default: 1h]")
@click.option(
    "--digest-bits", type=click.IntRange(1, 64), default=5, metavar="N", help="For each object.  [default: 5]"
)
@click.option(
    "--collapse", "collapses", is_flag=True, help="Requests wait for a fetch under way, as in Varnish."
)
@click.option(
    "--era",
    type=click.Choice(list(ERAS)),
    default="today",
    help="Whose TCP, links and CPUs. 2001 has those of the published model.",
)
@sweep_flags
@study_flags
def mesh(**given: Any) -> None:
    """Replay the trace over several caches, with no cooperation and with ICP, Cache Digests, CARP and WCCP.

    The advice is for the first --size, --link-speed and --rate.
    """
    from dataclasses import fields

    from ...analysis.whatif.mesh.study import Question, study

    if given["http_cpu"] is not None and given["cpu_load"] is not None:
        raise click.UsageError("give --http-cpu or --cpu-load, not both")
    question = Question(**{each.name: given.pop(each.name) for each in fields(Question)})
    sweep = sweeper(given)
    show(study(load_trace(given), question, sweep), given)
