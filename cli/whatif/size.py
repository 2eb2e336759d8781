"""`cachetap whatif size`."""

from typing import Any

import click

from ...analysis.whatif.simulator.policy_registry import POLICIES
from .common import SIZE, job_runner, load_trace, show, study_flags, sweep_flags


def _normalise(name: str) -> str:
    return name.lower().replace("*", "star").replace("-", "").replace("_", "")


def _policies(context: click.Context, option: click.Parameter, names: tuple[str, ...]) -> list[str]:
    """Resolve policy names in any spelling, such as S3FIFO, s3_fifo or GD*."""
    known = {_normalise(name): [name] for name in POLICIES} | {"all": list(POLICIES)}
    for name in names:
        if _normalise(name) not in known:
            raise click.BadParameter(f"{name!r} is not one of {', '.join(POLICIES)}, all")
    return [policy for name in names for policy in known[_normalise(name)]]


@click.command()
@click.option(
    "--policy",
    "policies",
    multiple=True,
    callback=_policies,
    metavar="NAME",
    help=f"{', '.join(POLICIES)} or all. May be repeated.",
)
@click.option(
    "--size",
    "sizes",
    type=SIZE,
    multiple=True,
    help="Size of each cache, such as 10GB. May be repeated.  [default: a sweep]",
)
@click.option(
    "--overhead", type=click.IntRange(0, 2**30), metavar="BYTES", help="Bytes stored with each object."
)
@click.option("--page", type=SIZE, help="Round each object's storage up to a multiple of this size.")
@click.option("--max-object", type=SIZE, help="Larger objects are not stored.")
@click.option(
    "--ignore-reloads/--obey-reloads",
    "ignores_reloads",
    default=None,
    help="Whether a client can force a fetch.  [default: as in the trace]",
)
@click.option(
    "--fetch-whole/--fetch-as-asked",
    "fetches_whole",
    default=None,
    help="Whether a miss for a range, HEAD or 304 stores the object.  [default: as in the trace]",
)
@click.option("--beta", type=click.FloatRange(0.1, 1), default=0.5, show_default=True, help="The β of GD*.")
@study_flags
@sweep_flags
def size(policies: list[str], sizes: tuple[int, ...], beta: float, **options: Any) -> None:
    """Choose a cache size and a replacement policy."""
    from ...analysis.whatif.size.study import study

    if beta != beta:
        raise click.BadParameter("nan is not a number", param_hint="--beta")
    behaviour = {
        name: options.pop(name)
        for name in ("overhead", "page", "max_object", "ignores_reloads", "fetches_whole")
    }
    run_jobs = job_runner(options)
    show(study(load_trace(options), policies, sizes, beta=beta, run_jobs=run_jobs, **behaviour), options)
