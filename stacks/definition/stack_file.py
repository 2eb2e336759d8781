"""A stack file in memory, and the error that lists what is wrong with one."""

from dataclasses import dataclass
from typing import Any

from ...components.event_fields import suggestion
from ...events import InputError

FORMAT_VERSION = 1
MAX_COMPONENTS = 100  # a batch passes down a stack by nested calls, and Python allows a thousand
INPUT = "input"  # in a sub-stack, the name of whatever feeds it

Table = dict[str, Any]


class InvalidStack(InputError):
    """`faults` holds every validation error."""

    def __init__(self, name: str, faults: list[str]) -> None:
        self.faults = faults
        count = "an error" if len(faults) == 1 else f"{len(faults)} errors"
        super().__init__("\n  ".join([f"{name} has {count}:", *faults]))


@dataclass
class StackFile:
    """A stack's tables, with its includes expanded. They have not been validated yet."""

    name: str
    text: str
    table: Table
    allowed: frozenset[str] | None = None  # unless None, the only code, commands and files that it may name

    @property
    def components(self) -> dict[str, Table]:
        components = self.table.get("components")
        if not isinstance(components, dict):
            return {}
        return {name: table for name, table in components.items() if isinstance(table, dict)}

    def set(self, component: str, option: str, value: Any) -> None:
        if component not in self.components:
            hint = suggestion(component, self.components)
            raise InputError(f"{self.name} has no component {component!r}. {hint}")
        set_option(self.components[component], option, value)

    def of_type(self, kind: str) -> list[str]:
        return [name for name, table in self.components.items() if table.get("type", name) == kind]


def set_option(table: Table, path: str, value: Any) -> None:
    """A dotted path leads into tables, and into lists by number or `name`. None means the default."""
    *parents, last = path.split(".")
    container: Any = table
    for step in parents:
        if isinstance(container, list):
            named = {each.get("name"): each for each in container if isinstance(each, dict)}
            container = named | {str(number): each for number, each in enumerate(container, 1)}
        if not isinstance(container, dict) or step not in container:
            known = [each for each in container if each] if isinstance(container, dict) else []
            raise InputError(f"cannot set {path}: there is no {step!r}. {suggestion(step, known)}")
        container = container[step]
    if not isinstance(container, dict):
        raise InputError(f"cannot set {path}: {parents[-1]} is not a table")
    container[last] = value
    if value is None:
        del container[last]


def component_tables(owner: Any) -> list[Any]:
    """Its components, with those inside others. They are not validated, so some may not be tables."""
    found = [owner]
    for each in found:
        if isinstance(each, dict) and isinstance(each.get("components"), dict):
            found += each["components"].values()
    return found[1:]


def check_version(name: str, table: Table) -> None:
    """No other error is reported with this one, since another version has rules that we do not know."""
    version = table.get("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InvalidStack(name, [f"it has version {version!r}; this release reads {FORMAT_VERSION}"])
