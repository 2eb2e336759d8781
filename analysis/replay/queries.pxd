cimport cython
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from .fetch cimport Fetch
from .history cimport History
from .patterns cimport is_file

@cython.final
cdef class QueryReplay:
    cdef EvidenceCollector evidence
    cdef BoundedTable histories, refuted
    @cython.locals(parameters=list, marketing=list, rest=list)
    cdef add(self, Fetch fetch, bint has_own_lifetimes)
    cdef bint _replay_order(self, url, Fetch fetch, list parameters, lifetime) except -1
    @cython.locals(plain=History, history=History)
    cdef bint _replay_without(self, url, Fetch fetch, list parameters, dropped, lifetime) except -1
    @cython.locals(history=History)
    cdef bint _replay(self, key, Fetch fetch, kind, scope, value, needed, lifetime) except -1

cdef bint _is_comparable(Fetch fetch) except -1
cdef str _name(str parameter)
