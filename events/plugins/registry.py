"""Finds extensions by name: the built-in ones in a table, and those of installed packages by entry point."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from typing import Any, TypeVar

from ..base import InputError

Extension = TypeVar("Extension")


class Registry(Mapping[str, Extension]):
    """Every extension of one kind, the built-in ones first. All are imported at the first look-up.

    Paths in `built_in` have the form `.module:name`, relative to `package`. Each leads to an instance or
    a subclass of `base`. An entry point cannot replace a built-in extension.
    """

    def __init__(self, group: str, base: type, package: str | None, built_in: Mapping[str, str]) -> None:
        self.group = group
        self.base = base
        self.package = package
        self.built_in = built_in

    def __getitem__(self, name: str) -> Extension:
        return self._loaded[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._loaded)

    def __len__(self) -> int:
        return len(self._loaded)

    @cached_property
    def _loaded(self) -> dict[str, Extension]:
        added = {name: path for name, path in installed(self.group).items() if name not in self.built_in}
        return {name: self._load(name, path) for name, path in {**self.built_in, **added}.items()}

    def _load(self, name: str, path: str) -> Extension:
        try:
            found = load_object(path, self.package)
            if not issubclass(found if isinstance(found, type) else type(found), self.base):
                raise InputError(f"{path} is not a {self.base.__module__}.{self.base.__name__}")
        except InputError as error:
            raise InputError(f"the plug-in {name!r} in {self.group} cannot be used: {error}") from None
        extension: Extension = found
        return extension


def load_object(path: str, package: str | None = None) -> Any:
    """Import `module:name`."""
    module, _, attribute = path.partition(":")
    try:
        return getattr(import_module(module, package), attribute)
    except Exception as error:  # it runs the user's code
        is_absent = isinstance(error, ModuleNotFoundError)
        fix = ". Install it, or add its folder to PYTHONPATH." if is_absent else ""
        raise InputError(f"cannot import {path}: {error}{fix}") from None


@cache
def installed(group: str) -> dict[str, str]:
    """The import path of each entry point in `group`, sorted by name."""
    if group.encode() not in _entry_point_files():
        return {}
    from importlib.metadata import entry_points

    return dict(sorted((entry.name, entry.value) for entry in entry_points(group=group)))


def _entry_point_files() -> bytes:
    """Searching these takes about 1 ms. Importing `importlib.metadata` would add 30 ms to every command."""
    texts = []
    for folder in sys.path:
        with suppress(OSError):
            for name in os.listdir(folder or "."):
                if name.endswith((".dist-info", ".egg-info")):
                    with (
                        suppress(OSError),
                        open(os.path.join(folder, name, "entry_points.txt"), "rb") as file,
                    ):
                        texts.append(file.read())
    return b"".join(texts)
