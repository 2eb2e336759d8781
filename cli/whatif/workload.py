"""`cachetap whatif workload`."""

from typing import Any

import click

from .common import load_trace, show, study_flags


@click.command()
@study_flags
def workload(**given: Any) -> None:
    """Describe the traffic, and the best that any cache could do."""
    from ...analysis.whatif.workload import study

    show(study.workload(load_trace(given)), given)
