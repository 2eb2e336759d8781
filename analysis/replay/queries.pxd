cimport cython
from ...events cimport Transaction
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from ..http.headers cimport age_of
from .fetch cimport Fetch, basis_of, content_of
from .history cimport History
from .patterns cimport is_file

@cython.final
cdef class QueryReplay:
    cdef EvidenceCollector evidence
    cdef BoundedTable histories, refuted
    @cython.locals(history=History)
    cdef add_hit(self, cache, Transaction client)
    cdef add(self, Fetch fetch, bint has_own_lifetimes)
    cdef _add_stored(self, Fetch fetch, list marketing, list others, lifetime)
    cdef bint _replay_order(self, url, Fetch fetch, list parameters, lifetime) except -1
    @cython.locals(plain=History, history=History, known=History)
    cdef bint _replay_without(self, url, Fetch fetch, list parameters, dropped, lifetime) except -1
    @cython.locals(history=History)
    cdef bint _replay(self, key, Fetch fetch, kind, scope, value, needed, lifetime) except -1

cdef bint _is_comparable(Fetch fetch) except -1
cdef bint _may_depend_on_query(Fetch fetch, lifetime) except -1
