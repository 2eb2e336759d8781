"""The two halves of the monitor, for different machines."""

import os
from typing import Any

import click

from ..options import config_flags, control_flags
from ..stack_runner import run_built_in
from .monitor import capture_flags, follow_flags, for_capture, for_monitoring, monitoring_flags


@click.command()
@capture_flags
@follow_flags
@click.option("--state", metavar="DIR", help="Keep the position in logs here.")
@click.option(
    "--to", "send__to", multiple=True, metavar="ENDPOINT", help="The collector, or each of several matchers."
)
@click.option("--name", "send__name", metavar="NAME", help="[default: the machine and the interface or file]")
@click.option("--key", "send__key_file", metavar="FILE", help="This sensor's secret key.")
@click.option("--peer-key", "send__peer_key_file", metavar="FILE", help="The collector's public key.")
@config_flags
@control_flags
def sensor(**options: Any) -> None:
    """Extract transactions or follow logs, and send them to a collector."""
    if not (options["send__to"] or options["config"] or options["changes"]):
        raise click.UsageError("Name the collector: --to tcp://HOST:PORT")
    taps = options["interfaces__names"] or [os.path.basename(path) for path in options["files__paths"][:1]]
    if taps and not (options["send__name"] or options["config"]):
        import socket

        options["send__name"] = f"{socket.gethostname()}:{','.join(taps)}"[:200]
    run_built_in("sensor", for_capture(options))


@click.command()
@click.option("--bind", "receive__bind", metavar="ENDPOINT", help="Listen here, such as tcp://*:9481.")
@click.option(
    "--sensors", "receive__senders", metavar="N", help="Wait for N sensors, and end once they have."
)
@click.option("--key", "receive__key_file", metavar="FILE", help="The collector's secret key.")
@click.option(
    "--allow",
    "receive__allow",
    multiple=True,
    metavar="PATH",
    help="A file or folder of sensors' public keys.",
)
@click.option("--no-keys", "receive__no_keys", is_flag=True, help="Listen beyond loopback to anyone.")
@monitoring_flags
def collect(**options: Any) -> None:
    """Analyse what sensors send until stopped, and then print the report."""
    if not (options["receive__bind"] or options["config"] or options["changes"]):
        raise click.UsageError("Name where to listen: --bind tcp://HOST:PORT")
    run_built_in("collect", for_monitoring(options))
