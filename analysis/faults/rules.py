"""The names of the fault findings. Only tests/lab/test_faults.py still imports this module."""

from ..findings.registry import FINDINGS

KINDS = {name for name, kind in FINDINGS.items() if kind.detector}
