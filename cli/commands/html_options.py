"""The flags that ask for pages: `--html`, and the demo's `--serve`."""

import os
import signal
import threading
from contextlib import suppress

import click

from ..signals import STOPPING
from ..stack_runner import CommandOptions, built_in, print_notice

html_flag = click.option(
    "--html", "html__path", metavar="OUT", help="Also write the report as one self-contained page."
)


def for_html(options: CommandOptions) -> CommandOptions:
    from ...events import InputError

    out = options["html__path"]
    if out is None:
        return options
    if out == "-":
        if options["report__json"]:
            raise click.UsageError("--html - and --json both want standard output")
        options = options | {"changes": ("report.enabled=false", *options.get("changes", ()))}
    elif os.path.isfile(out) and any(_holds(each, out) for each in _inputs(options)):
        raise InputError(f"{out} is one of the inputs, so it is left alone. Name another file for --html.")
    return options | {"html__enabled": True}


def serve_demo(options: CommandOptions) -> None:
    """Takes the sample through the monitor's stack, whose server then stays up."""
    from ...stacks import Stack
    from ...webui.web_component import Web

    # The sample lasts only seconds, and alarms need whole periods.
    changes = ("interfaces.enabled=false", "files.enabled=true", "report.enabled=false", "period.seconds=1")
    stack = Stack(built_in("monitor", options | {"changes": changes}))
    web = stack["web"]
    assert isinstance(web, Web)
    web.takes_any_port = True
    stopped = threading.Event()
    for number in STOPPING:
        signal.signal(number, lambda *_: stopped.set())
    web.snapshots.viewing.acquire()  # an early viewer waits, and then sees all of it
    with stack.started():
        try:
            while stack.step():
                pass
        finally:
            web.snapshots.viewing.release()
        print_notice(f"Serving http://{web.address}/ until Ctrl-C")
        while not stopped.wait(0.2):
            pass


def _inputs(options: CommandOptions) -> list[str]:
    keys = [options.get("config"), options.get("own_probes__key_file"), *options.get("tls__keylogs", ())]
    return ["/dev/stdin" if each == "-" else each for each in (*options["files__paths"], *keys) if each]


def _holds(source: str, out: str) -> bool:
    """A folder's earlier report is no input."""
    with suppress(OSError):
        if not os.path.isdir(source):
            return os.path.samefile(source, out)
        if os.path.realpath(out).startswith(os.path.join(os.path.realpath(source), "")):
            with open(out, "rb") as file:
                return file.read(1) not in (b"", b"<")
    return False
