"""Validates a stack file and builds its components. All errors are reported together."""

import os
from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

import msgspec

from ...components import Component, permissions, registry
from ...components.event_fields import plain_reason, suggestion
from ...events import InputError
from .includes import INCLUDE
from .stack_file import (
    FORMAT_VERSION,
    MAX_COMPONENTS,
    InvalidStack,
    StackFile,
    Table,
    check_version,
    component_tables,
)
from .wiring import PlannedComponent, connect, in_order, without_disabled

TOP_LEVEL_KEYS = ("version", "description", "components")
COMMON_KEYS = ("type", "inputs", "enabled")  # of every component, beside its options
# Types that hold stacks of their own, and so cannot be in the `components` package.
NESTING_TYPES = {
    "demux": "cachetap.stacks.nested.demux:Demux",
    "workers": "cachetap.stacks.nested.workers:Workers",
}


def type_names() -> list[str]:
    return [*registry.type_names(), *NESTING_TYPES]


def class_of(kind: str) -> type[Component]:
    if kind == INCLUDE:
        raise InputError("an include works only in a stack file: it is expanded as the file is read.")
    found = registry.component_class(kind, NESTING_TYPES)
    if found is None:
        raise InputError(f"there is no component type {kind!r}. {suggestion(kind, [*type_names(), INCLUDE])}")
    return found


def plan(
    file: StackFile, with_disabled: bool = False, actions: set[str] | None = None
) -> list[PlannedComponent]:
    """The stack's components, each after its inputs. Its privileged actions are added to `actions`."""
    check_version(file.name, file.table)
    if len(component_tables(file.table)) > MAX_COMPONENTS:
        raise InvalidStack(file.name, [f"it has more than {MAX_COMPONENTS} components"])
    errors = list(_top_level_errors(file.table))
    components = file.table.get("components")
    with permissions.limited_to(file.allowed, actions):
        all_planned = (
            plan_components(components, errors, None, with_disabled) if isinstance(components, dict) else []
        )
    if not (all_planned or errors):
        errors.append("all its sources have enabled = false")
    if errors:
        raise InvalidStack(file.name, errors)
    return all_planned


def dead_ends(all_planned: list[PlannedComponent]) -> list[str]:
    """The components whose events nothing reads. That is allowed, but seldom meant."""
    inputs = {name for planned in all_planned for name in planned.inputs}
    return [planned.name for planned in all_planned if planned.component.gives and planned.name not in inputs]


def plan_components(
    tables: Table, errors: list[str], first: PlannedComponent | None = None, with_disabled: bool = False
) -> list[PlannedComponent]:
    """`first` is a sub-stack's input adapter, which comes first."""
    all_planned: dict[str, PlannedComponent | None] = {first.name: first} if first else {}
    for name, table in tables.items():
        found: list[str] = []
        all_planned[name] = _build(name, table, found)
        errors += [f"{name}: {error_text}" for error_text in found]
    names = list(all_planned)
    for previous, name in zip([None, *names], names, strict=False):
        if name in tables and isinstance(tables[name], dict):
            errors += [
                f"{name}: {error_text}" for error_text in connect(name, tables[name], previous, all_planned)
            ]
    built = {name: planned for name, planned in all_planned.items() if planned is not None}
    if with_disabled:
        return in_order(built, errors)
    running = without_disabled(in_order(built, errors))
    holders: dict[str, str] = {}
    for planned in running:
        for held in planned.component.holds:
            if holders.setdefault(held, planned.name) != planned.name:
                errors.append(f"{planned.name}: {holders[held]} uses {held} already. Give each its own.")
    return running


def _top_level_errors(table: Table) -> Iterator[str]:
    for key, value in table.items():
        if key not in TOP_LEVEL_KEYS:
            is_component = isinstance(value, dict) and ("type" in value or key in type_names())
            fix = f"Did you mean [components.{key}]?" if is_component else suggestion(key, TOP_LEVEL_KEYS)
            yield f"there is no top-level key {key!r}. {fix}"
    if "version" not in table:
        yield f"the first line should be: version = {FORMAT_VERSION}"
    if not isinstance(table.get("components"), dict) or not table["components"]:
        yield "it has no components. Each is a table, such as [components.files]"


def _build(name: str, table: Any, errors: list[str]) -> PlannedComponent | None:
    if not isinstance(table, dict):
        errors.append(f"this should be a table, [components.{name}]")
        return None
    if not name or "." in name:
        errors.append("a component's name may not be empty or hold a dot")
    if not isinstance(table.get("enabled", True), bool):
        errors.append("enabled should be true or false, with no quotes")
    try:
        kind = class_of(str(table.get("type", name)))
        options = _options(kind, table, errors)
        if options is not None:
            component = kind(options)
            for path in filter(os.path.isabs, component.holds if table.get("enabled", True) else ()):
                permissions.require_permission(f"write {path}")
            return PlannedComponent(name, table, component)
    except InvalidStack as error:
        errors += error.faults
    except InputError as error:
        is_untyped = "type" not in table and name not in type_names()
        errors.append(f'{error} If {name} is only its name, add type = "...".' if is_untyped else str(error))
    return None


def _options(kind: type[Component], table: Table, errors: list[str]) -> Any:
    """None if they cannot be used. An unknown key is an error, but the rest are still validated."""
    fields = {each.name: each for each in msgspec.structs.fields(kind.Options)}
    for key in table:
        if key not in (*fields, *COMMON_KEYS):
            errors.append(f"there is no option {key!r}. {suggestion(key, [*fields, *COMMON_KEYS])}")
    values, usable = {}, True
    for name, each in fields.items():
        try:
            if name in table:
                values[name] = _converted(table[name], each.type)
            elif each.required:
                errors.append(f"the option {name!r} is missing")
                usable = False
        except msgspec.ValidationError as error:
            errors.append(f"{name} = {table[name]!r:.60} is not valid: {plain_reason(error)}")
            usable = usable and not each.required
    return kind.Options(**values) if usable else None


def _converted(value: Any, annotation: Any) -> Any:
    """Accepts unambiguous variants: a number in quotes, or a single value for a list."""
    bare = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    if get_origin(bare) in (tuple, list) and not isinstance(value, tuple | list):
        value = [value]
    return msgspec.convert(value, annotation, strict=False)
