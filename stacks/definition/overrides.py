"""A configuration file: changes to a built-in stack, as one table for each component.

One file serves every command, so a table for a component that only another built-in stack has is ignored.
"""

import os

from ...components.event_fields import suggestion
from .loader import built_in_names, load
from .stack_file import InvalidStack, StackFile, check_version


def configure(stack: StackFile, path: str) -> None:
    """The options are validated later, with the stack, which takes this file's name for its errors."""
    config = load(os.path.join(".", path) if path in built_in_names() else path)
    if config.allowed is not None:
        raise InvalidStack(config.name, ["a configuration must be a local file"])
    check_version(config.name, config.table)
    tables, errors = {name: table for name, table in config.table.items() if name != "version"}, []
    for name, table in tables.items():
        if name == "components":
            errors.append(
                "this is a stack file. Run it with `cachetap run`, or drop the prefix `components.`"
            )
        elif not isinstance(table, dict):
            errors.append(f"{name} should stand in a component's table, such as [web]")
        elif name in stack.components or "type" in table:
            stack.table["components"].setdefault(name, {}).update(table)
        elif name not in (known := _built_in_components()):
            errors.append(f"there is no component {name!r}. {suggestion(name, known)}")
    if errors:
        raise InvalidStack(config.name, errors)
    stack.name = config.name


def _built_in_components() -> list[str]:
    return sorted({component for name in built_in_names() for component in load(name).components})
