"""`cachetap whatif workload`."""

from typing import Any

import click

from .common import load_trace, show, study_flags


@click.command()
@study_flags
def workload(**options: Any) -> None:
    """Describe the traffic, and the upper bounds on its hit ratio."""
    from ...analysis.whatif.workload import study

    show(study.workload(load_trace(options)), options)
