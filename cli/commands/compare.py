"""The `compare` command."""

from typing import TYPE_CHECKING, Any

import click

from ..options import config_flags, log_flags, role_flags, tls_flag
from ..stack_runner import CommandOptions, print_notice
from .html_options import for_html

if TYPE_CHECKING:
    from ...analysis.comparison.result import Comparison

WORSE = 3  # the exit status; 1 is bad input and 2 is bad usage


@click.command()
@click.argument("before")
@click.argument("after")
@click.option("--filter", "files__filter", metavar="BPF", help="Use only packets that match, as in tcpdump.")
@tls_flag
@log_flags
@role_flags
@click.option("--json", "as_json", is_flag=True, help="Print the comparison as JSON.")
@click.option("--html", metavar="OUT", help="Also write the comparison as one self-contained page.")
@click.option(
    "--fail-if-worse",
    is_flag=True,
    help="Exit with 3 if a figure is really worse or a harmful finding is new, and 1 if there is no verdict.",
)
@config_flags
def compare(
    before: str, after: str, as_json: bool, html: str | None, fail_if_worse: bool, **options: Any
) -> None:
    """Say what changed between two recordings.

    BEFORE and AFTER are each a capture, a log, a trace, a folder of them, or the output of `report --json`.
    Similar requests are compared with each other, so that a different mix of traffic is not taken for a
    change in the cache.
    """
    from ...analysis.comparison import result
    from .compare_inputs import reports_of

    page = None
    if html is not None:
        from ...webui.pages.comparison import ComparisonPage

        paths: CommandOptions = {"files__paths": (before, after), "html__path": html}
        for_html({**options, **paths, "report__json": as_json})
        page = ComparisonPage(html)
        page.tell = print_notice
    old, new = reports_of((before, after), options)
    names = ["standard input" if each == "-" else each for each in (before, after)]
    comparison = result.compare(old, new, names)
    if page is not None:
        page.save(comparison)
    try:
        if html != "-":
            _print(comparison, as_json)
    finally:  # also if the reader has closed the pipe, which would otherwise give status 0
        if fail_if_worse:
            _fail_if_worse(comparison)


def _print(comparison: "Comparison", as_json: bool) -> None:
    import msgspec

    from ...components.support.output import Output, json_lines

    if as_json:
        text = msgspec.json.format(json_lines([comparison])) + b"\n"
    else:
        from ..terminal.comparison_text import render

        text = render(comparison)
    Output("-").write(text)


def _fail_if_worse(comparison: "Comparison") -> None:
    from ...analysis.comparison.text import failure_message
    from ...events import InputError

    if message := failure_message(comparison):
        print_notice(message)
        raise click.exceptions.Exit(WORSE)
    if comparison["verdict"] == "unknown":
        raise InputError("too little could be compared to tell whether AFTER is worse")
