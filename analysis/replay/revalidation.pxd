cimport cython
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector
from .fetch cimport Fetch
from .headers cimport is_refreshable_in_background

@cython.final
cdef class RevalidationReplay:
    cdef EvidenceCollector evidence
    cdef BoundedTable last
    cdef add(self, Fetch fetch)
