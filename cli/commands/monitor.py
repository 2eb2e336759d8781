"""The command that watches live traffic."""

from typing import Any

import click

from ..options import (
    config_flags,
    control_flags,
    flags,
    json_flag,
    log_flags,
    period_flag,
    role_flags,
    software_flag,
)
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
    click.option("--user", "interfaces__user", metavar="NAME", help="Drop root once capture has begun."),
)
follow_flags = flags(
    click.option(
        "--log",
        "follow__paths",
        multiple=True,
        metavar="FILE...",
        help="Follow access logs instead: files, quoted patterns, - or syslog://[HOST:]PORT.",
    ),
    click.argument("more_logs", metavar="", nargs=-1),
    click.option(
        "--log-start",
        "follow__start",
        type=click.Choice(["beginning", "end"]),
        help="Where to start with no saved position.  [default: beginning]",
    ),
    log_flags,
)
web_flags = flags(
    click.option(
        "--listen", "web__listen", metavar="[HOST:]PORT", help="Serve here.  [default: 127.0.0.1:9480]"
    ),
    click.option(
        "--token-file", "web__token_file", metavar="FILE", help="Require this token from HTTP clients."
    ),
    click.option("--no-token", "web__no_token", is_flag=True, help="Serve beyond loopback to anyone."),
    click.option(
        "--host-name", "web__host_names", multiple=True, metavar="NAME", help="A host name that clients use."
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
    click.option(
        "--state",
        "history__state",
        metavar="DIR",
        help="Keep history, incidents and the position in logs here.",
    ),
    period_flag,
    click.option(
        "--window",
        "window__seconds",
        metavar="SECONDS",
        help="The time over which alarms are evaluated.  [default: 300]",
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
        help="Run this when that list has changed, with no shell and after root is dropped.",
    ),
    click.option(
        "--exclude-reload-socket",
        "exclusions__reload_socket",
        metavar="PATH",
        help="Or connect to this socket, whose service reloads the cache as root.",
    ),
)

monitoring_flags = flags(
    role_flags,
    software_flag,
    click.option("--trace", "trace__path", metavar="FILE", help="Write each request to rotating files."),
    probe_flags,
    history_flags,
    rule_flags,
    webhook_flag,
    click.option(
        "--page-url", "alarms__page_url", metavar="URL", help="The status page, for links in alarms."
    ),
    exclusion_flags,
    web_flags,
    json_flag,
    config_flags,
    control_flags,
)


@click.command()
@capture_flags
@follow_flags
@monitoring_flags
def monitor(**options: Any) -> None:
    """Watch live traffic or logs until stopped, and then print the report."""
    options["probe__remote_capture"] = bool(options["files__paths"])  # a file may come from another machine
    run_built_in("monitor", for_monitoring(for_capture(options)))


def for_capture(options: CommandOptions) -> CommandOptions:
    if (more := options.pop("more_logs")) and not options["follow__paths"]:
        raise click.UsageError(
            f"Got unexpected argument {more[0]!r}. Put --log before a log, or -r before a capture"
        )
    options["follow__paths"] += more
    source = "files" if options["files__paths"] else "interfaces"
    options[f"{source}__filter"] = options.pop("filter")
    if source == "files":
        if options["interfaces__names"] or options["interfaces__user"]:
            raise click.UsageError("-r replays a file, and cannot be used with -i or --user")
        options["changes"] = ("interfaces.enabled=false", "files.enabled=true", *options["changes"])
    elif options["files__pace"]:
        raise click.UsageError("--pace is for a replay. Name a capture with -r")
    return options


def for_monitoring(options: CommandOptions) -> CommandOptions:
    return options | {
        "trace__enabled": bool(options["trace__path"]),
        "probe__key_file": options["own_probes__key_file"],
    }
