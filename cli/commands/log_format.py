"""The `log-format` command."""

from textwrap import fill
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ...analysis.http.software import Software

# As in `analysis.http.software`, which is too slow to import for --help
_SOFTWARE = ("nginx", "varnish", "squid", "traffic_server", "haproxy", "apache")


@click.command("log-format")
@click.argument("software", type=click.Choice(_SOFTWARE))
def log_format(software: "Software") -> None:
    """Print the configuration for a log that shows more.

    With the caching headers and timings in it, a log gives nearly the same miss reasons as a capture, and
    shows stale hits. Cookies and credentials are logged only as present or absent; on Squid and Traffic
    Server, as the header's first character.
    """
    from ...analysis.snippets.log_formats import log_setup

    setup = log_setup(software)
    for where, text in setup.parts:
        click.echo(f"{_comment(where + ':')}\n{text}\n")
    click.echo(_comment("The log has whole URLs, but not the value of any cookie or Authorization header."))
    click.echo(_comment("Check the configuration and reload. To read the log:"))
    click.echo(f"#   cachetap report {setup.path}")


def _comment(text: str) -> str:
    return fill(text, 100, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)
