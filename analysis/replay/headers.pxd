cimport cython
from ...events cimport Transaction
from ..findings.evidence_collector cimport EvidenceCollector, add_sum
from ..http.cacheability cimport has_targeted_headers
from .fetch cimport Fetch, basis_of, content_of
from .history cimport History
from .patterns cimport group_of, is_asset, is_file
from .scopes cimport ScopeTable
from .urls cimport Urls, shares_between_users

@cython.final
cdef class HeaderReplay:
    cdef EvidenceCollector evidence
    cdef Urls urls
    cdef ScopeTable scopes
    cdef add_hit(self, Transaction client)
    cdef add(self, Fetch fetch)
    cdef _add_refusal(self, Fetch fetch)
    cdef _add_response(self, Fetch fetch)
    cdef _add_storable(self, Fetch fetch)
    @cython.locals(history=History)
    cdef _replay(self, Fetch fetch, kind, lifetime, bint is_sharing, bint has_group)
    @cython.locals(history=History)
    cdef _replay_vary(self, Fetch fetch, lifetime)
    cdef _add_status(self, Fetch fetch)
    @cython.locals(history=History)
    cdef History _observe(self, mode, tuple dropped, Fetch fetch, tuple asker, needed)
    cdef _record(self, History history, Fetch fetch, tuple asker, needed, lifetime)
    cdef _rule_out(self, Fetch fetch)

cpdef bint is_refreshable_in_background(Fetch fetch) except -1
cdef _variant(Fetch fetch, tuple dropped)
cdef _longer_lifetime(double lifetime)
