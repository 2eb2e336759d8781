cimport cython
from .chain_node cimport ChainNode, sort_by_start

cdef Py_ssize_t SHORTLIST
cdef double REFRESH_SECONDS, TOLERANCE_SECONDS

@cython.final
cdef class ConcurrentRequests:
    cdef list requests, by_response
    cdef Py_ssize_t arrived
    cdef object by_arrival, last_assigned
    cdef list shortlist(self, ChainNode fetch)
    cdef note_assigned(self, ChainNode request)
    @cython.locals(request=ChainNode, requests=list)
    cdef _admit(self, double now)

@cython.final
@cython.freelist(2)
cdef class CandidateIndex:
    cdef list requests
    cdef dict by_path, concurrent
    cdef object path
    cdef list for_same_path(self, ChainNode fetch)
    cdef list for_any_path(self, ChainNode fetch)
    cdef bint has_other_paths(self, ChainNode fetch) except -1
    @cython.locals(concurrent=ConcurrentRequests)
    cdef note_assigned(self, ChainNode request)
    @cython.locals(request=ChainNode)
    cdef _split_by_path(self)
    @cython.locals(concurrent=ConcurrentRequests)
    cdef list _shortlist(self, key, list requests, ChainNode fetch)
