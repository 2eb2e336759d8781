"""Runs a stack for a command: notices and progress go to standard error."""

import atexit
import gc
import sys
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Any

import click

from .signals import handling_signals

if TYPE_CHECKING:
    from ..stacks import Stack, StackFile
    from ..stacks.runtime.supervisor import Loader, Supervisor

CommandOptions = dict[str, Any]  # by parameter name


def print_notice(text: str, keep_lines: bool = False) -> None:
    from ..components.support.output import printable

    shown = "\n".join(map(printable, text.split("\n"))) if keep_lines else printable(text)
    print(f"cachetap: {shown}", file=sys.stderr)


def run_built_in(name: str, options: CommandOptions) -> "Stack":
    from ..events import InputError
    from ..stacks import InvalidStack

    try:
        return run_stacks({name: lambda: built_in(name, options)}, options)
    except InvalidStack as error:
        if options.get("config") or options.get("changes"):
            raise
        # The user gave flags, so the message does not mention a stack.
        raise InputError("; ".join(fault.partition(": ")[2] for fault in error.faults)) from None


def built_in(name: str, options: CommandOptions) -> "StackFile":
    """A built-in stack, changed by `--config`, then by the flags, then by `--set`."""
    from ..stacks import load
    from ..stacks.definition.overrides import configure

    file = load(name)
    if options.get("config"):
        configure(file, options["config"])
    for key, value in options.items():
        component, _, option = key.partition("__")
        if option and is_given(value):
            file.set(component, option, value)
    for change in options.get("changes", ()):
        file.set(*parse_change(change))
    if file.components.keys() >= {"archive", "history", "alarms", "web"}:
        _share_monitor_options(file)
    if "follow__paths" in options:
        from .log_following import use_logs_if_named

        use_logs_if_named(file, options)
    if (options.get("workers") or 1) > 1:
        inner = {"http": file.components["http"]}
        sharing = {"events": ["Segments", "Gap"], "key": "flow", "count": options["workers"]}
        file.table["components"]["http"] = {"type": "workers", "components": inner, **sharing}
    return file


def _share_monitor_options(file: "StackFile") -> None:
    """`archive` uses the folder of `history`, and alarms link to where `web` listens."""
    from ..webui.web_component import page_url

    tables = file.components
    if state := tables["history"].get("state"):
        tables["archive"].setdefault("state", state)
    if url := page_url(tables["web"]):
        tables["alarms"].setdefault("page_url", url)


def is_given(value: object) -> bool:
    return value is not None and value is not False and value != ()


def parse_change(change: str) -> tuple[str, str, Any]:
    key, equals, text = change.partition("=")
    component, dot, option = key.strip().partition(".")
    if not (equals and dot):
        raise click.UsageError(f"{change!r} should have the form COMPONENT.OPTION=VALUE")
    return component, option, parse_value(text)


def parse_value(text: str) -> Any:
    """As TOML if it can be, and else as text."""
    import tomllib

    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def run_stacks(loaders: dict[str, "Loader"], options: CommandOptions) -> "Stack":
    """Returns the first, whose progress is shown."""
    from ..stacks.runtime.supervisor import Supervisor
    from .terminal.compile_hint import CompileHint
    from .terminal.progress_bar import ProgressBar

    bar = ProgressBar()

    def notice(text: str) -> None:
        bar.erase()
        print_notice(text)

    def after_step() -> None:
        progress = stacks[0].progress
        hint.show_if_due(progress)
        bar.show(progress)

    hint = CompileHint(notice)
    supervisor = Supervisor(notice)
    stacks = [supervisor.add(name, load) for name, load in loaders.items()]
    for stack in stacks:
        warn_of_dead_ends(stack)
    is_live = any(stack.is_live for stack in stacks)
    gc.freeze()  # so that no collection looks through the modules again
    atexit.register(gc.freeze)  # or Python would spend time freeing our tables at exit
    with (
        handling_signals(supervisor, reloads=is_live or bool(options.get("control"))) as signals,
        _control(supervisor, options),
        bar.until_output(),
    ):
        supervisor.run(after_step)
    # A signal is the normal end of a live stack or a server. Otherwise it has cut the input short.
    if signals and not (is_live or options.get("web__after_input")):
        sys.exit(128 + signals[0])
    return stacks[0]


def _control(supervisor: "Supervisor", options: CommandOptions) -> AbstractContextManager[object]:
    if not options.get("control"):
        return nullcontext()
    from ..components.transport.endpoints import ListeningOptions
    from ..stacks.control.server import Control

    listening = ListeningOptions(
        key_file=options["control_key"], allow=options["control_allow"], no_keys=options["control_no_keys"]
    )
    return Control(supervisor, options["control"], listening, options["allow_code"])


def warn_of_dead_ends(stack: "Stack") -> None:
    from ..stacks.definition.validation import dead_ends, plan

    # A disabled component still counts as a consumer.
    for name in dead_ends(stack.parts) and dead_ends(plan(stack.file, with_disabled=True)):
        print_notice(f"nothing reads what {name} emits. Name it in another component's inputs, or remove it.")
