cimport cython
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from ..http.cacheability cimport has_targeted_headers
from .fetch cimport Fetch
from .history cimport History
from .patterns cimport group_of, is_asset, is_exact, is_file

@cython.final
cdef class HeaderReplay:
    cdef EvidenceCollector evidence
    cdef BoundedTable histories, groups
    cdef add(self, Fetch fetch)
    cdef _add_response(self, key, Fetch fetch)
    @cython.locals(history=History)
    cdef _replay(self, key, Fetch fetch, kind, lifetime, bint is_sharing, bint has_group)
    @cython.locals(history=History)
    cdef _replay_vary(self, key, Fetch fetch, lifetime)
    @cython.locals(history=History)
    cdef _add_status(self, key, Fetch fetch)
    @cython.locals(history=History)
    cdef History _observe(self, key, variant, Fetch fetch, tuple asker, needed)
    cdef _record(self, History history, Fetch fetch, tuple asker, needed, lifetime)
    @cython.locals(history=History)
    cdef History _find(self, key, variant)
    @cython.locals(first=History)
    cdef History _insert(self, key, variant, History history)
    @cython.locals(history=History)
    cdef _refute_url(self, key, Fetch fetch, bint is_for_good)
    cdef tuple _scopes(self, Fetch fetch, kind, header, bint has_group)
    cdef _refuse_group(self, Fetch fetch)

cpdef bint is_refreshable_in_background(Fetch fetch) except -1
cdef _variant(Fetch fetch, tuple dropped)
cdef _longer_lifetime(double lifetime)
