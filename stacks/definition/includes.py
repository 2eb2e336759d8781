"""Replaces each table of `type = "include"` with the components of the sub-stack that it names.

This happens as the file is read, and the components keep their names. So `--set`, `--config` and the control
socket see one flat stack, and the runtime knows nothing of includes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...components.event_fields import suggestion
from ...events import InputError
from .stack_file import (
    FORMAT_VERSION,
    INPUT,
    MAX_COMPONENTS,
    InvalidStack,
    Table,
    check_version,
    component_tables,
)

INCLUDE = "include"
INCLUDE_KEYS = ("type", "stack", "inputs", "enabled")  # any other key names an included component
SUBSTACK_KEYS = ("version", "description", "outputs", "components")
LAST = ""  # the only output group of a sub-stack that declares none: its last component
MAX_TABLES = 2 * MAX_COMPONENTS  # includes count too; this bounds files that include each other many times

Groups = dict[str, list[str]]  # an include's outputs, by group name
Reader = Callable[[str], "Included"]


class Included(NamedTuple):
    path: str
    text: str
    table: Table
    read: Reader  # finds the sub-stacks that this one includes


def expand_includes(name: str, table: Table, read: Reader) -> Table:
    """Returns `table` itself if it has no include."""
    if not _has_include(table):
        return table
    check_version(name, table)
    try:
        return _Expander().expand(table, read, (), previous=None)
    except InvalidStack as error:
        raise InvalidStack(name, error.faults) from None


class _Expander:
    def __init__(self) -> None:
        self.tables_left = MAX_TABLES

    def expand(self, owner: Table, read: Reader, parents: tuple[str, ...], previous: str | None) -> Table:
        """`owner` is a stack, a sub-stack, or a component such as `workers`. `parents` are the open files."""
        tables: Table = {}
        outputs: dict[str, Groups] = {}
        errors: list[str] = []
        for name, table in owner["components"].items():
            self.tables_left -= 1
            if self.tables_left < 0:
                raise InvalidStack("", [f"it has more than {MAX_COMPONENTS} components"])
            if isinstance(table, dict) and previous in outputs and list(outputs[previous]) != [LAST]:
                table = {**table, "inputs": table.get("inputs", [previous])}
            added = {name: table}
            try:
                if _is_include(table):
                    added, outputs[name] = self._include(name, table, read, parents, previous)
                elif _has_include(table):
                    added[name] = self.expand(table, read, parents, INPUT)
            except InputError as error:
                if self.tables_left < 0:
                    raise
                errors += [f"{name}: {each}" for each in getattr(error, "faults", [str(error)])]
            errors += [
                f"{name}: the name {each!r} is used twice. To set an option of an included component, "
                f"write {each}.OPTION = VALUE in the include's table"
                for each in added
                if each in tables or each in outputs
            ]
            tables |= added
            previous = name
        tables = {name: _resolved(table, "inputs", outputs, errors) for name, table in tables.items()}
        owner = _resolved(owner, "outputs", outputs, errors)
        if errors:
            raise InvalidStack("", list(dict.fromkeys(errors)))
        return {**owner, "components": _without_unread(tables, outputs, owner.get("outputs"))}

    def _include(
        self, name: str, include: Table, read: Reader, parents: tuple[str, ...], previous: str | None
    ) -> tuple[Table, Groups]:
        stack = str(include.get("stack", name))
        file = read(stack)
        if file.path in parents:
            raise InputError(f"{stack} includes itself")
        _check_substack(stack, file.table)
        substack = self.expand(file.table, file.read, (*parents, file.path), INPUT)
        inputs = _names(include.get("inputs", [previous] if previous else []))
        if inputs is None:
            raise InputError('inputs should be a list of names, such as inputs = ["files"]')
        tables, errors = dict(substack["components"]), list[str]()
        first = next(iter(tables))
        if "inputs" in include:
            tables[first] = {**tables[first], "inputs": tables[first].get("inputs", [INPUT])}
        for key, table in tables.items():
            tables[key] = _resolved(table, "inputs", {INPUT: {LAST: inputs}}, errors)
            if include.get("enabled", True) is not True:
                tables[key] = tables[key] | {"enabled": include["enabled"]}
        for key, options in include.items():
            if key in tables and isinstance(options, dict):
                tables[key] = tables[key] | options
            elif key in tables:
                errors.append(f"{key} should be a table of options, such as {key}.enabled = false")
            elif key not in INCLUDE_KEYS:
                errors.append(
                    f"{stack} has no component {key!r}. {suggestion(key, [*tables, *INCLUDE_KEYS])}"
                )
        if errors:
            raise InvalidStack("", errors)
        return tables, substack.get("outputs") or {LAST: [next(reversed(tables))]}


def _is_include(table: Any) -> bool:
    return isinstance(table, dict) and table.get("type") == INCLUDE


def _has_include(table: Any) -> bool:
    return any(map(_is_include, component_tables(table)))


def _check_substack(name: str, table: Table) -> None:
    check_version(name, table)
    errors = [
        f"{name} has no top-level key {key!r}. {suggestion(key, SUBSTACK_KEYS)}"
        for key in table
        if key not in SUBSTACK_KEYS
    ]
    if "version" not in table:
        errors.append(f"the first line of {name} should be: version = {FORMAT_VERSION}")
    components, outputs = table.get("components"), table.get("outputs", {})
    if not isinstance(components, dict) or {type(each) for each in components.values()} != {dict}:
        errors.append(f"{name} needs components, each a table such as [components.decode]")
    if not isinstance(outputs, dict) or not all(
        isinstance(each, list) and _names(each) for each in outputs.values()
    ):
        errors.append(f'the outputs of {name} should be named lists, such as outputs.lookups = ["dns"]')
    if errors:
        raise InvalidStack(name, errors)


def _names(value: Any) -> list[str] | None:
    """None if it is neither a name nor a list of names."""
    names = [value] if isinstance(value, str) else value
    return names if isinstance(names, list) and all(isinstance(each, str) for each in names) else None


def _resolved(table: Any, key: str, outputs: dict[str, Groups], errors: list[str]) -> Any:
    """A copy of `table` whose `key` names components in place of includes. Validation reports a bad value."""

    def resolve(value: Any) -> Any:
        if isinstance(value, dict):
            return {group: resolve(each) for group, each in value.items()}
        names = _names(value)
        return (
            value if names is None else [each for name in names for each in _resolve(name, outputs, errors)]
        )

    return table | {key: resolve(table[key])} if isinstance(table, dict) and key in table else table


def _resolve(reference: str, outputs: dict[str, Groups], errors: list[str]) -> list[str]:
    """A reference has the form INCLUDE[.GROUP][.EventType]."""
    path, event = _split_event(reference)
    name, _, group = path.partition(".")
    if name not in outputs:
        return [reference]
    groups = outputs[name]
    if group and group not in groups:
        errors.append(f"{name} has no output {group!r}. {suggestion(group, filter(None, groups))}")
        return []
    sources = groups[group] if group else [source for each in groups.values() for source in each]
    if not event:
        return sources
    return [
        f"{source}.{event}" for source, its_event in map(_split_event, sources) if its_event in ("", event)
    ]


def _split_event(reference: str) -> tuple[str, str]:
    path, _, last = reference.rpartition(".")
    return (path, last) if path and last[:1].isupper() else (reference, "")


def _without_unread(tables: Table, outputs: dict[str, Groups], own_outputs: Any) -> Table:
    """Where a stack reads only some of an include's outputs, drop the components that emit the rest."""
    lists = [table.get("inputs") for table in tables.values() if isinstance(table, dict)]
    lists += own_outputs.values() if isinstance(own_outputs, dict) else [own_outputs]
    read = {name.partition(".")[0] for each in lists for name in _names(each) or ()}
    unread: set[str] = set()
    for groups in outputs.values():
        sources = {source.partition(".")[0] for each in groups.values() for source in each}
        if sources & read:
            unread |= sources - read
    kept: Table = {}
    for previous, name in zip([None, *tables], tables, strict=False):
        if previous in unread and isinstance(tables[name], dict) and "inputs" not in tables[name]:
            kept[previous] = tables[previous]  # it is read after all, as the component above
        if name not in unread:
            kept[name] = tables[name]
    return kept
