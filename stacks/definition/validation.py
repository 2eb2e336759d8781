"""Checks a stack file and makes its components. Every fault is found before any is reported."""

import os
from collections.abc import Iterator
from typing import Annotated, Any, get_args, get_origin

import msgspec

from ...components import Component, permissions, registry
from ...components.event_fields import plain_reason, suggestion
from ...events import InputError
from .loader import FORMAT_VERSION, StackFile, Table
from .wiring import PlannedComponent, connect, in_order, without_disabled

TOP_LEVEL_KEYS = ("version", "description", "components")
COMMON_KEYS = ("type", "inputs", "enabled")  # of every component, beside its options
MAX_COMPONENTS = 100  # a batch passes down a stack by nested calls, and Python allows a thousand
# Types that hold stacks of their own, and so cannot live among the plain components.
NESTING_TYPES = {
    "demux": "cachetap.stacks.nested.demux:Demux",
    "workers": "cachetap.stacks.nested.workers:Workers",
}


class InvalidStack(InputError):
    def __init__(self, name: str, faults: list[str]) -> None:
        self.faults = faults
        count = "a fault" if len(faults) == 1 else f"{len(faults)} faults"
        super().__init__("\n  ".join([f"{name} has {count}:", *faults]))


def type_names() -> list[str]:
    return [*registry.type_names(), *NESTING_TYPES]


def class_of(kind: str) -> type[Component]:
    found = registry.component_class(kind, NESTING_TYPES)
    if found is None:
        raise InputError(f"there is no component type {kind!r}. {suggestion(kind, type_names())}")
    return found


def plan(
    file: StackFile, with_disabled: bool = False, actions: set[str] | None = None
) -> list[PlannedComponent]:
    """The stack's parts, each after its inputs. The code, commands and files it names go into `actions`."""
    version = file.table.get("version", FORMAT_VERSION)
    if str(version) != str(FORMAT_VERSION):  # then the rest follows rules that we do not know
        raise InvalidStack(file.name, [f"it has version {version!r}; this release reads {FORMAT_VERSION}"])
    if _size(file.table) > MAX_COMPONENTS:
        raise InvalidStack(file.name, [f"it has more than {MAX_COMPONENTS} components"])
    faults = list(_top_level_faults(file.table))
    components = file.table.get("components")
    with permissions.limited_to(file.allowed, actions):
        parts = plan_parts(components, faults, None, with_disabled) if isinstance(components, dict) else []
    if not (parts or faults):
        faults.append("all its sources have enabled = false")
    if faults:
        raise InvalidStack(file.name, faults)
    return parts


def dead_ends(parts: list[PlannedComponent]) -> list[str]:
    """The parts that give events which no part takes. That is allowed, but seldom meant."""
    taken_from = {name for part in parts for name in part.inputs}
    return [part.name for part in parts if part.component.gives and part.name not in taken_from]


def plan_parts(
    tables: Table, faults: list[str], given: PlannedComponent | None = None, with_disabled: bool = False
) -> list[PlannedComponent]:
    """`given` is a part that comes before all others."""
    parts: dict[str, PlannedComponent | None] = {given.name: given} if given else {}
    for name, table in tables.items():
        found: list[str] = []
        parts[name] = _make(name, table, found)
        faults += [f"{name}: {fault}" for fault in found]
    names = list(parts)
    for previous, name in zip([None, *names], names, strict=False):
        if name in tables and isinstance(tables[name], dict):
            faults += [f"{name}: {fault}" for fault in connect(name, tables[name], previous, parts)]
    made = {name: part for name, part in parts.items() if part is not None}
    if with_disabled:
        return in_order(made, faults)
    running = without_disabled(in_order(made, faults))
    holders: dict[str, str] = {}
    for part in running:
        for held in part.component.holds:
            if holders.setdefault(held, part.name) != part.name:
                faults.append(f"{part.name}: {holders[held]} uses {held} already. Give each its own.")
    return running


def _size(table: Table) -> int:
    """How many components it has, with those inside others."""
    unvisited = [table]
    for each in unvisited:
        if isinstance(each, dict) and isinstance(each.get("components"), dict):
            unvisited += each["components"].values()
    return len(unvisited) - 1


def _top_level_faults(table: Table) -> Iterator[str]:
    for key, value in table.items():
        if key not in TOP_LEVEL_KEYS:
            is_component = isinstance(value, dict) and ("type" in value or key in type_names())
            fix = f"Did you mean [components.{key}]?" if is_component else suggestion(key, TOP_LEVEL_KEYS)
            yield f"there is no top-level key {key!r}. {fix}"
    if "version" not in table:
        yield f"the first line should be: version = {FORMAT_VERSION}"
    if not isinstance(table.get("components"), dict) or not table["components"]:
        yield "it has no components. Each is a table, such as [components.files]"


def _make(name: str, table: Any, faults: list[str]) -> PlannedComponent | None:
    if not isinstance(table, dict):
        faults.append(f"this should be a table, [components.{name}]")
        return None
    if not name or "." in name:
        faults.append("a component's name may not be empty or hold a dot")
    if not isinstance(table.get("enabled", True), bool):
        faults.append("enabled should be true or false, with no quotes")
    try:
        kind = class_of(str(table.get("type", name)))
        options = _options(kind, table, faults)
        if options is not None:
            component = kind(options)
            for path in filter(os.path.isabs, component.holds if table.get("enabled", True) else ()):
                permissions.require_permission(f"write {path}")
            return PlannedComponent(name, table, component)
    except InvalidStack as error:
        faults += error.faults
    except InputError as error:
        is_untyped = "type" not in table and name not in type_names()
        faults.append(f'{error} If {name} is only its name, add type = "...".' if is_untyped else str(error))
    return None


def _options(kind: type[Component], table: Table, faults: list[str]) -> Any:
    """None if they cannot be used. An unknown key is a fault, but leaves the rest to be checked."""
    fields = {each.name: each for each in msgspec.structs.fields(kind.Options)}
    for key in table:
        if key not in (*fields, *COMMON_KEYS):
            faults.append(f"there is no option {key!r}. {suggestion(key, [*fields, *COMMON_KEYS])}")
    values, usable = {}, True
    for name, each in fields.items():
        try:
            if name in table:
                values[name] = _converted(table[name], each.type)
            elif each.required:
                faults.append(f"the option {name!r} is missing")
                usable = False
        except msgspec.ValidationError as error:
            faults.append(f"{name} = {table[name]!r:.60} will not do: {plain_reason(error)}")
            usable = usable and not each.required
    return kind.Options(**values) if usable else None


def _converted(value: Any, annotation: Any) -> Any:
    """Forgives what can mean only one thing: a number in quotes, or a lone value for a list."""
    bare = get_args(annotation)[0] if get_origin(annotation) is Annotated else annotation
    if get_origin(bare) in (tuple, list) and not isinstance(value, tuple | list):
        value = [value]
    return msgspec.convert(value, annotation, strict=False)
