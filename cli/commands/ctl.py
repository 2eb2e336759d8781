"""The commands that control running stacks, and make the keys for that and for links."""

import json
from typing import TYPE_CHECKING, Any

import click

from ..stack_runner import parse_change, parse_value
from .stack import print_text, short_name

if TYPE_CHECKING:
    from ...stacks import Client

settings_argument = click.argument("settings", metavar="[OPTION=VALUE]...", nargs=-1)


@click.command()
@click.argument("name")
def keygen(name: str) -> None:
    """Make a key pair: NAME.key stays on this machine, and NAME.pub goes to the other side."""
    from ...components.transport.curve_keys import generate

    secret, public = generate(name)
    _show(f"Wrote {secret} (secret) and {public} (public).")


@click.group()
@click.option(
    "--to", envvar="CACHETAP_CONTROL", metavar="ENDPOINT", help="As given to --control.", show_envvar=True
)
@click.option("--stack", metavar="NAME", help="The stack that is meant, where several run.")
@click.option("--key", metavar="FILE", help="Your secret key.")
@click.option("--peer-key", metavar="FILE", help="The control socket's public key.")
def ctl(**_: Any) -> None:
    """Inspect and change stacks while they run. Each change is atomic."""


@ctl.command("stacks")
def list_stacks() -> None:
    """List the stacks, with their states and components."""
    for name, stack in _client().stacks().items():
        _show(f"{name}  {stack['state']}  {', '.join(stack['components'])}")


@ctl.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def counters(as_json: bool) -> None:
    """Print each component's counters and health problems."""
    found = _client().counters()
    if as_json:
        return print_text(json.dumps(found, indent=2) + "\n")
    for name, health in found.items():
        _show(f"{name}: " + ", ".join(f"{key} {count}" for key, count in health["counters"].items()))
        for trouble in health["troubles"]:
            _show(f"  {trouble}")


@ctl.command()
@click.argument("name", metavar="[COMPONENT[.OPTION]]", default="")
def get(name: str) -> None:
    """Print options, with their values as JSON."""
    from ...components.event_fields import suggestion
    from ...events import InputError

    options = _client().options()
    found = {
        f"{component_name}.{key}": value
        for component_name, each in options.items()
        for key, value in each.items()
    }
    if name and name not in found and name not in options:
        raise InputError(f"there is no {name!r}. {suggestion(name, found if '.' in name else options)}")
    for key, value in found.items():
        if name in ("", key, key.partition(".")[0]):
            _show(f"{key} = {json.dumps(value)}")


@ctl.command("set")
@click.argument("changes", metavar="COMPONENT.OPTION=VALUE...", nargs=-1, required=True)
def set_options(changes: tuple[str, ...]) -> None:
    """Set options, such as exclusions.low_water=-0.1 or alarms.rules.NAME.below=0.2."""
    edits = [
        {"edit": "set", "component": component_name, "options": {key: value}}
        for component_name, key, value in map(parse_change, changes)
    ]
    _show_results(_client().change(*edits))


@ctl.command()
@click.argument("component")
@settings_argument
@click.option("--after", metavar="COMPONENT", help="Put it between this one and those that follow.")
def insert(component: str, settings: tuple[str, ...], after: str | None) -> None:
    """Add a component. Its type is its name, unless type=TYPE is given."""
    _show_results(_client().insert(component, after, **_table(settings)))


@ctl.command()
@click.argument("component")
@settings_argument
def replace(component: str, settings: tuple[str, ...]) -> None:
    """Put another component in one's place. Its type is its name, unless type=TYPE is given."""
    _show_results(_client().replace(component, **_table(settings)))


@ctl.command()
@click.argument("component")
def remove(component: str) -> None:
    """Remove a component. The events that it forwarded bypass it."""
    _show_results(_client().remove(component))


@ctl.command()
def reload() -> None:
    """Read the stack file or configuration again, as SIGHUP does."""
    _show_results(_client().reload())


@ctl.command()
@click.argument("name", metavar="STACK")
def start(name: str) -> None:
    """Start a stack that has ended, by its name, or a new one from a file."""
    from ...stacks import Stack, load

    client = _client()
    if name in client.stacks():
        client.start(name)
    else:
        file = load(name)
        if file.allowed is not None:  # the server would trust it as a local file
            Stack(file)
        client.start(short_name(name), file.text)
    _show(f"{short_name(name)} started")


@ctl.command()
@click.argument("name", metavar="[STACK]", required=False)
def stop(name: str | None) -> None:
    """Drain a stack and stop it. The process keeps running."""
    _client().stop(name)
    _show(f"{name or 'the stack'} stopped")


def _client() -> "Client":
    from ...stacks import Client

    group = click.get_current_context().parent
    assert group is not None
    options = group.params
    if not options["to"]:
        raise click.UsageError("Name the control socket: cachetap ctl --to ENDPOINT ...", group)
    return Client(options["to"], options["stack"], key_file=options["key"], peer_key_file=options["peer_key"])


def _table(settings: tuple[str, ...]) -> dict[str, Any]:
    if wrong := [each for each in settings if "=" not in each or each.startswith("after=")]:
        raise click.UsageError(f"{wrong[0]!r} should have the form OPTION=VALUE")
    return {key: parse_value(text) for key, _, text in (each.partition("=") for each in settings)}


def _show_results(results: dict[str, str]) -> None:
    from ...stacks.runtime.supervisor import describe

    _show(describe(results))


def _show(line: str) -> None:
    from ...components.support.output import printable

    print_text(printable(line) + "\n")
