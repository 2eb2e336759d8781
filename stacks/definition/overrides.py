"""A configuration file: changes to a built-in stack, as one table for each component.

One file serves every command, so a table for a component that only another built-in stack has is passed over.
"""

import os

from ...components.event_fields import suggestion
from .loader import FORMAT_VERSION, StackFile, built_in_names, load
from .validation import InvalidStack


def configure(stack: StackFile, path: str) -> None:
    """The options themselves are checked with the stack, whose faults then go by the configuration's name."""
    config = load(os.path.join(".", path) if path in built_in_names() else path)
    if config.allowed is not None:
        raise InvalidStack(config.name, ["a configuration must be a local file"])
    tables, faults = dict(config.table), []
    version = tables.pop("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):
        raise InvalidStack(config.name, [f"it has version {version!r}; this release reads {FORMAT_VERSION}"])
    for name, table in tables.items():
        if name == "components":
            faults.append(
                "this is a stack file. Run it with `cachetap run`, or drop the prefix `components.`"
            )
        elif not isinstance(table, dict):
            faults.append(f"{name} should stand in a component's table, such as [web]")
        elif name in stack.components or "type" in table:
            stack.table["components"].setdefault(name, {}).update(table)
        elif name not in (known := _built_in_components()):
            faults.append(f"there is no component {name!r}. {suggestion(name, known)}")
    if faults:
        raise InvalidStack(config.name, faults)
    stack.name = config.name


def _built_in_components() -> list[str]:
    return sorted({component for name in built_in_names() for component in load(name).components})
