"""`cachetap whatif forecast`."""

from typing import Any

import click

from .common import load_trace, show, study_flags
from .profile_options import Date, is_profile_file, read_profile


@click.command()
@study_flags
@click.option("--to", type=Date(), help="The date to forecast.  [default: one interval after the last]")
@click.option(
    "--date",
    "dates",
    type=Date(),
    multiple=True,
    help="The date of each FILE, in their order.  [default: the middle of its requests]",
)
def forecast(to: float | None, dates: tuple[float, ...], **options: Any) -> None:
    """Extrapolate the trend of two or more dated traces.

    Each FILE is one trace, or the output of `whatif workload --json` for one.
    """
    from ...analysis.whatif.workload import forecast as study
    from ...analysis.whatif.workload.profile import parse_profile
    from ...analysis.whatif.workload.study import workload

    paths = options["files__paths"]
    if len(paths) < 2:
        raise click.UsageError("a forecast needs two or more traces, of different dates")
    if dates and len(dates) != len(paths):
        raise click.UsageError(f"give --date once for each of the {len(paths)} files, or not at all")
    observed, notices = [], []
    for number, path in enumerate(paths):
        if is_profile_file(path):
            profile = read_profile(path)
        else:
            trace = load_trace({**options, "files__paths": (path,)})
            profile = parse_profile(workload(trace).metrics, path)
            notices += [f"{trace.name}: {notice}" for notice in trace.notices]
            del trace  # so that only one is in memory at a time
        if dates:
            profile.date = dates[number]
        observed.append((path, profile))
    result = study.forecast(observed, to)
    result.warnings += notices
    result.metrics["files"] = list(paths)
    show(result, options)
