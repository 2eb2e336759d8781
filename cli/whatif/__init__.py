"""`cachetap whatif`. A study's command is `NAME` in the module `NAME`."""

from importlib import import_module

import click

STUDIES = ("workload", "size", "mesh", "viability", "forecast", "generate")


class Studies(click.Group):
    """A command group that imports a study only when it is needed."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(STUDIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = getattr(import_module(f".{cmd_name}", __package__), cmd_name)
        return command


@click.group(cls=Studies)
def whatif() -> None:
    """Replay traffic to choose a cache size, policy and cooperation scheme.

    A study reads whatever `report` reads, or CSV with the columns ts, url and bytes.
    """
