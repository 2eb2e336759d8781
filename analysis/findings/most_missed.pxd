cimport cython
from libc.stdint cimport int64_t
from ..common.hash_table cimport HashTable

cdef Py_ssize_t LEADERS, MAX_EXAMPLE_LENGTH
cdef frozenset _PRIVATE_REASONS

@cython.final
@cython.no_gc
cdef class MissedUrl:
    cdef int64_t misses, run
    cdef double seconds, size
    cdef object reason
    cdef dict reasons
    @cython.locals(reasons=dict)
    cdef dict end_run(self)

@cython.final
cdef class MissCounter:
    cdef HashTable urls
    cdef dict leaders
    cdef int64_t threshold
    cdef list pending
    @cython.locals(missed=MissedUrl, key=int64_t)
    cpdef add(self, str url, reason, double seconds, double size)
    @cython.locals(missed=MissedUrl, ranked=list)
    cdef _drop_leaders(self)
    cdef _emit(self, url, MissedUrl missed)
