"""The `--html` flag."""

import os
from contextlib import suppress

import click

from ..stack_runner import CommandOptions

html_flag = click.option(
    "--html", "html__path", metavar="OUT", help="Also write the report as one self-contained page."
)


def for_html(options: CommandOptions) -> CommandOptions:
    from ...events import InputError

    out = options["html__path"]
    if out is None:
        return options
    if out == "-":
        if options["report__json"]:
            raise click.UsageError("--html - and --json both want standard output")
        options = options | {"changes": ("report.enabled=false", *options.get("changes", ()))}
    elif os.path.isfile(out) and any(_holds(each, out) for each in _inputs(options)):
        raise InputError(f"{out} is one of the inputs, so it is left alone. Name another file for --html.")
    return options | {"html__enabled": True}


def _inputs(options: CommandOptions) -> list[str]:
    keys = [options.get("config"), options.get("own_probes__key_file"), *options.get("tls__keylogs", ())]
    return ["/dev/stdin" if each == "-" else each for each in (*options["files__paths"], *keys) if each]


def _holds(source: str, out: str) -> bool:
    """A folder's earlier report is no input."""
    with suppress(OSError):
        if not os.path.isdir(source):
            return os.path.samefile(source, out)
        if os.path.realpath(out).startswith(os.path.join(os.path.realpath(source), "")):
            with open(out, "rb") as file:
                return file.read(1) not in (b"", b"<")
    return False
