"""A module with a .pxd file beside it is compiled when the package is built.

The .pxd file gives the C types. The module itself is plain Python, and runs as such with no compiler.
"""

import os
import sys
from importlib.machinery import SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from types import MemberDescriptorType

from .protocols import Transaction


def run_source_if_needed(folder: str) -> None:
    """Make imports from `folder` and its sub-packages ignore compiled modules, if they must not be used."""
    if os.environ.get("CACHETAP_INTERPRETED") != "1" and has_sorted_slots(Transaction):
        return

    def source_finder(path: str) -> FileFinder:
        if path != folder and not path.startswith(folder + os.sep):
            raise ImportError(path)  # the next hook takes it
        return FileFinder(path, (SourceFileLoader, SOURCE_SUFFIXES))

    sys.path_hooks.insert(0, source_finder)
    sys.path_importer_cache.pop(folder, None)


def has_sorted_slots(record: type) -> bool:
    """Whether it holds its fields and nothing else, in alphabetical order, as __init__.pxd declares."""
    slots = [name for name, value in vars(record).items() if isinstance(value, MemberDescriptorType)]
    size = object.__basicsize__ + tuple.__itemsize__ * len(slots)
    return slots == sorted(slots) and record.__basicsize__ == size
