"""Edits to a stack file, from the control socket. They apply to a copy, which is then validated."""

from copy import deepcopy
from dataclasses import replace
from typing import Any

import msgspec

from ...components.event_fields import suggestion
from ...events import InputError
from .stack_file import StackFile, Table
from .validation import plan


class Edit(msgspec.Struct, tag_field="edit", tag=str.lower, forbid_unknown_fields=True):
    component: str


class Set(Edit):
    options: dict[str, Any]  # None restores the default


class Insert(Edit):
    """Inserts it between `after` and the components that read the event types which it forwards."""

    table: Table
    after: str | None = None


class Replace(Edit):
    table: Table


class Remove(Edit):
    """It stays in the file, disabled, so that the events which it forwarded bypass it."""


AnyEdit = Set | Insert | Replace | Remove


def edited(file: StackFile, edits: list[AnyEdit]) -> StackFile:
    file = replace(file, table=deepcopy(file.table))
    tables = file.table["components"]
    resolved: set[str] = set()
    for edit in edits:
        name = edit.component
        if isinstance(edit, Insert):
            _insert(file, edit)
        elif name not in tables:
            raise InputError(f"{file.name} has no component {name!r}. {suggestion(name, tables)}")
        elif isinstance(edit, Set):
            if any("." in option for option in edit.options) and name not in resolved:
                resolved.add(name)  # once only: half of a change may not be valid
                _resolve_options(file, name)
            for option, value in edit.options.items():
                file.set(name, option, value)
        elif isinstance(edit, Replace):
            tables[name] = {key: each for key, each in tables[name].items() if key == "inputs"} | edit.table
        else:
            tables[name]["enabled"] = False
    return file


def _resolve_options(file: StackFile, name: str) -> None:
    """A path may lead to what the file does not hold as a table, such as a built-in alarm rule."""
    (planned,) = (each for each in plan(file, with_disabled=True) if each.name == name)
    file.components[name].update(
        (key, each) for key, each in planned.component.spelled_out().items() if each is not None
    )


def _insert(file: StackFile, edit: Insert) -> None:
    tables, name, after = file.table["components"], edit.component, edit.after
    if name in tables:
        fix = f"set {name}.enabled=true" if tables[name].get("enabled") is False else "replace it"
        raise InputError(f"{file.name} has a component {name!r} already. Choose another name, or {fix}")
    tables[name] = {"inputs": [] if after is None else [after], **edit.table}
    if after is None:
        return
    all_planned = {planned.name: planned for planned in plan(file, with_disabled=True)}
    new = all_planned.pop(name)
    forwarded = set(new.inputs.get(after, ())) & set(new.component.gives)
    for planned in all_planned.values():
        if forwarded.isdisjoint(planned.inputs.get(after, ())):
            continue
        tables[planned.name]["inputs"] = [
            f"{name if source == after and kind in forwarded else source}.{kind.__name__}"
            for source, kinds in planned.inputs.items()
            for kind in kinds
        ]
