"""Keeps a stack that the operator did not write from running code or commands, or writing files.

Whatever would do one of these calls `claim` while the stack is being checked, before it does anything.
"""

from collections.abc import Iterator, Set
from contextlib import contextmanager
from contextvars import ContextVar

from ..events import InputError

_limits = ContextVar[tuple[tuple[Set[str] | None, set[str]], ...]]("limits", default=())


def claim(deed: str) -> None:
    """`deed` completes "it may not", and says exactly what would be done."""
    for allowed, claimed in _limits.get():
        if allowed is not None and deed not in allowed:
            raise InputError(f"what comes over the network may not {deed}, unless run with --allow-code.")
        claimed.add(deed)


@contextmanager
def limited_to(allowed: Set[str] | None, claimed: set[str] | None = None) -> Iterator[None]:
    """None adds no limit to any that holds already. The deeds claimed meanwhile go into `claimed`."""
    token = _limits.set((*_limits.get(), (allowed, set() if claimed is None else claimed)))
    try:
        yield
    finally:
        _limits.reset(token)
