"""The `explain` command."""

from typing import Any

import click

from ..options import config_flags, file_flags, log_flags, role_flags, tls_flag
from ..stack_runner import run_built_in


@click.command()
@click.argument("explain__url", metavar="URL")
@file_flags
@log_flags
@tls_flag
@role_flags
@click.option("--json", "explain__json", is_flag=True, help="Print the requests as `trace` does.")
@config_flags
def explain(**options: Any) -> None:
    """Show the requests for a URL or a pattern, and why they missed.

    The scheme may be left out, and a bare path such as /logo.png matches that path on every site.

    For a summary of many URLs, give a prefix such as /product/, or a glob in quotes such as '/product/*' or
    '*.example/*.css'. Only * is special.
    """
    run_built_in("explain", options)
