cimport cython
from ..common.bounded_table cimport BoundedTable
from ..findings.evidence_collector cimport EvidenceCollector
from .fetch cimport Fetch
from .history cimport History

@cython.final
@cython.no_gc
cdef class Url:
    cdef list histories
    cdef bint is_personal, was_forbidden, was_refused, has_versions, has_cookies, has_agreement
    cdef tuple last
    cdef object shared, shared_basis

@cython.final
cdef class Urls:
    cdef EvidenceCollector evidence
    cdef BoundedTable urls
    cdef Url get(self, name)
    @cython.locals(url=Url, history=History)
    cdef History find(self, Fetch fetch, mode, variant)
    @cython.locals(url=Url, history=History, other=History)
    cdef History start(self, Fetch fetch, mode, variant, tuple asker)
    cdef bint check(self, Fetch fetch, History history, tuple asker) except -1
    @cython.locals(history=History)
    cdef Url add_shared(self, name, site, content, basis)
    @cython.locals(url=Url, history=History)
    cdef doubt_statuses(self, Fetch fetch, double lifetime)
    @cython.locals(url=Url)
    cdef bint was_refused(self, Fetch fetch) except -1
    cdef rule_out(self, Fetch fetch)
    @cython.locals(history=History)
    cdef _refute_as_due(self, Url url, site)

cdef bint _differs(History history, content, basis) except -1
cpdef bint shares_between_users(History history, Fetch fetch) except -1
