cimport cython
from ..findings.evidence_collector cimport EvidenceCollector
from .fetch cimport Fetch
from .headers cimport is_refreshable_in_background
from .storage cimport StoredObject

@cython.final
cdef class RevalidationReplay:
    cdef EvidenceCollector evidence
    cdef add(self, Fetch fetch, StoredObject stored)
