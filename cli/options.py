"""The flags that commands share. Each is named `component__option`, after what it sets."""

from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]


def flags(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """Several options as one decorator."""

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


log_flags = flags(
    click.option(
        "--log-format",
        "logs__format",
        metavar="STRING",
        help="The cache's own format string, for a log whose format is not detected.",
    ),
    click.option(
        "--log-field",
        "logs__fields",
        multiple=True,
        metavar="NAME=KEY[:UNIT]",
        help="The key that holds one of a log's fields, such as duration=took:ms.",
    ),
)
file_flags = flags(
    click.argument("files__paths", metavar="FILE...", nargs=-1, required=True),
    click.option(
        "--filter", "files__filter", metavar="BPF", help="Use only packets that match, as in tcpdump."
    ),
    click.option(
        "--since",
        "files__since",
        metavar="TIME",
        help="Start at an ISO 8601 or epoch time, 14:05, +5m after the first record or -5m before the last.",
    ),
    click.option("--until", "files__until", metavar="TIME", help="Stop before this time."),
    click.option(
        "--clock-offset",
        "files__clock_offsets",
        multiple=True,
        metavar="FILE=SECONDS",
        help="Add this to the times of a tap, in place of the estimate.",
    ),
)
role_flags = flags(
    click.option(
        "--cache",
        "roles__caches",
        multiple=True,
        metavar="ADDRESS[:PORT][=SENDER,...]",
        help="A cache that the traffic does not reveal, and any other addresses that it sends from.",
    ),
    click.option(
        "--origin",
        "roles__origins",
        multiple=True,
        metavar="ADDRESS[:PORT]",
        help="A server to treat as an origin, though it acts as a cache.",
    ),
    click.option(
        "--probe-key",
        "own_probes__key_file",
        metavar="FILE",
        help="The key that signs your probes, so that they are not counted as traffic.",
    ),
)
tls_flag = click.option(
    "--tls-keylog",
    "tls__keylogs",
    multiple=True,
    metavar="FILE",
    help="Decrypt HTTPS with these secrets, as SSLKEYLOGFILE writes them. Needs tshark.",
)
write_flags = flags(
    click.option("--csv", "write__csv", is_flag=True, help="Write CSV instead of JSON Lines."),
    click.option(
        "--anonymize", "write__anonymize", is_flag=True, help="Replace clients' addresses with pseudonyms."
    ),
    click.option(
        "--anonymize-key",
        "write__key_file",
        metavar="FILE",
        help="Anonymize with the key in this file, for the same pseudonyms in every run.",
    ),
)
period_flag = click.option(
    "--period", "period__seconds", metavar="SECONDS", help="The length of a period.  [default: 60]"
)
series_flags = flags(
    click.option("--series", is_flag=True, help="List each metric for each period, as JSON Lines."),
    period_flag,
    click.option("--window", "window__seconds", metavar="SECONDS", help="Evaluate over a sliding window."),
    click.option("--csv", "write__csv", is_flag=True, help="List the series as CSV."),
)
json_flag = click.option("--json", "report__json", is_flag=True, help="Print the results as JSON.")
findings_flag = click.option(
    "--findings", "report__findings", is_flag=True, help="List why requests missed, and what to change."
)
software_flag = click.option(
    "--cache-software",
    "reasons__software",
    # As in `analysis.http.software`, which is too slow to import for --help
    type=click.Choice(
        ["nginx", "varnish", "squid", "traffic_server", "haproxy", "apache"], case_sensitive=False
    ),
    help="Write the advice for this cache, whatever the traffic suggests.",
)
set_flag = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="COMPONENT.OPTION=VALUE",
    help="Change one option. May be repeated.",
)
config_flags = flags(
    click.option("--config", metavar="FILE", help="Read options from this TOML file. Flags override it."),
    set_flag,
)
allow_code_flag = click.option(
    "--allow-code",
    is_flag=True,
    help="Let a stack from a URL, or a change over TCP, run code and commands and write files.",
)
control_flags = flags(
    click.option(
        "--control", metavar="ENDPOINT", help="Accept `cachetap ctl` commands at this path or tcp://."
    ),
    click.option("--control-key", metavar="FILE", help="The control socket's secret key."),
    click.option("--control-allow", multiple=True, metavar="PATH", help="Public keys that may control it."),
    click.option("--control-no-keys", is_flag=True, help="Accept commands from anyone on the network."),
    allow_code_flag,
)
workers_flag = click.option(
    "--workers", type=click.IntRange(1, 256), metavar="N", help="Reassemble in N processes. Seldom faster."
)
prefix_flag = click.option(
    "--prefix",
    "groups__prefixes",
    multiple=True,
    metavar="[SITE]/PATH",
    help="Count the paths that begin so as one group. Others are learnt.",
)
