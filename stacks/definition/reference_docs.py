"""The component reference, generated from the code."""

import json
import typing
from collections.abc import Iterator, Sequence

import msgspec

from ...components import Component
from ...events import InputError
from .validation import class_of, type_names

HEADING = """# Components

The component types that a [stack](stacks.md) can name. `cachetap stack components` prints this page from the
code, with any plug-ins that are installed. Every component also has the keys `type`, `inputs` and `enabled`.
"""


def reference(names: Sequence[str] = ()) -> str:
    """In Markdown: the whole page, or the sections on some types."""
    if names:
        return "\n".join(line for name in names for line in _section(name, class_of(name)))
    lines = [HEADING]
    for name in type_names():
        try:
            lines += _section(name, class_of(name))
        except InputError as error:  # one broken plug-in need not hide the rest
            lines += (f"## {name}", "", f"Unusable: {error}", "")
    return "\n".join(lines)


def _section(name: str, kind: type[Component]) -> Iterator[str]:
    yield from (f"## {name}", "", (kind.__doc__ or "").strip().partition("\n")[0], "")
    fields = msgspec.structs.fields(kind.Options)
    takes, gives = (", ".join(each.__name__ for each in kinds) for kinds in (kind.takes, kind.gives))
    if not takes and any(field.name == "event" for field in fields):
        takes = "the type that `event` names"
    flow = [f"{verb} {kinds}." for verb, kinds in (("Accepts", takes), ("Emits", gives)) if kinds]
    yield from (" ".join(flow), "")
    if fields:
        yield from ("| Option | Default | Meaning |", "|---|---|---|")
        for field in fields:
            notes = [each for each in typing.get_args(field.type) if isinstance(each, msgspec.Meta)]
            yield f"| `{field.name}` | {_default(field)} | {notes[0].description if notes else ''} |"
        yield ""


def _default(field: msgspec.structs.FieldInfo) -> str:
    if field.required:
        return "required"
    value = field.default_factory() if field.default is msgspec.NODEFAULT else field.default
    return "none" if value is None else f"`{json.dumps(msgspec.to_builtins(value))}`"
