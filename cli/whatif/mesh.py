"""`cachetap whatif mesh`."""

from typing import Any

import click

from ...analysis.whatif.mesh.model import ERAS, MAX_CACHES, SCHEMES
from .common import (
    DURATION,
    SIZE,
    NumberRange,
    Quantity,
    job_runner,
    load_trace,
    show,
    study_flags,
    sweep_flags,
)

_PREFIXES = {"k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
SPEED = Quantity(
    "link speed",
    {prefix + unit: factor for prefix, factor in _PREFIXES.items() for unit in ("", "bit", "bps")},
    float,
    1000,
    "622Mbit or 10Gbit",
)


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
    help="Compare only this scheme with no cooperation. May be repeated.",
)
@click.option(
    "--size",
    "sizes",
    type=SIZE,
    multiple=True,
    help="Size of each cache. Repeat to sweep.  [default: together, 15% of the bytes requested]",
)
@click.option(
    "--link-speed",
    "link_speeds",
    type=SPEED,
    metavar="SPEED",
    multiple=True,
    help="Link speed, such as 100Mbit. Repeat to sweep.  [default: 1Gbit]",
)
@click.option(
    "--rate",
    "rate_factors",
    type=NumberRange(0.001, 1e6),
    metavar="FACTOR",
    multiple=True,
    help="Multiply the request rate. Repeat to sweep.",
)
@click.option(
    "--sweeps/--no-sweeps", default=True, help="Also try a default range of sizes, speeds, rates and delays."
)
@click.option(
    "--rtt", type=DURATION, help="A link's round-trip time.  [default: the median ICP wait, or 1ms]"
)
@click.option("--origin-delay", type=DURATION, help="The time of every origin fetch.  [default: as measured]")
@click.option("--http-cpu", type=DURATION, help="CPU time for one HTTP request.  [default: 0.1ms]")
@click.option(
    "--cpu-load",
    type=NumberRange(0, 1, min_open=True),
    metavar="FRACTION",
    help="Derive --http-cpu from the mean load with no cooperation.",
)
@click.option("--digest-refresh", type=DURATION, help="How often digests are exchanged.  [default: 1h]")
@click.option(
    "--digest-bits",
    type=click.IntRange(1, 64),
    default=5,
    metavar="N",
    help="Digest bits per object.  [default: 5]",
)
@click.option(
    "--collapse",
    "collapses",
    is_flag=True,
    help="Collapse concurrent misses into one fetch, as Varnish does.",
)
@click.option(
    "--era",
    type=click.Choice(list(ERAS)),
    default="today",
    help="The TCP, link and CPU parameters to assume. 2001 uses those of the published model.",
)
@sweep_flags
@study_flags
def mesh(**options: Any) -> None:
    """Replay the trace over several caches, with no cooperation and with ICP, Cache Digests, CARP and WCCP.

    The recommendation is for the first --size, --link-speed and --rate.
    """
    from dataclasses import fields

    from ...analysis.whatif.mesh.study import MeshOptions, study

    if options["http_cpu"] is not None and options["cpu_load"] is not None:
        raise click.UsageError("give --http-cpu or --cpu-load, not both")
    mesh_options = MeshOptions(**{each.name: options.pop(each.name) for each in fields(MeshOptions)})
    run_jobs = job_runner(options)
    show(study(load_trace(options), mesh_options, run_jobs), options)
