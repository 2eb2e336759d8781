"""Keeps a plug-in's mistakes away from compiled code.

Compiled modules read the records in `events/__init__.pxd` straight from memory, so a nested record of the
wrong class, or a deleted field, would crash the interpreter. So a plug-in never shares such a record with
them: it is given copies, and what it emits is checked and copied. Built-in components skip both steps.
"""

from collections.abc import Iterator
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin

from msgspec.structs import astuple, fields, replace

from ..base import InputError, Record
from ..chains import Baseline, Chain, Hop, Node, Stated, Verdict
from ..findings import Clue
from ..logs import LogEntry
from ..metrics import Cell, Measure
from ..packets import FRAME_COLUMNS, SEGMENT_COLUMNS, Frames, Segments
from ..protocols import RequestHeaders, ResponseHeaders, Transaction

# The classes that `events/__init__.pxd` declares. A test compares the two.
READ_DIRECTLY = (
    *(RequestHeaders, ResponseHeaders, Transaction, Node, Hop, Baseline),
    *(Chain, Verdict, Measure, Clue, LogEntry, Stated, Cell),
)


class _BlockLayout(NamedTuple):
    columns: int
    unsigned: range  # the columns of offsets, lengths and header values
    offset: int  # the column of a packet's offset in `data`; the next holds its captured length


# Compiled code computes with these tables' cells as C integers, which could overflow.
_BLOCKS: dict[type, _BlockLayout] = {
    Frames: _BlockLayout(FRAME_COLUMNS, range(1, FRAME_COLUMNS), 1),
    Segments: _BlockLayout(SEGMENT_COLUMNS, range(1, SEGMENT_COLUMNS - 1), 7),
}

AnyRecord = TypeVar("AnyRecord", bound=Record)


class InvalidField(InputError):
    """The message begins with the field's path, such as `Chain.client.request`."""


def is_plug_in(extension: object) -> bool:
    """Whether a class, a function or an instance's class was defined outside cachetap."""
    return not getattr(extension, "__module__", "").startswith("cachetap.")


@cache
def needs_isolation(kind: type) -> bool:
    """Whether records of this class are, or can hold, records that compiled code reads directly."""
    held: list[type] = [each for field in _schema(kind).fields for each in field.records]
    return issubclass(kind, (*READ_DIRECTLY, *_BLOCKS)) or any(map(needs_isolation, held))


def copied(record: AnyRecord) -> AnyRecord:
    """A copy of a valid record that shares nothing mutable with it."""
    copy = replace(record)
    for name in _schema(type(record)).nested:
        value = getattr(copy, name)
        if isinstance(value, Record):
            setattr(copy, name, copied(value))
        elif isinstance(value, dict):
            setattr(copy, name, dict(value))
        elif value is not None:
            setattr(copy, name, tuple([copied(each) if isinstance(each, Record) else each for each in value]))
    return copy


def check(record: Record, path: str) -> None:
    """Raises `InvalidField` unless each field, at any depth, holds its declared type."""
    schema = _schema(type(record))
    try:
        values = astuple(record)
    except AttributeError:
        name = next(name for name in record.__struct_fields__ if not hasattr(record, name))
        raise InvalidField(f"{path}.{name} has been deleted") from None
    types = tuple(map(type, values))
    if types not in schema.valid_types:
        for field, value in zip(schema.fields, values, strict=False):
            _check_type(value, field.accepted, f"{path}.{field.name}", field.declared)
        schema.valid_types.add(types)
    if isinstance(record, Frames | Segments):
        _check_block(record, _BLOCKS[Frames if isinstance(record, Frames) else Segments], f"{path}.table")
    for field, value in zip(schema.fields, values, strict=False):
        if not field.records or value is None:
            continue
        if isinstance(value, Record):
            check(value, f"{path}.{field.name}")
            continue
        for index, item in enumerate(value):
            _check_type(item, field.records, f"{path}.{field.name}[{index}]", field.records[0].__name__)
            check(item, f"{path}.{field.name}[{index}]")


def _check_block(block: Frames | Segments, layout: _BlockLayout, path: str) -> None:
    if len(block.table) % (8 * layout.columns):
        raise InvalidField(f"{path} should hold whole rows of {layout.columns} 64-bit integers")
    cells = memoryview(block.table).cast("q")
    for column in layout.unsigned:
        values = cells[column :: layout.columns]
        if min(values, default=0) < 0 or max(values, default=0) >= 2**32:
            raise InvalidField(f"{path} has a value outside 0 to 2**32 - 1 in column {column}")
    offsets, lengths = (cells[column :: layout.columns] for column in (layout.offset, layout.offset + 1))
    if any(
        length and offset + length > len(block.data) for offset, length in zip(offsets, lengths, strict=True)
    ):
        raise InvalidField(f"{path} has a packet that ends outside `data`")


def _check_type(value: object, accepted: tuple[type, ...], path: str, declared: str) -> None:
    # Not isinstance(), which believes an object that claims another class, as a mock does.
    if not issubclass(type(value), accepted):
        raise InvalidField(f"{path} should be {declared}, not {type(value).__name__}")


class _Field(NamedTuple):
    name: str
    declared: str
    accepted: tuple[type, ...]
    records: tuple[type, ...]  # the classes of record that it holds, alone or in a tuple


class _Schema(NamedTuple):
    fields: list[_Field]
    nested: list[str]  # the fields that hold records or dictionaries
    valid_types: set[tuple[type, ...]]  # a cache: few combinations occur


# Types that work in place of the declared one. With floats first, the common case needs no abstract class.
_ALSO_ACCEPTED: dict[type, tuple[type, ...]] = {
    float: (float, Real),
    int: (int, Real),
    bool: (int,),
    tuple: (tuple, list),
}


@cache
def _schema(kind: type) -> _Schema:
    """Of the fields that cachetap declares. Those that a plug-in adds are its own affair."""
    ours: type = next((each for each in kind.__mro__ if not is_plug_in(each)), Record)
    found = []
    for field in fields(ours):
        classes = list(dict.fromkeys(_classes(field.type)))
        items = get_args(field.type)[:1] if get_origin(field.type) is tuple else ()
        found.append(
            _Field(
                field.name,
                " or ".join("None" if each is NoneType else each.__name__ for each in classes),
                tuple(also for each in classes for also in _ALSO_ACCEPTED.get(each, (each,))),
                tuple(
                    each for each in (*classes, *items) if isinstance(each, type) and issubclass(each, Record)
                ),
            )
        )
    return _Schema(found, [each.name for each in found if each.records or dict in each.accepted], set())


def _classes(annotation: Any) -> Iterator[type]:
    origin = get_origin(annotation)
    if origin in (Union, UnionType):
        for each in get_args(annotation):
            yield from _classes(each)
    elif origin is Literal:
        yield from map(type, get_args(annotation))
    else:
        yield origin or annotation
