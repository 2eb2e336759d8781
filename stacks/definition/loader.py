"""Reads stack files."""

import re
import tomllib
import unicodedata
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...capture.files.text_lines import marked_encoding
from ...components.event_fields import suggestion
from ...events import InputError

FORMAT_VERSION = 1
MAX_FILE_BYTES = 2**20
BUILT_IN_FOLDER = Path(__file__).parents[1] / "builtin"

Table = dict[str, Any]


@dataclass
class StackFile:
    """A stack as written: nothing in it has been checked yet."""

    name: str
    text: str
    table: Table
    allowed: frozenset[str] | None = None  # unless None, the only code, commands and files that it may name

    @property
    def components(self) -> dict[str, Table]:
        components = self.table.get("components")
        if not isinstance(components, dict):
            return {}
        return {name: table for name, table in components.items() if isinstance(table, dict)}

    def set(self, component: str, option: str, value: Any) -> None:
        if component not in self.components:
            hint = suggestion(component, self.components)
            raise InputError(f"{self.name} has no component {component!r}. {hint}")
        set_option(self.components[component], option, value)

    def of_type(self, kind: str) -> list[str]:
        return [name for name, table in self.components.items() if table.get("type", name) == kind]


def set_option(table: Table, path: str, value: Any) -> None:
    """A dotted path leads into tables, and into lists by number or `name`. None means the default."""
    *way, last = path.split(".")
    holder: Any = table
    for step in way:
        if isinstance(holder, list):
            named = {each.get("name"): each for each in holder if isinstance(each, dict)}
            holder = named | {str(number): each for number, each in enumerate(holder, 1)}
        if not isinstance(holder, dict) or step not in holder:
            known = [each for each in holder if each] if isinstance(holder, dict) else []
            raise InputError(f"cannot set {path}: there is no {step!r}. {suggestion(step, known)}")
        holder = holder[step]
    if not isinstance(holder, dict):
        raise InputError(f"cannot set {path}: {way[-1]} is not a table")
    holder[last] = value
    if value is None:
        del holder[last]


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN_FOLDER.glob("*.toml"))


def load(name: str | Path) -> StackFile:
    """Read a built-in stack by its name, or any stack by its path or HTTPS URL."""
    name = str(name)
    if re.match(r"[a-zA-Z]+://", name):
        from .download import download, shown  # urllib is slow to import

        return replace(parse(shown(name), download(name, MAX_FILE_BYTES)), allowed=frozenset())
    path = BUILT_IN_FOLDER / f"{name}.toml" if name in built_in_names() else Path(name)
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        is_bare = isinstance(error, FileNotFoundError) and path.name == name and not path.suffix
        hint = f". Nor is it a built-in stack. {suggestion(name, built_in_names())}" if is_bare else ""
        raise InputError(f"cannot read {name}: {error.strerror}{hint}") from None
    return parse(name, data)


def parse(name: str, data: bytes) -> StackFile:
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than a stack file may be ({MAX_FILE_BYTES:,} bytes)")
    try:
        # As editors save it: with or without a byte-order mark, and with any line ends.
        encoding = marked_encoding(data)
        if b"\0" in data and not encoding:
            raise InputError(f"{name} is not a text file. Name the stack first, then the captures.")
        text = data.decode(encoding or "utf-8").removeprefix("\ufeff")
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} of {name} is not UTF-8 text. Save the file as UTF-8.") from None
    try:
        return StackFile(name, text, tomllib.loads(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not valid TOML: {error}{_culprit(text, str(error))}") from None


def _culprit(text: str, message: str) -> str:
    """The line that a TOML error points at, and the character there if it may only look right."""
    place = re.search(r"line (\d+), column (\d+)", message)
    if place is None:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2])
    character = line[column - 1 : column]
    if character.isascii():
        return f": {line.strip():.60}"
    return f": retype the {unicodedata.name(character, 'character').lower()} in {line.strip():.60}"
