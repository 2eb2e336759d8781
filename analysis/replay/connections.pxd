cimport cython
from ...events cimport Transaction
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector
from .fetch cimport Fetch

@cython.final
cdef class ConnectionReplay:
    cdef EvidenceCollector evidence
    cdef BoundedTable pools
    @cython.locals(upstream=Transaction, pool=list)
    cdef add(self, Fetch fetch)
