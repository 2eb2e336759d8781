"""The `cachetap` command. Whatever is slow to import is imported by the command that needs it."""

import gc
import os
import sys
from importlib import import_module
from typing import Any

import click

# In the order of the help text, each with the module that defines it.
COMMANDS = {
    "report": "commands.offline",
    "advise": "commands.offline",
    "trace": "commands.offline",
    "compare": "commands.compare",
    "explain": "commands.explain",
    "extract": "commands.offline",
    "log-format": "commands.log_format",
    "demo": "commands.offline",
    "monitor": "commands.monitor",
    "check": "commands.check",
    "whatif": "whatif",
    "sensor": "commands.sensors",
    "collect": "commands.sensors",
    "run": "commands.stack",
    "stack": "commands.stack",
    "ctl": "commands.ctl",
    "keygen": "commands.ctl",
}


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f".{COMMANDS[cmd_name]}", __package__)
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command

    def invoke(self, ctx: click.Context) -> Any:
        gc.set_threshold(100_000, 20, 100)  # imports and the hot paths make many objects and few cycles
        from ..components.registry import known_plug_ins
        from ..events import InputError
        from .stack_runner import print_notice

        known_plug_ins["report"] = f"{__package__}.terminal.report_sink:Report"
        known_plug_ins["html"] = "cachetap.webui.html_component:HtmlReport"
        try:
            return super().invoke(ctx)
        except InputError as error:
            print_notice(str(error), keep_lines=hasattr(error, "faults"))
            status = 1
        except BrokenPipeError:  # as from `| head`, which is no failure
            status = 0
        except KeyboardInterrupt:
            status = 130
        try:
            sys.stdout.flush()
        except OSError:  # or Python would try again at exit, and print an error
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        ctx.exit(status)


def _show_version(ctx: click.Context, _: click.Parameter, is_given: bool) -> None:
    if is_given:
        from importlib.metadata import version

        from ..capture import is_compiled

        click.echo(f"cachetap {version('cachetap')} ({'compiled' if is_compiled() else 'interpreted'})")
        ctx.exit()


@click.group(cls=Commands, name="cachetap", context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and whether it runs compiled.",
)
def main() -> None:
    """Tells you what your HTTP caches are really worth, from their traffic alone.

    Try `cachetap demo`, then `cachetap report` on a capture of both sides of a cache.
    """
