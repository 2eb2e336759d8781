"""Events to meaning: roles, chains, baselines, staleness and metrics. Nothing here does I/O."""

from ..events.cython_loader import run_source_if_needed

run_source_if_needed(__path__[0])
