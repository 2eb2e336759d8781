"""Finds and reads stack files."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...components.event_fields import suggestion
from ...events import InputError
from .includes import Included, expand_includes
from .stack_file import StackFile
from .toml_text import MAX_FILE_BYTES, read_toml, write_toml

BUILT_IN_FOLDER = Path(__file__).parents[1] / "builtin"
SUBSTACK_FOLDER = BUILT_IN_FOLDER / "substacks"


def built_in_names() -> list[str]:
    return _names_in(BUILT_IN_FOLDER)


def substack_names() -> list[str]:
    return _names_in(SUBSTACK_FOLDER)


def load(name: str | Path) -> StackFile:
    """Read a built-in stack by its name, or any stack by its path or HTTPS URL."""
    name = str(name)
    if re.match(r"[a-zA-Z]+://", name):
        from .download import download, redact_url  # slow to import

        return replace(parse(redact_url(name), download(name, MAX_FILE_BYTES)), allowed=frozenset())
    path = BUILT_IN_FOLDER / f"{name}.toml" if name in built_in_names() else Path(name)
    return parse(name, _read(name, path, "stack", built_in_names), path.parent)


def parse(name: str, data: bytes, folder: Path | None = None) -> StackFile:
    """Includes are found in `folder`. Text from the network has none, and can include only built-in ones."""
    text, table = read_toml(name, data)
    expanded = expand_includes(name, table, partial(read_substack, folder=folder))
    return StackFile(name, text if expanded is table else write_toml(expanded), expanded)


def read_substack(name: str, folder: Path | None = None) -> Included:
    if name in substack_names():
        path = SUBSTACK_FOLDER / f"{name}.toml"
    elif folder is None:
        hint = suggestion(name, substack_names())
        raise InputError(f"what comes over the network may include only built-in sub-stacks. {hint}")
    else:
        path = folder / os.path.expanduser(name)
    text, table = read_toml(name, _read(name, path, "sub-stack", substack_names))
    return Included(os.path.realpath(path), text, table, partial(read_substack, folder=path.parent))


def _names_in(folder: Path) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml"))


def _read(name: str, path: Path, kind: str, built_in: Callable[[], list[str]]) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except ValueError:
        raise InputError(f"{name!r} is not a file name") from None
    except OSError as error:
        is_bare = isinstance(error, FileNotFoundError) and path.name == name and not path.suffix
        hint = f". Nor is it a built-in {kind}. {suggestion(name, built_in())}" if is_bare else ""
        raise InputError(f"cannot read {name}: {error.strerror}{hint}") from None
