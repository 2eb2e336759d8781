"""The command that watches live traffic."""

from typing import Any

import click

from ..options import config_flags, control_flags, flags, json_flag, period_flag, role_flags
from ..stack_runner import CommandOptions, run_built_in
from .check import rule_flags, webhook_flag

capture_flags = flags(
    click.option(
        "-i",
        "--interface",
        "interfaces__names",
        multiple=True,
        metavar="IFACE",
        help="Capture here, or on `any`.",
    ),
    click.option(
        "-r", "--read", "files__paths", multiple=True, metavar="FILE", help="Replay a capture instead."
    ),
    click.option("--pace", "files__pace", metavar="SPEED", help="Replay at this speed; 1 is real time."),
    click.option("--filter", metavar="BPF", help="Use only packets that match, as in tcpdump."),
    click.option(
        "--buffer", "interfaces__buffer_megabytes", metavar="MB", help="The kernel's buffer.  [default: 128]"
    ),
    click.option("--user", "interfaces__user", metavar="NAME", help="Give up root once capture has begun."),
)
web_flags = flags(
    click.option(
        "--listen", "web__listen", metavar="[HOST:]PORT", help="Serve here.  [default: 127.0.0.1:9480]"
    ),
    click.option("--token-file", "web__token_file", metavar="FILE", help="Ask viewers for this token."),
    click.option("--no-token", "web__no_token", is_flag=True, help="Serve beyond loopback to anyone."),
    click.option(
        "--host-name", "web__host_names", multiple=True, metavar="NAME", help="A name that viewers use."
    ),
)
probe_flags = flags(
    click.option("--probe", "probe__enabled", is_flag=True, help="Check some hits against their origins."),
    click.option(
        "--probe-allow", "probe__allow", multiple=True, metavar="NETWORK|SITE", help="Probe only these."
    ),
    click.option(
        "--probe-rate",
        "probe__rate_per_second",
        metavar="N",
        help="Probes a second to one origin.  [default: 1]",
    ),
    click.option(
        "--probe-sample", "probe__sample", metavar="SHARE", help="The share of hits to probe.  [default: 1]"
    ),
)
history_flags = flags(
    click.option("--state", "history__state", metavar="DIR", help="Keep two years of history here."),
    period_flag,
    click.option(
        "--window", "window__seconds", metavar="SECONDS", help="What alarms look at.  [default: 300]"
    ),
)
exclusion_flags = flags(
    click.option(
        "--exclude-squid",
        "exclusions__squid_file",
        metavar="FILE",
        help="Write the sites that are not worth caching here, for a dstdomain ACL.",
    ),
    click.option(
        "--exclude-nginx", "exclusions__nginx_file", metavar="FILE", help="The same, for a map to include."
    ),
    click.option(
        "--exclude-reload",
        "exclusions__reload",
        metavar="COMMAND",
        help="Run this, with no shell, when that list has changed.",
    ),
)

watching_flags = flags(
    role_flags,
    click.option("--trace", "trace__path", metavar="FILE", help="Write each request to rotating files."),
    probe_flags,
    history_flags,
    rule_flags,
    webhook_flag,
    exclusion_flags,
    web_flags,
    json_flag,
    config_flags,
    control_flags,
)


@click.command()
@capture_flags
@watching_flags
def monitor(**given: Any) -> None:
    """Watch live traffic until stopped, and then print the report."""
    given["probe__remote_capture"] = bool(given["files__paths"])  # a file may come from another machine
    run_built_in("monitor", for_watching(for_capture(given)))


def for_capture(given: CommandOptions) -> CommandOptions:
    source = "files" if given["files__paths"] else "interfaces"
    given[f"{source}__filter"] = given.pop("filter")
    if source == "files":
        if given["interfaces__names"] or given["interfaces__user"]:
            raise click.UsageError("-r replays a file, and cannot be used with -i or --user")
        given["changes"] = ("interfaces.enabled=false", "files.enabled=true", *given["changes"])
    elif given["files__pace"]:
        raise click.UsageError("--pace is for a replay. Name a capture with -r")
    return given


def for_watching(given: CommandOptions) -> CommandOptions:
    return given | {
        "trace__enabled": bool(given["trace__path"]),
        "probe__key_file": given["own_probes__key_file"],
    }
