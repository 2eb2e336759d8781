"""The commands that run and inspect stacks."""

from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import click

from ..options import allow_code_flag, control_flags, set_flag
from ..stack_runner import parse_change, print_notice, run_stacks, warn_of_dead_ends

if TYPE_CHECKING:
    from ...stacks import StackFile


@click.command()
@click.argument("name", metavar="STACK")
@click.argument("files", metavar="[FILE]...", nargs=-1)
@set_flag
@click.option("--also", multiple=True, metavar="STACK", help="Run a further stack in the same process.")
@click.option(
    "--counters", is_flag=True, help="At the end, print each component's counters to standard error."
)
@control_flags
def run(
    name: str, files: tuple[str, ...], changes: tuple[str, ...], also: tuple[str, ...], **options: Any
) -> None:
    """Run a stack: a file, an HTTPS URL, or a built-in one by name.

    Any FILEs go to the stack's `files` component.
    """
    loaders = {short_name(name): partial(_load, name, changes, options["allow_code"], files)}
    for other in also:
        if short_name(other) in loaders:
            raise click.UsageError(f"two stacks are named {short_name(other)}. Rename one of the files.")
        loaders[short_name(other)] = partial(_load, other, (), options["allow_code"])
    finished = run_stacks(dict(loaders), options)
    for health in finished.health() if options["counters"] else ():
        print_notice(
            f"{health.component}: " + ", ".join(f"{key} {count}" for key, count in health.counters.items())
        )


@click.group()
def stack() -> None:
    """List, show and check stacks and their components."""


@stack.command("list")
def list_stacks() -> None:
    """List the built-in stacks."""
    from ...stacks import built_in_names, load

    names = built_in_names()
    for name in names:
        print_text(f"{name:{max(map(len, names))}}  {load(name).table['description']}\n")


@stack.command()
@click.argument("name", metavar="STACK")
def show(name: str) -> None:
    """Print a stack, with its includes expanded, or a built-in sub-stack."""
    from ...stacks.definition.loader import read_substack, substack_names

    print_text(read_substack(name).text if name in substack_names() else _load(name).text)


@stack.command()
@click.argument("name", metavar="STACK")
@set_flag
@allow_code_flag
def check(name: str, changes: tuple[str, ...], allow_code: bool) -> None:
    """Report every error in a stack, without running it."""
    from ...components.support.output import printable
    from ...stacks import Stack

    checked = Stack(_load(name, changes, allow_code))
    for planned in checked.parts:
        inputs = (
            f"{source} ({', '.join(kind.__name__ for kind in kinds)})"
            for source, kinds in planned.inputs.items()
        )
        print_text(
            printable(f"{planned.name} <- {', '.join(inputs)}" if planned.inputs else planned.name) + "\n"
        )
    warn_of_dead_ends(checked)
    print_text("The stack is valid.\n")


@stack.command()
@click.argument("names", metavar="[TYPE]...", nargs=-1)
def components(names: tuple[str, ...]) -> None:
    """Describe the component types and their options."""
    from ...stacks.definition.reference_docs import reference

    print_text(reference(names))


def print_text(text: str) -> None:
    """In UTF-8 whatever the locale, since a printed stack is to be read back."""
    from ...components.support.output import Output

    Output("-").write(text.encode())


def short_name(name: str) -> str:
    return PurePath(name.partition("?")[0]).stem


def _load(
    name: str, changes: tuple[str, ...] = (), allow_code: bool = False, files: tuple[str, ...] = ()
) -> "StackFile":
    from ...events import InputError
    from ...stacks import Stack, load

    file = load(name)
    if allow_code:
        file.allowed = None
    for change in changes:
        file.set(*parse_change(change))
    if files:
        readers = file.of_type("files")
        if len(readers) != 1:
            problem = "several components" if readers else "no component"
            fix = f" Use --set {readers[0]}.paths=FILE for each." if readers else ""
            Stack(file)  # a validation error is the likelier cause
            raise InputError(f"{file.name} has {problem} of type files to read {files[0]}.{fix}")
        file.set(readers[0], "paths", files)
    return file
