"""Turns the monitor's or the sensor's stack into one that follows logs, if flags or a file name any."""

import os
import socket
from importlib.util import find_spec
from typing import TYPE_CHECKING

import click

from .stack_runner import CommandOptions, is_given, print_notice

if TYPE_CHECKING:
    from ..stacks import StackFile

NEED_PACKETS = ("interfaces__", "files__", "roles__", "probe__", "own_probes__", "exclusions__")
NEED_LOGS = ("follow__", "logs__", "state")


def use_logs_if_named(file: "StackFile", options: CommandOptions) -> None:
    tables = file.components
    captures = options["interfaces__names"] or options["files__paths"]  # flags override a configuration
    paths = options["follow__paths"] if captures else tables["follow"].get("paths")
    for key, value in options.items():
        if is_given(value) and key.startswith(NEED_PACKETS if paths else NEED_LOGS):
            raise click.UsageError(f"{_flag(key)} {'cannot be used with' if paths else 'needs'} --log")
    if not paths:
        return
    tables["follow"]["enabled"], tables["interfaces"]["enabled"] = True, False
    if "checkpoint" not in tables:
        role, saver, folder = "sensor", tables["send"], options["state"]
        machine = saver.get("name") or socket.gethostname()
        first = paths[0] if isinstance(paths, list | tuple) else paths
        saver.setdefault("name", f"{machine}:{os.path.basename(str(first))}"[:200])
        saver.update(type="send_logs", inputs=["logs", "follow.Position"])
        tables["follow"].setdefault("cache_prefix", f"{machine}:")
    else:
        role, saver, folder = "monitor", tables["checkpoint"], tables["history"].get("state")
        if folder and not find_spec("rrdtool"):
            print_notice(
                "History stays in memory: keeping it on disk needs the rrd extra. Positions are saved."
            )
            del tables["history"]["state"]
    if folder:
        tables["follow"]["state_file"] = os.path.join(str(folder), f"{role}.sqlite")
    if "state_file" in tables["follow"]:
        saver.update(enabled=True, state_file=tables["follow"]["state_file"])
    elif role == "sensor" and tables["follow"].get("start") != "end" and os.path.isfile(str(first)):
        print_notice("Without --state, a restart sends the log again, and the collector counts it twice.")


def _flag(key: str) -> str:
    context = click.get_current_context(silent=True)
    flags = (each.opts[-1] for each in (context.command.params if context else ()) if each.name == key)
    return next(flags, "--filter")
