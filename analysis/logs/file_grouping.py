"""Log files belong to one cache if they are named alike, apart from rotation, and do not overlap in time."""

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


def caches_of(files: Sequence[File]) -> dict[str, list[File]]:
    """Each cache's files in order of time, under the shortest name that tells the caches apart."""
    families: dict[str, list[list[File]]] = {}
    for file in sorted(files, key=lambda file: (file.start, file.name)):
        family = families.setdefault(_family(file.name), [])
        free = [cache for cache in family if not _overlap(cache[-1], file)]
        if free:
            max(free, key=lambda cache: _likeness(cache[-1].name, file.name)).append(file)
        else:
            family.append([file])
    caches = [cache for family in families.values() for cache in family]
    forms: list[Callable[[str], str]] = [
        _family,
        lambda name: str(PurePath(name).with_name(_family(name))),
        str,
    ]
    names = [""] * len(caches)
    for form in forms:
        taken = Counter(names)
        names = [
            name if name and taken[name] == 1 else form(cache[-1].name)
            for name, cache in zip(names, caches, strict=True)
        ]
    return {
        name if names.count(name) == 1 else f"{name} ({number})": cache
        for number, (name, cache) in enumerate(zip(names, caches, strict=True), 1)
    }


def _family(name: str) -> str:
    return _ROTATION.sub("", PurePath(name).name) or PurePath(name).name


def _overlap(earlier: Span, later: Span) -> bool:
    """Workers go on writing to a rotated file for a moment, so a little does not count."""
    shared = min(earlier.end, later.end) - later.start
    return shared > min(earlier.end - earlier.start, later.end - later.start) / 2


def _likeness(one: str, other: str) -> int:
    """How many characters two paths share at their start."""
    return next((n for n, (a, b) in enumerate(zip(one, other, strict=False)) if a != b), len(other))
