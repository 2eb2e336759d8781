"""Converts between the text of a stack file and its tables."""

import json
import re
import tomllib
import unicodedata
from typing import Any

from ...capture.files.text_lines import bom_encoding
from ...events import InputError
from .stack_file import Table

MAX_FILE_BYTES = 2**20
SYNTAX_COMMENT = """\
# A component's type is its name, and its input the component above it, unless
# `type` or `inputs` says otherwise. `cachetap stack components` lists options.
"""


def read_toml(name: str, data: bytes) -> tuple[str, Table]:
    """Returns the decoded text and its tables."""
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than a stack file may be ({MAX_FILE_BYTES:,} bytes)")
    try:
        # As editors save it: with or without a byte-order mark, and with any line ends.
        encoding = bom_encoding(data)
        if b"\0" in data and not encoding:
            raise InputError(f"{name} is not a text file. Name the stack first, then the captures.")
        text = data.decode(encoding or "utf-8").removeprefix("\ufeff")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} of {name} is not UTF-8 text. Save the file as UTF-8.") from None
    try:
        return text, tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}{_error_context(text, str(error))}") from None


def _error_context(text: str, message: str) -> str:
    """The line that a TOML error points at, and the character there if it is not ASCII."""
    place = re.search(r"line (\d+), column (\d+)", message)
    if place is None:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2])
    character = line[column - 1 : column]
    if character.isascii():
        return f": {line.strip():.60}"
    return f": retype the {unicodedata.name(character, 'character').lower()} in {line.strip():.60}"


def write_toml(table: Table) -> str:
    """In the layout of the built-in stacks: one section for each component, and one line for each option."""
    return "\n".join([_key_lines(table), SYNTAX_COMMENT, *_sections(table, "")])


def _sections(table: Table, prefix: str) -> list[str]:
    sections = []
    for name, component in table["components"].items() if _has_sections(table) else ():
        path = f"{prefix}components.{_key(name)}"
        sections += [f"[{path}]\n{_key_lines(component)}", *_sections(component, f"{path}.")]
    return sections


def _has_sections(table: Table) -> bool:
    components = table.get("components")
    return isinstance(components, dict) and {type(each) for each in components.values()} == {dict}


def _key_lines(table: Table) -> str:
    keys = [key for key in table if key != "components" or not _has_sections(table)]
    return "".join(f"{_key(key)} = {_value(table[key])}\n" for key in keys)


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_value(each)}" for key, each in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, str | bool):  # TOML has JSON's escapes, and must escape DEL too
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)
