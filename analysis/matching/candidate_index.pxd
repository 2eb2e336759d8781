cimport cython
from .chain_node cimport Leg, sort_by_start

cdef Py_ssize_t FEW
cdef double REFRESH_SECONDS, TOLERANCE_SECONDS

@cython.final
cdef class Crowd:
    cdef list requests, by_answer
    cdef Py_ssize_t arrived
    cdef object by_arrival, last_fed
    cdef list candidates(self, Leg fetch)
    cdef note_fed(self, Leg request)
    @cython.locals(request=Leg, requests=list)
    cdef _admit(self, double now)

@cython.final
@cython.freelist(2)
cdef class Crowds:
    cdef list requests
    cdef dict by_path, crowds
    cdef object path
    cdef list for_same_path(self, Leg fetch)
    cdef list for_any_path(self, Leg fetch)
    cdef bint has_other_paths(self, Leg fetch) except -1
    @cython.locals(crowd=Crowd)
    cdef note(self, Leg request)
    @cython.locals(request=Leg)
    cdef _sort_by_path(self)
    @cython.locals(crowd=Crowd)
    cdef list _candidates(self, key, list requests, Leg fetch)
