cimport cython
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from .fetch cimport Fetch

@cython.final
@cython.no_gc
cdef class History:
    cdef object content, previous, stored, mode, cache, variant, basis
    cdef tuple askers, scopes, all_scopes, stored_for
    cdef double fetched, arrived
    cdef bint is_proven, is_in_doubt, is_refuted, is_tentative, has_warned
    cdef use(self, tuple scopes)
    cdef observe(self, Fetch fetch, tuple asker, Py_ssize_t needed, EvidenceCollector evidence)
    cdef _doubt(self, value, site, EvidenceCollector evidence)
    cdef refute(self, site, EvidenceCollector evidence)
    cdef bint replay(self, Fetch fetch, tuple asker, double lifetime) except -1
    cdef record(self, Fetch fetch, bint is_hit, Py_ssize_t needed, EvidenceCollector evidence)
    cdef add(self, name, value, Fetch fetch, EvidenceCollector evidence)

@cython.locals(other=tuple)
cdef bint _is_new(tuple asker, tuple known) except -1
