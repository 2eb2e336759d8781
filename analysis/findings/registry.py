"""Every kind of finding, by name."""

from ..faults import rules as faults
from ..miss_reasons import rules as miss_reasons

FINDINGS = {**miss_reasons.KINDS, **faults.KINDS}
