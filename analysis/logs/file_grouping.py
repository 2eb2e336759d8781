"""Groups log files by cache.

Files belong to one cache if their names differ only by rotation suffixes and they do not overlap in time.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Protocol, TypeVar

_ROTATION = re.compile(r"[._-]\d+(?:T\d+)?(?=[._-]|$)|\.(?:gz|bz2|xz|zstd?|old|bak)(?=\.|$)")


class Span(Protocol):
    name: str
    start: float
    end: float


File = TypeVar("File", bound=Span)


def group_by_cache(files: Sequence[File]) -> dict[str, list[File]]:
    """Returns each cache's files in order of time, under the shortest name that is unique."""
    by_name: dict[str, list[list[File]]] = {}
    for file in sorted(files, key=lambda file: (file.start, file.name)):
        group = by_name.setdefault(base_name(file.name), [])
        candidates = [cache for cache in group if not _overlap(cache[-1], file)]
        if candidates:
            max(candidates, key=lambda cache: _common_prefix_length(cache[-1].name, file.name)).append(file)
        else:
            group.append([file])
    caches = [cache for group in by_name.values() for cache in group]
    forms: list[Callable[[str], str]] = [
        base_name,
        lambda name: str(PurePath(name).with_name(base_name(name))),
        str,
    ]
    names = [""] * len(caches)
    for form in forms:
        uses = Counter(names)
        names = [
            name if name and uses[name] == 1 else form(cache[-1].name)
            for name, cache in zip(names, caches, strict=True)
        ]
    return {
        name if names.count(name) == 1 else f"{name} ({number})": cache
        for number, (name, cache) in enumerate(zip(names, caches, strict=True), 1)
    }


def base_name(name: str) -> str:
    return _ROTATION.sub("", PurePath(name).name) or PurePath(name).name


def _overlap(earlier: Span, later: Span) -> bool:
    """Whether two files overlap by more than half. Workers briefly go on writing to a rotated file."""
    shared = min(earlier.end, later.end) - later.start
    return shared > min(earlier.end - earlier.start, later.end - later.start) / 2


def _common_prefix_length(one: str, other: str) -> int:
    """Returns how many characters two paths share at their start."""
    return next((n for n, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), len(other))
