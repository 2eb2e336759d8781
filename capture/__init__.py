"""Turns captured bytes into protocol events. Nothing here knows which hosts are caches."""

from importlib.machinery import SourceFileLoader
from importlib.util import find_spec

from ..events.cython_loader import run_source_if_needed

run_source_if_needed(__path__[0])


def is_compiled() -> bool:
    """Whether the Cython-compiled modules are in use."""
    spec = find_spec(f"{__name__}.tcp.reassembler")
    return spec is not None and not isinstance(spec.loader, SourceFileLoader)
