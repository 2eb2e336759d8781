"""The commands that read files. Each runs a built-in stack, mostly that of its name."""

from pathlib import Path
from typing import Any

import click

from ..options import (
    config_flags,
    file_flags,
    findings_flag,
    json_flag,
    log_flags,
    prefix_flag,
    role_flags,
    series_flags,
    software_flag,
    tls_flag,
    workers_flag,
    write_flags,
)
from ..stack_runner import is_given, print_notice, run_built_in
from .html_options import for_html, html_flag
from .monitor import web_flags

SAMPLE = Path(__file__).parents[2] / "samples" / "squid-siblings.pcap.gz"
# As in `events.metrics`, which is too slow to import for --help
DIMENSIONS = ("prefix", "content_type", "origin", "status", "reason", "client", "user_agent", "site", "cache")
ALIASES = {"path": "prefix", "path_prefix": "prefix", "type": "content_type", "agent": "user_agent"}
WITH_STATE = ("files__since", "files__until", "report__", "html__", "config", "changes")


class DimensionChoice(click.Choice[str]):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        name = str(value).lower().replace("-", "_")
        return super().convert(ALIASES.get(name, name), param, ctx)


class ReportCommand(click.Command):
    def __init__(self, *args: Any, **settings: Any) -> None:
        super().__init__(*args, **settings)
        for parameter in self.params:
            parameter.required = False  # --state replaces the files


@click.command(cls=ReportCommand)
@file_flags
@click.option("--state", metavar="DIR", help="Report on what a monitor has stored here, instead of files.")
@click.option(
    "--by",
    "report__by",
    multiple=True,
    type=DimensionChoice(DIMENSIONS),
    metavar="DIMENSION",
    help=f"Group by {', '.join(DIMENSIONS[:-1])} or {DIMENSIONS[-1]}.",
)
@prefix_flag
@log_flags
@tls_flag
@role_flags
@json_flag
@findings_flag
@software_flag
@html_flag
@series_flags
@workers_flag
@config_flags
def report(state: str | None, **options: Any) -> None:
    """Say what the caches in a capture saved.

    Each FILE is pcap or pcapng, compressed or not, or a folder, or - for standard input. Rotated files and
    the files of several taps may come in any order. Together they should hold the traffic on both sides of
    the caches, as from `tcpdump -i any -w FILE` on a cache's machine.

    With no capture, give access logs, in any usual format, or the output of `trace`.

    `--state DIR --since -7d` gives a monitor's last week, beside the week before.
    """
    by = tuple(dict.fromkeys(options["report__by"]))
    if by and (options["series"] or options["report__findings"]):
        raise click.UsageError("--by cannot be used with --series or --findings")
    if state is not None:
        _report_stored(state, options)
    elif not options["files__paths"]:
        raise click.UsageError("Missing argument 'FILE...'. Name a capture or a log, or give --state DIR.")
    elif options["series"]:
        if options["html__path"] is not None:
            raise click.UsageError("give --series or --html, not both")
        if options.pop("report__json") and options["write__csv"]:
            raise click.UsageError("give --json or --csv, not both")
        del options["reasons__software"]  # a series has no advice
        _list("series", {**options, "window__enabled": options["window__seconds"] is not None}, "no traffic")
    elif options["write__csv"] or options["period__seconds"] or options["window__seconds"]:
        raise click.UsageError("--period, --window and --csv need --series")
    else:
        exact = tuple(each for each in by if each in ("client", "user_agent"))
        run_built_in("report", for_html(options) | {"summary__by": by, "groups__exact": exact})


def _report_stored(state: str, options: dict[str, Any]) -> None:
    for parameter in click.get_current_context().command.params:
        if is_given(options.get(parameter.name or "")) and not (parameter.name or "").startswith(WITH_STATE):
            name = parameter.opts[-1] if isinstance(parameter, click.Option) else "FILE"
            raise click.UsageError(f"{name} cannot be used with --state")
    stored = {"stored__state": state, "stored__by": options["report__by"]}
    stored |= {f"stored__{name}": options.pop(f"files__{name}") for name in ("since", "until")}
    run_built_in("stored", for_html(options) | stored)


@click.command()
@file_flags
@log_flags
@tls_flag
@role_flags
@software_flag
@json_flag
@config_flags
def advise(**options: Any) -> None:
    """Print the changes to make, best first.

    Each has its evidence, a snippet to paste, the gain to expect and the risk. Nothing is edited for you.
    FILE is as for `report`; a capture shows far more than a log.
    """
    run_built_in(
        "report", options | {"report__advice": True, "changes": ("groups.enabled=false", *options["changes"])}
    )


@click.command()
@file_flags
@log_flags
@tls_flag
@role_flags
@write_flags
@workers_flag
@config_flags
def trace(**options: Any) -> None:
    """List each client request with its outcome, as JSON Lines or CSV."""
    _list("trace", options, "no request to a cache")


@click.command()
@file_flags
@tls_flag
@write_flags
def extract(**options: Any) -> None:
    """List each HTTP transaction, as JSON Lines or CSV."""
    _list("extract", options, "no HTTP")


@click.command()
@json_flag
@findings_flag
@html_flag
@click.option("--serve", is_flag=True, help="Serve the status page for it, until Ctrl-C.")
@web_flags
def demo(serve: bool, **options: Any) -> None:
    """Show the report for a sample capture."""
    if serve and (options["report__json"] or options["html__path"] is not None):
        raise click.UsageError("--serve cannot be used with --json or --html")
    if not serve and any(value for name, value in options.items() if name.startswith("web__")):
        raise click.UsageError("--listen, --token-file, --no-token and --host-name need --serve")
    print_notice(f"reading a recording of two Squid siblings, {SAMPLE.name}")
    options["files__paths"] = [str(SAMPLE)]
    if serve:
        # The sample lasts only seconds, and alarms need whole periods.
        changes = (
            "interfaces.enabled=false",
            "report.enabled=false",
            "notify.enabled=false",
            "period.seconds=1",
        )
        run_built_in(
            "monitor", options | {"files__enabled": True, "web__after_input": True, "changes": changes}
        )
    else:
        run_built_in("report", for_html(options))


def _list(name: str, options: dict[str, Any], nothing: str) -> None:
    stack = run_built_in(name, options)
    if not any(health.counters["events_in"] for health in stack.health() if health.component == "write"):
        print_notice(f"{nothing} was found. `cachetap report` on the same capture says what to try.")
