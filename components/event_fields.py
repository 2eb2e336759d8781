"""Event types and their fields, as a stack file names them."""

import difflib
import types
import typing
from collections.abc import Iterable
from typing import Any

import msgspec

from ..events import Event, InputError
from ..events.codec import event_types
from ..events.protocols import DIGEST_FIELDS


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """The end of an error message: the likely fix, or else what there is to choose from."""
    names = list(choices)
    by_lower_case = {name.lower(): name for name in names}
    close = difflib.get_close_matches(wrong.lower(), by_lower_case, n=1)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"The choices are: {', '.join(names)}." if names else "There are none."


def event_type(name: str) -> type[Event]:
    known = event_types()
    if name not in known:
        raise InputError(f"there is no event type {name!r}. {suggestion(name, known)}")
    return known[name]


class Field:
    """A number, text or flag within an event, named by a dotted path such as `client.site`."""

    def __init__(self, kind: type[Event], path: str) -> None:
        self.names = path.split(".")
        self.type: Any = kind
        for name in self.names:
            fields = _fields_of(self.type)
            if name not in fields:
                raise InputError(f"{kind.__name__} has no field {path!r}. {suggestion(name, fields)}")
            self.type = fields[name]
        if self.type not in (str, int, float, bool) and typing.get_origin(self.type) is not typing.Literal:
            inner = next(iter(_fields_of(self.type)), None)
            fix = f" Name one of its fields, such as {f'{path}.{inner}'!r}." if inner else ""
            raise InputError(f"{path!r} is not a single value.{fix}")

    def read(self, event: Event) -> Any:
        """None where a record on the path is missing."""
        value: Any = event
        for name in self.names:
            value = getattr(value, name, None)
        return value

    def checked(self, value: object) -> Any:
        """The value as this field would hold it. An impossible value is an error: it would never match."""
        try:
            return msgspec.convert(value, self.type, strict=False)
        except msgspec.ValidationError as error:
            choices = [str(each) for each in typing.get_args(self.type)]
            fix = suggestion(str(value), choices) if choices else f"{plain_reason(error)}."
            raise InputError(f"{'.'.join(self.names)} is never {value!r}. {fix}") from None


def plain_reason(error: msgspec.ValidationError) -> str:
    return str(error).replace("`", "").replace(" | null", "")


def _without_none(annotation: Any) -> Any:
    is_union = typing.get_origin(annotation) in (typing.Union, types.UnionType)
    return typing.get_args(annotation)[0] if is_union else annotation


def _fields_of(record: Any) -> dict[str, Any]:
    if not (isinstance(record, type) and issubclass(record, msgspec.Struct)):
        return {}
    fields = msgspec.structs.fields(record)
    return {field.name: _without_none(field.type) for field in fields if field.name not in DIGEST_FIELDS}
