"""Keeps a stack that the operator did not write from running code or commands, or writing files.

Code that would do one of these calls `require_permission` first, while the stack is being validated.
"""

from collections.abc import Iterator, Set
from contextlib import contextmanager
from contextvars import ContextVar

from ..events import InputError

_limits = ContextVar[tuple[tuple[Set[str] | None, set[str]], ...]]("limits", default=())


def require_permission(action: str) -> None:
    """`action` describes the privileged operation, for the error message."""
    for allowed, required in _limits.get():
        if allowed is not None and action not in allowed:
            raise InputError(f"what comes over the network may not {action}, unless run with --allow-code.")
        required.add(action)


@contextmanager
def limited_to(allowed: Set[str] | None, required: set[str] | None = None) -> Iterator[None]:
    """None adds no limit to any that holds already. The actions required meanwhile go into `required`."""
    token = _limits.set((*_limits.get(), (allowed, set() if required is None else required)))
    try:
        yield
    finally:
        _limits.reset(token)
